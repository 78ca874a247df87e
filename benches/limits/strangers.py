"""Floods from clients without a token, against the default limits."""

import subprocess
import sys
import time
from pathlib import Path

from rig import MEMORY_CAP, MIB, Bench, Gateway, good_client, heading

SCRIPT = Path(__file__).parents[2] / "tests" / "drill" / "floods.py"
# Each with its listener, and its count of connections.
FLOODS = [
    ("silent connections", "port", 15_000),
    ("unfinished heads", "port", 10_000),
    ("unread refusals", "port", 300),
    ("large heads at a hung backend", "port", 3000),
    ("unread downloads", "port", 1000),
    ("unfinished forms", "token_service_port", 10_000),
    ("unfinished handshakes", "tls_port", 10_000),
    ("unfinished heads in TLS", "tls_port", 3000),
    ("idle HTTP/2", "tls_port", 5000),
    ("tiny fields", "tls_port", 100),
    ("repeated fields", "tls_port", 200),
    ("unfinished header blocks", "tls_port", 2000),
    ("scattered table entries", "tls_port", 400),
    ("streams at a hung backend", "tls_port", 100),
    ("unread HTTP/2 downloads", "tls_port", 40),
]
# Past the second in which a new connection keeps its place.
HOLD = 1.5


def flood(gateway: Gateway, name: str, listener: str, count: int) -> int:
    """Returns what a good caller is told on a new connection, while the strangers hold theirs."""
    command = [sys.executable, "-B", str(SCRIPT), str(getattr(gateway, listener)), name, str(count)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as strangers:
        assert strangers.stdout and int(strangers.stdout.readline()) > 0
        time.sleep(HOLD)
        with gateway.connect() as peer:
            return gateway.ask(peer)


def floods(bench: Bench) -> None:
    """Each flood meets a new gateway. Then one gateway meets them all in turn, with what each leaves behind."""
    heading("Flood", "Connections", "Good calls", "Slowest good", "Peak resident")
    for label, series in *((each[0], [each]) for each in FLOODS), ("all of these in turn", FLOODS):
        with bench.gateway() as gateway:
            with good_client(gateway) as good:
                statuses = [flood(gateway, *each) for each in series]
            statuses += [status for status, _ in good]
            peak = gateway.memory("VmHWM")
            bench.row(
                peak < MEMORY_CAP / MIB and set(statuses) == {200},
                label,
                f"{sum(count for _, _, count in series):,}",
                f"{statuses.count(200):,} of {len(statuses):,}",
                f"{max(seconds for _, seconds in good) * 1000:.0f} ms",
                f"{peak:.0f} MiB",
            )
