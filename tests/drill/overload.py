"""Floods of strangers, and an app that sends all it can. The steady traffic must lose nothing to either."""

import asyncio
import sys
from pathlib import Path

from farm import MEMORY_CAP_MIB, NOISY_CONCURRENCY, Farm, Replica
from faults import traffic_flows
from fixtures import FILED, NOISY_APP
from oracle import MEMORY, OK, READ, SHAPES, UNFINISHED
from users import Held, call, honest, someone
from wire import Port

LIMITED = "429 rate_limited"
# Each with its count of connections, and whether it goes to the HTTPS listener. One comes in each round.
FLOODS = [
    ("unfinished heads", 3000, False),
    ("tiny fields", 40, True),
    ("silent connections", 3000, False),
    ("repeated fields", 100, True),
    ("unfinished handshakes", 3000, True),
    ("unfinished header blocks", 600, True),
]


async def flood(farm: Farm, replica: Replica, turn: int) -> None:
    """It goes straight to a replica, and new connections of a good caller follow it there."""
    name, count, is_tls = FLOODS[turn % len(FLOODS)]
    port: Port = replica.tls_port if is_tls else replica.port
    script, pipe = Path(__file__).with_name("floods.py"), asyncio.subprocess.PIPE
    command = sys.executable, "-B", script, str(port.number), name, str(count)
    strangers = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe)
    try:
        assert strangers.stdout
        farm.oracle.require(await strangers.stdout.readline() != b"", UNFINISHED, f"no flood of {name}")
        for shape in SHAPES:
            await call(farm.oracle, replica.port, farm.oracle.intend(honest(farm), shape, OK))
        await traffic_flows(farm)
    finally:
        await strangers.communicate(b"")
    peak = replica.peak_mib()
    farm.oracle.require(peak < MEMORY_CAP_MIB, MEMORY, f"{name} took {replica.name} to {peak:.0f} MiB")
    farm.peak_mib = max(farm.peak_mib, peak)
    farm.oracle.counts[f"fault: floods of {name}"] += 1


async def noisy_app(farm: Farm, replica: Replica) -> None:
    """Its requests hang at the backends until it has its whole `concurrency`, and then it sends many more."""
    oracle, key, held = farm.oracle, farm.keys.current[FILED], Held(farm)
    for _ in range(NOISY_CONCURRENCY):
        await held.add(replica.port, oracle.intend(key.caller(someone(), NOISY_APP), READ, OK))
    refused = (oracle.intend(key.caller(someone(), NOISY_APP), READ, LIMITED) for _ in range(200))
    await asyncio.gather(*(call(oracle, replica.port, intent) for intent in refused))
    await traffic_flows(farm)
    await held.finish()
    oracle.counts["fault: noisy apps"] += 1
