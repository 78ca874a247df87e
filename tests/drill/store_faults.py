"""The shared rate, and the death of the store."""

import asyncio
import subprocess

from farm import RATE, Farm
from faults import BLOCKED, restart, traffic_flows
from fixtures import FILED, RATED_APP
from oracle import OK, WRONG_ADMISSION
from users import probe
from wire import polling

RATE_LIMITED = "429 rate_limited"


async def until_store_is(farm: Farm, up: bool) -> None:
    for replica in farm.replicas:
        async for _ in polling(f"{replica.name} sees the store {'up' if up else 'down'}"):
            if await replica.metric("service_up", "store") == up:
                break


async def change_block(farm: Farm, change: str, user: str, verdict: str) -> None:
    """Runs the command beside one replica, and waits for the verdict of all."""
    command = [str(farm.binary), "block", change, "user", user, "-c", "replica-1.toml"]
    await asyncio.to_thread(lambda: subprocess.run(command, cwd=farm.folder, check=True, capture_output=True))
    async for _ in polling(f"every replica answers {user} with {verdict}"):
        if await probe(farm, farm.keys.current[FILED].caller(user), OK, BLOCKED) == {verdict}:
            return


async def spend_rate(farm: Farm) -> None:
    """The replicas admit one budget between them. One that found the store slow may have added its own share."""
    before = farm.oracle.counts[f"answered: {RATE_LIMITED}"]
    for _ in range(RATE):
        await probe(farm, farm.keys.current[FILED].caller(None, RATED_APP), OK, RATE_LIMITED)
    admitted = RATE * len(farm.replicas) - (farm.oracle.counts[f"answered: {RATE_LIMITED}"] - before)
    slow = [await replica.metric("service_calls_total", 'failure",service="store') > 0 for replica in farm.replicas]
    most = RATE + sum(slow) * RATE // len(slow)
    farm.oracle.require(0.9 * RATE <= admitted <= most, WRONG_ADMISSION, f"a rate of {RATE} admitted {admitted}")
    farm.oracle.counts[f"admitted by a shared rate of {RATE}"] = admitted


async def kill_store(farm: Farm, turn: int) -> None:
    """A block holds while the store is dead, over a restart too, and when it comes back empty."""
    user, restarting = f"added-{turn}", farm.replicas[-1]
    await change_block(farm, "add", user, BLOCKED)
    async for _ in polling(f"{restarting.name} has saved the block"):
        state = farm.folder / f"{restarting.name}.state"
        if (state / "fleet.json").exists() and any(user in path.read_text() for path in state.glob("blocks.json")):
            break
    await farm.store.kill()
    await until_store_is(farm, up=False)
    await restart(farm, restarting)
    await probe(farm, farm.keys.current[FILED].caller(user), BLOCKED)
    await farm.store.start()
    await until_store_is(farm, up=True)
    await traffic_flows(farm)
    await probe(farm, farm.keys.current[FILED].caller(user), BLOCKED)
    await change_block(farm, "remove", user, OK)
    farm.oracle.counts["fault: store deaths, each with a restart"] += 1
