"""Floods from clients that have no token, on loopback. The drill and `make bench-limits` run this as a program.

It opens the connections, prints how many, and holds them until its input ends.
"""

import argparse
import resource
import socket
import ssl
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

HOST = b"sp.example.test"
DATA, HEADERS, SETTINGS, WINDOW_UPDATE, IGNORED = 0, 1, 4, 8, 0xEE
END_STREAM, END_HEADERS = 1, 4
LARGEST_WINDOW = (1 << 31) - 1
STREAMS = range(1, 200, 2)
# Paths of a public route. The backend never answers the first, and answers the second without end.
HANGS, DOWNLOADS = b"/open/silent", b"/open/download"


@dataclass(frozen=True)
class Flood:
    """What each connection sends, and the protocol that it asks for if it first makes a TLS handshake."""

    data: bytes
    protocol: str | None = None


def frame(kind: int, flags: int, stream: int, payload: bytes = b"") -> bytes:
    return len(payload).to_bytes(3) + bytes([kind, flags]) + stream.to_bytes(4) + payload


def http2(frames: Iterable[bytes]) -> Flood:
    settings = frame(SETTINGS, 0, 0, b"\0\4" + LARGEST_WINDOW.to_bytes(4))
    window = frame(WINDOW_UPDATE, 0, 0, (LARGEST_WINDOW - 65535).to_bytes(4))
    return Flood(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + settings + window + b"".join(frames), "h2")


def block(path: bytes, method: bytes = b"POST") -> bytes:
    fields = (2, method), (4, path), (1, HOST)
    return b"\x87" + b"".join(bytes([name, len(value)]) + value for name, value in fields)


def head(line: bytes, more: bytes = b"") -> bytes:
    return b"%b HTTP/1.1\r\nHost: %b\r\n%b\r\n" % (line, HOST, more)


def handshake_records() -> bytes:
    hello = b"\1" + (60_000).to_bytes(3) + bytes(59_000)
    parts = (hello[start : start + 16_000] for start in range(0, len(hello), 16_000))
    return b"".join(b"\x16\3\1" + len(part).to_bytes(2) + part for part in parts)


LARGE_HEADERS = b"".join(b"X-%d: %b\r\n" % (number, b"a" * 8000) for number in range(15))
# In HPACK, one byte repeats a field of the table.
TINY_FIELDS = b"\x40\1a\0" + b"\xbe" * 4000
LARGE_FIELDS = b"\x40\1a\x7f\xa1\x1e" + b"a" * 4000 + b"\xbe" * 28
FILLER = frame(IGNORED, 0, 0, bytes(16_000))
FLOODS = {
    "silent connections": Flood(b""),
    "unfinished heads": Flood(head(b"GET /_api/web", LARGE_HEADERS)[:-2]),
    "unread refusals": Flood(head(b"GET /_api/web") * 4000),
    "large heads at a hung backend": Flood(head(b"GET " + HANGS, LARGE_HEADERS)),
    "unread downloads": Flood(head(b"GET " + DOWNLOADS)),
    "unfinished forms": Flood(head(b"POST /tokens/OAuth/2", b"Content-Length: 65000\r\n") + bytes(64_000)),
    "unfinished handshakes": Flood(handshake_records()),
    "unfinished heads in TLS": Flood(head(b"GET /_api/web", LARGE_HEADERS)[:-2], "http/1.1"),
    "idle HTTP/2": http2([frame(HEADERS, END_HEADERS | END_STREAM, 1, block(b"/_api/web", b"GET"))]),
    "tiny fields": http2(frame(HEADERS, END_HEADERS, n, block(b"/_api/web") + TINY_FIELDS) for n in STREAMS),
    "repeated fields": http2(frame(HEADERS, END_HEADERS, n, block(b"/_api/web") + LARGE_FIELDS) for n in STREAMS),
    "unfinished header blocks": http2([frame(HEADERS, 0, 1, block(b"/_api/web") + TINY_FIELDS)]),
    "scattered table entries": http2(
        frame(HEADERS, END_HEADERS | END_STREAM, n, block(b"/_api/web", b"GET") + b"\x40\1a\1b") + FILLER
        for n in STREAMS
    ),
    "streams at a hung backend": http2(
        frame(HEADERS, END_HEADERS, n, block(HANGS)) + frame(DATA, 0, n, bytes(600)) for n in STREAMS
    ),
    "unread HTTP/2 downloads": http2(
        frame(HEADERS, END_HEADERS | END_STREAM, n, block(DOWNLOADS, b"GET")) for n in STREAMS
    ),
}


def open_one(port: int, flood: Flood, tls: ssl.SSLContext) -> socket.socket:
    peer = socket.socket()
    # Small, so that what is not read stays on the gateway's side.
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    peer.settimeout(10)
    # The gateway may close any of these connections at any moment.
    with suppress(OSError):
        peer.connect(("127.0.0.1", port))
        if flood.protocol:
            peer = tls.wrap_socket(peer)
        peer.settimeout(0.2)
        peer.sendall(flood.data)
    return peer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("port", type=int)
    parser.add_argument("flood", choices=FLOODS)
    parser.add_argument("count", type=int)
    options = parser.parse_args()
    flood = FLOODS[options.flood]
    files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (files, files))
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    tls.check_hostname = False
    tls.verify_mode = ssl.CERT_NONE
    tls.set_alpn_protocols([flood.protocol or "http/1.1"])
    peers = [open_one(options.port, flood, tls) for _ in range(min(options.count, files - 100))]
    print(len(peers), flush=True)
    sys.stdin.read()


if __name__ == "__main__":
    main()
