"""Memory during large transfers, and of idle connections."""

import socket
import time
from contextlib import ExitStack

from rig import KIB, MIB, TRANSFER, Bench, Gateway, content_length, discard, heading, read_head, read_status, send_zeros

SLOW_READER = 128 * MIB  # per second
IDLE_CONNECTIONS = 10_000
IDLE_GOAL = 6 * KIB  # for each connection


def upload(gateway: Gateway, peer: socket.socket) -> None:
    peer.sendall(gateway.head("PUT /_api/upload", f"Content-Length: {TRANSFER}\r\n"))
    send_zeros(peer, TRANSFER)
    assert read_status(peer) == 200


def download(gateway: Gateway, peer: socket.socket) -> None:
    peer.sendall(gateway.head("GET /_api/download"))
    head, early = read_head(peer)
    assert content_length(head) == TRANSFER
    time.sleep(5)
    discard(peer, TRANSFER - early, SLOW_READER)


def transfers(bench: Bench) -> None:
    heading("Transfer", "Time", "Resident before", "Peak adds")
    for name, transfer in ("4 GiB upload", upload), ("4 GiB download, slow reader", download):
        with bench.gateway() as gateway, gateway.connect() as peer:
            assert gateway.ask(peer) == 200
            before, start = gateway.memory("VmRSS"), time.monotonic()
            transfer(gateway, peer)
            added = gateway.memory("VmHWM") - before
            bench.row(added < 16, name, f"{time.monotonic() - start:.0f} s", f"{before:.1f} MiB", f"{added:.1f} MiB")


def idle(bench: Bench, seconds: float) -> None:
    heading("Idle connections", "Answered again", "Resident before", "Resident while idle", "Each")
    with bench.gateway() as gateway, ExitStack() as stack:
        peers: list[socket.socket] = []
        before = 0.0
        for _ in range(IDLE_CONNECTIONS):
            peers.append(stack.enter_context(gateway.connect()))
            assert gateway.ask(peers[-1]) == 200
            before = before or gateway.memory("VmRSS")
        time.sleep(seconds)
        after = gateway.memory("VmRSS")
        held = sum(gateway.ask(peer) == 200 for peer in peers)
        each = (after - before) * MIB / len(peers)
        bench.row(
            held == len(peers) and each <= IDLE_GOAL,
            f"{len(peers):,}",
            f"{held:,}",
            f"{before:.1f} MiB",
            f"{after:.1f} MiB",
            f"{each / KIB:.1f} KiB",
        )
