"""The steady traffic, and single requests with a known outcome."""

import asyncio
import random

from farm import Farm
from fixtures import APPS, FILED, Caller, Key
from oracle import OK, READ, SHAPES, Intent, Oracle
from wire import BROKEN, Port, Streams, polling, read_message

CONNECTIONS = 16
USERS = 5000
# At most about 230 requests a second in all, which leaves a small machine time for other work.
MEAN_PAUSE = 0.07
FORGED, UNKNOWN_KEY = "401 bad_signature", "401 unknown_key"


def someone() -> str:
    return f"user{random.randrange(USERS)}@example.test"


def honest(farm: Farm) -> Caller:
    key = random.choice(list(farm.keys.current.values()))
    return key.caller(someone() if random.random() < 0.9 else None, random.choice(APPS))


async def receive(oracle: Oracle, reader: asyncio.StreamReader, intent: Intent) -> str:
    try:
        return oracle.answered(intent, await read_message(reader))
    except BROKEN:
        return oracle.answered(intent, None)


async def call(oracle: Oracle, port: Port, intent: Intent, request: bytes | None = None) -> str:
    reader, writer = await port.connect()
    try:
        writer.write(request or intent.request())
        return await receive(oracle, reader, intent)
    finally:
        writer.close()


async def probe(farm: Farm, caller: Caller, *verdicts: str) -> set[str]:
    """Asks each replica directly."""
    oracle = farm.oracle
    return {await call(oracle, replica.port, oracle.intend(caller, READ, *verdicts)) for replica in farm.replicas}


def next_intent(farm: Farm, forger: Key) -> Intent:
    key, shape, dice = farm.keys.current[FILED], random.choice((READ, *SHAPES)), random.random()
    if dice < 0.04:
        return farm.oracle.intend(forger.caller(someone(), posing_as=key), shape, FORGED)
    if dice < 0.08:
        return farm.oracle.intend(key.tampered(someone()), shape, FORGED)
    if dice < 0.14 and farm.keys.withdrawn:
        old = random.choice(farm.keys.withdrawn[-3:])
        return farm.oracle.intend(old.caller(someone(), random.choice(APPS)), shape, UNKNOWN_KEY)
    return farm.oracle.intend(honest(farm), shape, OK)


async def keep_calling(farm: Farm, forger: Key, stop: asyncio.Event) -> None:
    """One connection to HAProxy, with another user in each request. It never tries again."""
    streams: Streams | None = None
    while not stop.is_set():
        reader, writer = streams = streams or await farm.balancer.port.connect()
        intent = next_intent(farm, forger)
        writer.write(intent.request())
        try:
            answer = await read_message(reader)
        except BROKEN:
            answer = None
        verdict = farm.oracle.answered(intent, answer)
        # HAProxy closes without a word after an answer that overtook the request's body.
        is_early = verdict != OK and intent.shape.has_body
        if not answer or is_early or answer.headers.get("connection") == "close":
            writer.close()
            streams = None
        await asyncio.sleep(random.uniform(0, 2 * MEAN_PAUSE))
    if streams:
        streams[1].close()


class Held:
    """Requests that wait at a backend, so that a fault is sure to meet some in flight."""

    def __init__(self, farm: Farm) -> None:
        self.farm, self.release = farm, asyncio.Event()
        self.calls: list[asyncio.Task[str]] = []

    async def add(self, port: Port, intent: Intent) -> None:
        intent.hold = self.release
        calling = asyncio.create_task(call(self.farm.oracle, port, intent))
        self.calls.append(calling)
        async for _ in polling("a request reaches a backend"):
            if intent.arrivals or calling.done():
                return

    async def add_each_shape(self, port: Port) -> None:
        intents = [self.farm.oracle.intend(honest(self.farm), shape, OK) for shape in SHAPES]
        await asyncio.gather(*(self.add(port, intent) for intent in intents))

    async def finish(self) -> list[str]:
        self.release.set()
        return await asyncio.gather(*self.calls)
