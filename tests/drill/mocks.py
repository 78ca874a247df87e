"""The backends and the key source: servers that can die and come back."""

import asyncio
import base64
import json
from abc import ABC, abstractmethod

from fixtures import PUBLISHED, REALM, Key
from oracle import SWAPPED, Oracle
from wire import BROKEN, LOOPBACK, Message, Port, encode, read_body, read_head


class Mock(ABC):
    def __init__(self) -> None:
        self.port = Port()
        self.server: asyncio.Server | None = None
        self.writers: set[asyncio.StreamWriter] = set()

    @abstractmethod
    async def answer(self, head: Message, reader: asyncio.StreamReader) -> bytes: ...

    async def start(self) -> None:
        self.server = await asyncio.start_server(self.serve, LOOPBACK, self.port.number, backlog=1024)

    def hang_up(self) -> None:
        for writer in self.writers:
            writer.transport.abort()

    def die(self) -> None:
        if self.server:
            self.server.close()
        self.server = None
        self.hang_up()

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.writers.add(writer)
        try:
            while self.server:
                answer = await self.answer(await read_head(reader), reader)
                if writer.is_closing():
                    break
                writer.write(answer)
        except (*BROKEN, asyncio.CancelledError):
            pass
        finally:
            self.writers.remove(writer)
            writer.close()


class Backend(Mock):
    def __init__(self, name: str, oracle: Oracle) -> None:
        super().__init__()
        self.name, self.oracle = name, oracle

    async def answer(self, head: Message, reader: asyncio.StreamReader) -> bytes:
        is_health_check = head.headers.get("user-agent") == "realmgate-health-check"
        intent = None if is_health_check else self.oracle.arrived(head, self.name)
        body = await read_body(reader, head)
        if not intent:
            return encode("HTTP/1.1 401 Unauthorized", [], b"")
        self.oracle.require(body == (intent.body() or b""), SWAPPED, f"request {intent.id} carried {body[:40]!r}")
        if intent.hold:
            await intent.hold.wait()
        elif intent.id % 5 == 0:
            # So that answers overtake each other.
            await asyncio.sleep(0.02)
        return encode("HTTP/1.1 200 OK", [], intent.filler("answer"), chunked=intent.id % 3 == 0)


class KeySource(Mock):
    key: Key

    async def answer(self, head: Message, reader: asyncio.StreamReader) -> bytes:
        value = {"type": "x509Certificate", "value": base64.b64encode(self.key.der).decode()}
        document = {"issuer": f"{PUBLISHED}@{REALM}", "keys": [{"usage": "signing", "keyValue": value}]}
        return encode("HTTP/1.1 200 OK", ["Content-Type: application/json"], json.dumps(document).encode())
