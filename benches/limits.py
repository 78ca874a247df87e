#!/usr/bin/env python3
"""Measures memory during large transfers, memory of idle connections, and each limit under overload.

Linux only. Everything runs on loopback. Exits 1 if a figure misses its goal.
"""

import argparse
import re
import resource
import socket
import socketserver
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
ID = "52aa6841-b76b-4ed4-a3d7-a259fce1dfa2"
HOST = "sp.example.test"
BLOCK = memoryview(bytes(MIB))
TRANSFER = 4 * GIB
SLOW_READER = 128 * MIB  # per second
IDLE_CONNECTIONS = 10_000
IDLE_GOAL = 6 * KIB  # for each connection
MEMORY_CAP = 256 * MIB
OFFENDERS = 50
OVERLOAD_TIME = 2
DEADLINE = 1
CLOSED = 0


def content_length(head: bytes) -> int:
    found = re.search(rb"(?i)\r\ncontent-length: *(\d+)", head)
    return int(found[1]) if found else 0


def send_zeros(peer: socket.socket, count: int) -> None:
    for start in range(0, count, MIB):
        peer.sendall(BLOCK[: count - start])


def read_head(peer: socket.socket) -> tuple[bytes, int]:
    """Returns the head, empty if the peer closed, and how many bytes of the body came with it."""
    data = b""
    while b"\r\n\r\n" not in data:
        if not (more := peer.recv(64 * KIB)):
            return b"", 0
        data += more
    head, _, body = data.partition(b"\r\n\r\n")
    return head, len(body)


def discard(peer: socket.socket, count: int, rate: float = float("inf")) -> None:
    buffer, start, done = bytearray(min(count, MIB)), time.monotonic(), 0
    while done < count:
        if not (got := peer.recv_into(buffer, min(count - done, MIB))):
            raise ConnectionError("the body was cut short")
        done += got
        if (early := start + done / rate - time.monotonic()) > 0:
            time.sleep(early)


def read_status(peer: socket.socket) -> int:
    try:
        head, early = read_head(peer)
    except ConnectionResetError:
        return CLOSED
    discard(peer, content_length(head) - early)
    return int(head.split()[1]) if head else CLOSED


class Answerer(socketserver.BaseRequestHandler):
    def handle(self) -> None:
        peer: socket.socket = self.request
        with suppress(OSError):
            while True:
                head, early = read_head(peer)
                if not head or b"/silent " in head or b"chunked" in head:
                    while peer.recv(MIB):
                        pass
                    return
                discard(peer, content_length(head) - early)
                size = TRANSFER if b"/download " in head else 0
                peer.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % size)
                send_zeros(peer, size)


class Backend(socketserver.ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 4096


@dataclass
class Gateway:
    pid: int
    port: int
    token: str

    def memory(self, field: str) -> float:
        """In MiB. VmRSS is the resident set, and VmHWM the kernel's record of its peak."""
        return int(Path(f"/proc/{self.pid}/status").read_text().split(f"{field}:")[1].split()[0]) / KIB

    def connect(self) -> socket.socket:
        return socket.create_connection(("127.0.0.1", self.port), timeout=60)

    def head(self, line: str = "GET /_api/web", more: str = "", token: str = "") -> bytes:
        return f"{line} HTTP/1.1\r\nHost: {HOST}\r\nAuthorization: Bearer {token or self.token}\r\n{more}\r\n".encode()

    def ask(self, peer: socket.socket) -> int:
        peer.sendall(self.head())
        return read_status(peer)


class Bench:
    def __init__(self, binary: Path, folder: Path, backend_port: int) -> None:
        self.binary, self.folder, self.missed = binary, folder, False
        names = ["--issuer", ID, "--realm", ID, "--host", HOST]
        self.run("init", *names)
        self.token = self.run("mint", *names, "--app", ID, "--key", "issuer.key", "--lifetime", "2h").strip()
        self.config = (
            f"realm = '{ID}'\nlisten = 'http://127.0.0.1:0'\nthreads = 2\n"
            f"[[site]]\nhosts = '{HOST}'\nbackend = 'http://127.0.0.1:{backend_port}'\n"
            f"[[issuer]]\nid = '{ID}'\ncertificates = 'issuer.cer'\n"
        )

    def run(self, *args: str) -> str:
        return subprocess.run([self.binary, *args], cwd=self.folder, check=True, capture_output=True, text=True).stdout

    @contextmanager
    def gateway(self, limits: str = "", cap: int = 0) -> Iterator[Gateway]:
        (self.folder / "realmgate.toml").write_text(f"{self.config}[limits]\n{limits}\n")
        # RLIMIT_DATA counts every private writable mapping, touched or not, and needs no privilege.
        capped = ["sh", "-c", f'ulimit -d {cap // KIB} && exec "$@"', "sh"] if cap else []
        log = self.folder / "log"
        with log.open("w") as errors:
            command = [*capped, str(self.binary), "serve"]
            process = subprocess.Popen(command, cwd=self.folder, stdout=subprocess.DEVNULL, stderr=errors)
        try:
            while not (found := re.search(r"gateway listens on \S+:(\d+)\n", log.read_text())):
                if process.poll() is not None:
                    sys.exit(log.read_text())
                time.sleep(0.05)
            assert not cap or resource.prlimit(process.pid, resource.RLIMIT_DATA) == (cap, cap)
            yield Gateway(process.pid, int(found[1]), self.token)
        finally:
            process.kill()
            process.wait()

    def row(self, is_met: bool, *cells: str) -> None:
        self.missed |= not is_met
        print("|", " | ".join([*cells, "met" if is_met else "MISSED"]), "|", flush=True)


def heading(*cells: str) -> None:
    print("\n|", " | ".join([*cells, "Goal"]), "|\n" + "|---" * (len(cells) + 1) + "|")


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


# What one offender was told, and after how many seconds.
Outcome = tuple[int, float]
Offence = Callable[[Gateway], list[Outcome]]


def together(act: Callable[[Gateway, socket.socket], int]) -> Offence:
    def one(gateway: Gateway) -> Outcome:
        start = time.monotonic()
        with gateway.connect() as peer:
            return act(gateway, peer), time.monotonic() - start

    def offence(gateway: Gateway) -> list[Outcome]:
        with ThreadPoolExecutor(OFFENDERS) as pool:
            return list(pool.map(one, [gateway] * OFFENDERS))

    return offence


def sending(request: Callable[[Gateway], bytes]) -> Offence:
    def act(gateway: Gateway, peer: socket.socket) -> int:
        peer.sendall(request(gateway))
        return read_status(peer)

    return together(act)


def drip(_: Gateway, peer: socket.socket) -> int:
    peer.settimeout(DEADLINE / 10)
    peer.sendall(b"GET /")
    for _attempt in range(100):
        with suppress(TimeoutError):
            peer.sendall(b"a")
            return read_status(peer)
    return -1


def sit(gateway: Gateway, peer: socket.socket) -> int:
    assert gateway.ask(peer) == 200
    return read_status(peer)


def crowd(gateway: Gateway) -> list[Outcome]:
    """Ten times the limit of 100, all held open. The good client has one of the seats."""
    outcomes = []
    with ExitStack() as stack:
        for _ in range(999):
            start = time.monotonic()
            peer = stack.enter_context(gateway.connect())
            try:
                status = gateway.ask(peer)
            except ConnectionError:
                status = CLOSED
            outcomes.append((status, time.monotonic() - start))
    refused = [outcome for outcome in outcomes if outcome[0] != 200]
    assert len(refused) >= 900
    return refused


@contextmanager
def good_client(gateway: Gateway) -> Iterator[list[Outcome]]:
    """Asks on one connection, again and again, for as long as the block runs."""
    outcomes: list[Outcome] = []
    stop = threading.Event()

    def keep_asking(peer: socket.socket) -> None:
        while not (outcomes and stop.wait(0.005)):
            start = time.monotonic()
            outcomes.append((gateway.ask(peer), time.monotonic() - start))

    with gateway.connect() as peer, ThreadPoolExecutor(1) as pool:
        assert gateway.ask(peer) == 200
        asking = pool.submit(keep_asking, peer)
        try:
            yield outcomes
        finally:
            stop.set()
        asking.result()


def overload(bench: Bench) -> None:
    heading("Limit", "Refused", "Answer", "Slowest", "Good calls", "Slowest good", "Peak resident")
    post, body, timed = "POST /_api/web", bytes(640 * KIB), f"'{DEADLINE}s'"
    chunks = b"%x\r\n%b\r\n0\r\n\r\n" % (len(body), body)
    cases: list[tuple[str, Offence, set[int]]] = [
        ("token = '2KiB'", sending(lambda g: g.head(token="a" * 20 * KIB)), {431}),
        ("target = '2KiB'", sending(lambda g: g.head("GET /_api/" + "a" * 20 * KIB)), {414}),
        ("headers = '8KiB'", sending(lambda g: g.head(more=f"X: {'a' * 80 * KIB}\r\n")), {431}),
        ("body = '64KiB'", sending(lambda g: g.head(post, f"Content-Length: {len(body)}\r\n") + body), {413}),
        ("body = '64KiB' # chunked", sending(lambda g: g.head(post, "Transfer-Encoding: chunked\r\n") + chunks), {413}),
        ("connections = 100", crowd, {503, CLOSED}),
        (f"header_timeout = {timed}", together(drip), {CLOSED}),
        (f"idle_timeout = {timed}", together(sit), {CLOSED}),
        (f"backend_timeout = {timed}", sending(lambda g: g.head("GET /_api/silent")), {504}),
    ]
    for limit, offence, wanted in cases:
        with bench.gateway(limit, MEMORY_CAP) as gateway:
            with good_client(gateway) as good:
                refused: list[Outcome] = []
                end = time.monotonic() + OVERLOAD_TIME
                while time.monotonic() < end:
                    refused += offence(gateway)
            answers, slowest = {status for status, _ in refused}, max(seconds for _, seconds in refused)
            served = sum(status == 200 for status, _ in good)
            bench.row(
                answers <= wanted and slowest < 1 + DEADLINE * ("timeout" in limit) and served == len(good),
                f"`{limit}`",
                f"{len(refused):,}",
                " or ".join(str(status or "closed") for status in sorted(answers, reverse=True)),
                f"{slowest * 1000:.0f} ms",
                f"{served} of {len(good)}",
                f"{max(seconds for _, seconds in good) * 1000:.0f} ms",
                f"{gateway.memory('VmHWM'):.0f} MiB",
            )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="a release build of realmgate")
    parser.add_argument("--only", choices=["transfers", "idle", "overload"], help="measure this part alone")
    parser.add_argument("--idle-seconds", type=float, default=10, help="how long the idle connections sit")
    args = parser.parse_args()
    parts: dict[str, Callable[[Bench], None]] = {
        "transfers": transfers,
        "idle": partial(idle, seconds=args.idle_seconds),
        "overload": overload,
    }
    files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if files < IDLE_CONNECTIONS + 100:
        parser.error(f"a process may open only {files} files; raise the hard limit")
    resource.setrlimit(resource.RLIMIT_NOFILE, (files, files))
    with tempfile.TemporaryDirectory() as folder, Backend(("127.0.0.1", 0), Answerer) as backend:
        threading.Thread(target=backend.serve_forever, daemon=True).start()
        bench = Bench(args.binary.resolve(), Path(folder), backend.server_address[1])
        for name, part in parts.items():
            if args.only in (None, name):
                part(bench)
        backend.shutdown()
    return int(bench.missed)


if __name__ == "__main__":
    sys.exit(main())
