"""Slow and malformed clients. They go straight to a replica, since HAProxy would shield it."""

import asyncio
from contextlib import suppress

from farm import Farm, Replica
from oracle import CHUNKED_WRITE, NO_ANSWER, OK, READ, SHAPES, WRITE
from users import call, honest, receive
from wire import BROKEN, polling

BAD = "400 bad_request"
# Each spoils a request that has a good token: what is replaced, by what, and the answer.
MALFORMED = [
    (b" HTTP/1.1", b" HTTP/9", BAD),
    (b"Host:", b"Host: other.example.test\r\nHost:", BAD),
    (b"Host:", b"Bad\0Name: 1\r\nHost:", BAD),
    (b"Host:", b"Content-Length: 1\r\nHost:", BAD),
    (b"Host:", b"Authorization: Bearer second\r\nHost:", BAD),
    (b"/_api/", b"/_api/%2e%2e/_api/", BAD),
    (b"Bearer ", b"Bearer !", "401 malformed_token"),
    (b"Bearer ", b"Bearer " + b"a" * 40_000, "431 too_large"),
]


async def malformed(farm: Farm, replica: Replica) -> None:
    for old, new, verdict in MALFORMED:
        intent = farm.oracle.intend(honest(farm), WRITE, verdict)
        await call(farm.oracle, replica.port, intent, intent.request().replace(old, new, 1))
    # The head is sound, and may go on before the chunks are read.
    intent = farm.oracle.intend(honest(farm), CHUNKED_WRITE, BAD)
    intent.may_arrive = True
    await call(farm.oracle, replica.port, intent, intent.request().replace(b"\r\n\r\n", b"\r\n\r\nzz", 1))
    farm.oracle.counts["fault: malformed requests"] += len(MALFORMED) + 1


async def endless_head(farm: Farm, replica: Replica) -> None:
    reader, writer = await replica.port.connect()
    writer.write(b"GET /_api/web HTTP/1.1\r\nX-Slow: ")
    closed = asyncio.create_task(reader.read())
    async for _ in polling(f"{replica.name} cuts off a head that never ends"):
        if closed.done():
            break
        writer.write(b"a")
    with suppress(*BROKEN):
        await closed
    writer.close()
    farm.oracle.counts["fault: endless heads cut off"] += 1


async def slow_body(farm: Farm, replica: Replica) -> None:
    reader, writer = await replica.port.connect()
    intent = farm.oracle.intend(honest(farm), WRITE, OK)
    request = intent.request()
    writer.write(request[:-10])
    for byte in request[-10:]:
        await asyncio.sleep(0.03)
        writer.write(bytes([byte]))
    await receive(farm.oracle, reader, intent)
    writer.close()
    farm.oracle.counts["fault: slow bodies"] += 1


async def leave_early(farm: Farm, replica: Replica) -> None:
    """The answer that comes too late, and the half of a body, must not meet the next caller."""
    for shape, missing in (READ, 0), (WRITE, 0), (WRITE, 10):
        _, writer = await replica.port.connect()
        intent = farm.oracle.intend(honest(farm), shape, NO_ANSWER)
        intent.may_arrive, intent.hold = True, asyncio.Event()
        writer.write(intent.request()[: -missing or None])
        async for _ in polling("a request reaches a backend"):
            if intent.arrivals:
                break
        writer.transport.abort()
        farm.oracle.answered(intent, None)
        intent.hold.set()
        farm.oracle.counts["fault: clients that left early"] += 1


async def pipeline(farm: Farm, replica: Replica) -> None:
    reader, writer = await replica.port.connect()
    intents = [farm.oracle.intend(honest(farm), shape, OK) for shape in SHAPES * 2]
    writer.write(b"".join(intent.request() for intent in intents))
    for intent in intents:
        await receive(farm.oracle, reader, intent)
    writer.close()
    farm.oracle.counts["fault: pipelines of several users"] += 1


async def arrive(farm: Farm) -> None:
    kinds = malformed, slow_body, leave_early, pipeline, *[endless_head] * 8
    await asyncio.gather(*(kind(farm, replica) for kind in kinds for replica in farm.replicas))
