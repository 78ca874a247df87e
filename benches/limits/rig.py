"""The gateway under test, its backend, and the table that the figures go into."""

import re
import resource
import socket
import socketserver
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
ID = "52aa6841-b76b-4ed4-a3d7-a259fce1dfa2"
HOST = "sp.example.test"
BLOCK = memoryview(bytes(MIB))
TRANSFER = 4 * GIB
MEMORY_CAP = 256 * MIB
CLOSED = 0
# What one client was told, and after how many seconds.
Outcome = tuple[int, float]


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
    tls_port: int
    token_service_port: int
    token: str

    def memory(self, field: str) -> float:
        """In MiB. VmRSS is the resident set, and VmHWM the kernel's record of its peak."""
        return int(Path(f"/proc/{self.pid}/status").read_text().split(f"{field}:")[1].split()[0]) / KIB

    def descriptors(self) -> int:
        return sum(1 for _ in Path(f"/proc/{self.pid}/fd").iterdir())

    def connect(self) -> socket.socket:
        return socket.create_connection(("127.0.0.1", self.port), timeout=60)

    def head(self, line: str = "GET /_api/web", more: str = "", token: str = "") -> bytes:
        return f"{line} HTTP/1.1\r\nHost: {HOST}\r\nAuthorization: Bearer {token or self.token}\r\n{more}\r\n".encode()

    def ask(self, peer: socket.socket) -> int:
        peer.sendall(self.head())
        return read_status(peer)


class Bench:
    def __init__(self, binary: Path, folder: Path, backend_port: int, open_port: int) -> None:
        self.binary, self.folder, self.missed = binary, folder, False
        names = ["--issuer", ID, "--realm", ID, "--host", HOST]
        self.run("init", *names)
        self.run("keygen", "own")
        self.token = self.run("mint", *names, "--app", ID, "--key", "issuer.key", "--lifetime", "2h").strip()
        self.config = (
            f"realm = '{ID}'\nlisten = ['http://127.0.0.1:0', 'https://127.0.0.1:0']\nthreads = 2\n"
            f"[[site]]\nhosts = '{HOST}'\nbackend = 'http://127.0.0.1:{backend_port}'\n"
            f"[[site.route]]\npath = '/open'\naccess = 'public'\nbackend = 'http://127.0.0.1:{open_port}'\n"
            f"[[issuer]]\nid = '{ID}'\ncertificates = 'issuer.cer'\n"
            "[[tls]]\ncertificate = 'own.cer'\nkey = 'own.key'\n"
            f"[[signer]]\nname = 'own'\ncertificate = 'own.cer'\nkey = 'own.key'\nissuer = '{ID}'\n"
            "[token_service]\nlisten = 'http://127.0.0.1:0'\nurl = 'https://sts.example.test'\nsigner = 'own'\n"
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
            while " started" not in log.read_text():
                if process.poll() is not None:
                    sys.exit(log.read_text())
                time.sleep(0.05)
            assert not cap or resource.prlimit(process.pid, resource.RLIMIT_DATA) == (cap, cap)
            plain, tls, token_service = map(int, re.findall(r"listens on \S+:(\d+)\n", log.read_text()))
            yield Gateway(process.pid, plain, tls, token_service, self.token)
        finally:
            process.kill()
            process.wait()

    def row(self, is_met: bool, *cells: str) -> None:
        self.missed |= not is_met
        print("|", " | ".join([*cells, "met" if is_met else "MISSED"]), "|", flush=True)


def heading(*cells: str) -> None:
    print("\n|", " | ".join([*cells, "Goal"]), "|\n" + "|---" * (len(cells) + 1) + "|")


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
