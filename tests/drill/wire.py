"""HTTP/1.1 messages, loopback ports, and waiting."""

import asyncio
import socket
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass

LOOPBACK = "127.0.0.1"
# Reached only when something is wrong, however busy the machine is.
PATIENCE = 120
BROKEN = (OSError, EOFError)
Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]


class Stuck(Exception):
    """The drill cannot go on."""


async def polling(what: str) -> AsyncIterator[None]:
    """Yields until the caller leaves the loop."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        yield
        await asyncio.sleep(0.05)
    raise Stuck(f"waited in vain until {what}")


class Port:
    """Bound and never listening, so that no stranger gets the port while its server is down."""

    def __init__(self) -> None:
        self.holder = socket.socket()
        self.holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.holder.bind((LOOPBACK, 0))
        self.number: int = self.holder.getsockname()[1]
        self.address = f"{LOOPBACK}:{self.number}"

    async def connect(self) -> Streams:
        return await asyncio.open_connection(LOOPBACK, self.number)

    async def get(self, path: str) -> "Message":
        reader, writer = await self.connect()
        try:
            writer.write(encode(f"GET {path} HTTP/1.1", ["Host: localhost", "Connection: close"]))
            return await read_message(reader)
        finally:
            writer.close()


@dataclass
class Message:
    start: list[str]
    # Repeated headers are joined, so that a second copy cannot hide.
    headers: dict[str, str]
    body: bytes = b""

    def verdict(self) -> str:
        return f"{self.start[1]} {self.headers.get('x-realmgate-reason', '')}".strip()


def encode(start: str, headers: list[str], body: bytes | None = None, chunked: bool = False) -> bytes:
    if body is not None and chunked:
        headers = [*headers, "Transfer-Encoding: chunked"]
        chunks = [body[at : at + 4000] for at in range(0, len(body), 4000)]
        body = b"".join(b"%x\r\n%s\r\n" % (len(chunk), chunk) for chunk in [*chunks, b""])
    elif body is not None:
        headers = [*headers, f"Content-Length: {len(body)}"]
    return "\r\n".join([start, *headers, "", ""]).encode() + (body or b"")


async def read_head(reader: asyncio.StreamReader) -> Message:
    start, *lines = (await reader.readuntil(b"\r\n\r\n"))[:-4].decode("latin-1").split("\r\n")
    headers: dict[str, str] = {}
    for line in lines:
        name, _, value = line.partition(":")
        name, value = name.lower(), value.strip()
        headers[name] = f"{headers[name]}, {value}" if name in headers else value
    return Message(start.split(" ", 2), headers)


async def read_body(reader: asyncio.StreamReader, head: Message) -> bytes:
    if "transfer-encoding" not in head.headers:
        return await reader.readexactly(int(head.headers.get("content-length", 0)))
    body = b""
    while size := int(await reader.readuntil(b"\r\n"), 16):
        body += (await reader.readexactly(size + 2))[:-2]
    await reader.readexactly(2)
    return body


async def read_message(reader: asyncio.StreamReader) -> Message:
    message = await read_head(reader)
    message.body = await read_body(reader, message)
    return message
