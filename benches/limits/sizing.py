"""The manual's formula for memory and descriptors, held against what a gateway really takes."""

import socket
import ssl
import time
from contextlib import ExitStack
from dataclasses import dataclass

from rig import KIB, Bench, Gateway, heading

# The terms of the formula in docs/load.md. Memory is in KiB.
BASE_MEMORY = 32 * KIB
PER_CONNECTION = 4
PER_TLS_CONNECTION = 16
PER_REQUEST = 16
PER_STALLED_TRANSFER = 640
BASE_DESCRIPTORS = 64


@dataclass(frozen=True)
class Load:
    """What verified callers hold at one moment. Each request and each transfer has a plain connection of its own."""

    name: str
    idle: int
    idle_tls: int
    requests: int
    transfers: int

    def memory_mib(self) -> float:
        in_flight = self.requests + self.transfers
        connections = PER_CONNECTION * (self.idle + in_flight) + PER_TLS_CONNECTION * self.idle_tls
        return (BASE_MEMORY + connections + PER_REQUEST * in_flight + PER_STALLED_TRANSFER * self.transfers) / KIB

    def descriptors(self) -> int:
        return BASE_DESCRIPTORS + self.idle + self.idle_tls + 2 * (self.requests + self.transfers)


LOADS = [
    Load("usual", 400, 400, 100, 10),
    Load("ten times that", 4000, 4000, 1000, 100),
    Load("the default `connections`, half of them busy", 0, 5000, 4900, 100),
]


def put_on(gateway: Gateway, load: Load, stack: ExitStack) -> None:
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    tls.check_hostname = False
    tls.verify_mode = ssl.CERT_NONE
    for _ in range(load.idle):
        assert gateway.ask(stack.enter_context(gateway.connect())) == 200
    for _ in range(load.idle_tls):
        peer = tls.wrap_socket(socket.create_connection(("127.0.0.1", gateway.tls_port), timeout=60))
        assert gateway.ask(stack.enter_context(peer)) == 200
    for path, count in ("silent", load.requests), ("download", load.transfers):
        for _ in range(count):
            stack.enter_context(gateway.connect()).sendall(gateway.head(f"GET /_api/{path}"))


def formula(bench: Bench) -> None:
    heading("Load", "Idle, plain and TLS", "In flight", "Stalled", "Memory", "Formula", "Descriptors", "Formula")
    for load in LOADS:
        with bench.gateway("idle_timeout = '1h'") as gateway, ExitStack() as stack:
            put_on(gateway, load, stack)
            time.sleep(5)
            peak, descriptors = gateway.memory("VmHWM"), gateway.descriptors()
            is_all_held = descriptors >= load.descriptors() - BASE_DESCRIPTORS
            bench.row(
                is_all_held and peak <= load.memory_mib() and descriptors <= load.descriptors(),
                load.name,
                f"{load.idle:,} and {load.idle_tls:,}",
                f"{load.requests + load.transfers:,}",
                f"{load.transfers:,}",
                f"{peak:.0f} MiB",
                f"{load.memory_mib():.0f} MiB",
                f"{descriptors:,}",
                f"{load.descriptors():,}",
            )
