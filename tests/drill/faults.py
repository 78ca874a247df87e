"""The faults. Each waits for the gateway's own word that it happened."""

import asyncio
import json
import resource
import signal
from pathlib import Path

from farm import Farm, Replica
from fixtures import FILED, PUBLISHED, Key
from mocks import Backend
from oracle import AUDIT, LOST, OK, SHAPES, UNREACHABLE, Oracle
from users import UNKNOWN_KEY, Held, call, honest, probe, someone
from wire import Stuck, polling

SUCCESS, FAILURE = 'result="success"', 'result="failure"'
BLOCKED = "401 blocked"
MISTAKES = "no_such_key = true", "[[site", "[[issuer]]\nid = 'third'\ncertificates = 'missing.cer'"


async def until_all_say(farm: Farm, key: Key, verdict: str) -> None:
    async for _ in polling(f"every replica answers a key with {verdict}"):
        if await probe(farm, key.caller(someone()), OK, UNKNOWN_KEY) == {verdict}:
            return


async def traffic_flows(farm: Farm) -> None:
    """Keeps a fault in place until more requests have met it."""
    goal = len(farm.oracle.intents) + 50
    async for _ in polling("more requests are sent"):
        if len(farm.oracle.intents) >= goal:
            return


async def roll_key_file(farm: Farm) -> None:
    old, new = farm.keys.current[FILED], await farm.keys.make(FILED)
    farm.trust(old, new)
    await until_all_say(farm, new, OK)
    farm.keys.current[FILED] = new
    await farm.oracle.settled()
    farm.trust(new)
    await until_all_say(farm, old, UNKNOWN_KEY)
    farm.keys.withdrawn.append(old)
    farm.oracle.counts["fault: key files rolled over"] += 1


async def hang_up(farm: Farm, result: str) -> None:
    held = Held(farm)
    for replica in farm.replicas:
        await held.add_each_shape(replica.port)
        before = await replica.metric("reloads_total", result)
        replica.process.send_signal(signal.SIGHUP)
        await replica.rises("reloads_total", result, before)
    await held.finish()


async def reload(farm: Farm, turn: int) -> None:
    """Each configuration blocks another user, which shows the one that is in force."""
    key, blocked, next_blocked = farm.keys.current[FILED], f"blocked-{turn}", f"blocked-{turn + 1}"
    farm.configure(next_blocked, MISTAKES[turn % len(MISTAKES)])
    await hang_up(farm, FAILURE)
    await traffic_flows(farm)
    await probe(farm, key.caller(blocked), BLOCKED)
    await probe(farm, key.caller(next_blocked), OK)
    farm.oracle.counts["fault: broken reloads"] += 1
    farm.configure(next_blocked)
    await hang_up(farm, SUCCESS)
    await probe(farm, key.caller(blocked), OK)
    await probe(farm, key.caller(next_blocked), BLOCKED)
    farm.oracle.counts["fault: good reloads"] += 1


async def restart(farm: Farm, replica: Replica) -> None:
    """HAProxy is not told: it finds out from a refused connection or from `/readyz`."""
    held = Held(farm)
    await held.add_each_shape(replica.port)
    replica.process.terminate()
    async for _ in polling(f"{replica.name} drains"):
        if (await replica.admin.get("/readyz")).verdict() == "503":
            break
    await traffic_flows(farm)
    await held.finish()
    code = await replica.process.wait()
    await replica.reading
    is_clean = code == 0 and replica.log[-1].endswith("stopped")
    farm.oracle.require(is_clean, LOST, f"{replica.name} ended with {code}: {replica.log[-1]}")
    await replica.start()
    await replica.rises("requests_total", 'decision="allowed"', 0)
    farm.oracle.counts["fault: graceful restarts"] += 1


async def kill_key_source(farm: Farm, restarting: Replica) -> None:
    """The last good keys hold, also over a restart. The source comes back with another key."""
    old, new = farm.keys.current[PUBLISHED], await farm.keys.make(PUBLISHED)
    failures = {replica: await replica.metric("key_fetches_total", FAILURE) for replica in farm.replicas}
    farm.source.die()
    await restart(farm, restarting)
    failures[restarting] = 0
    # An unknown key wakes a fetch.
    await probe(farm, new.caller(someone()), UNKNOWN_KEY)
    for replica, before in failures.items():
        await replica.rises("key_fetches_total", FAILURE, before)
    await probe(farm, old.caller(someone()), OK)
    del farm.keys.current[PUBLISHED]
    await farm.oracle.settled()
    farm.source.key = new
    await farm.source.start()
    await until_all_say(farm, new, OK)
    farm.keys.current[PUBLISHED] = new
    await probe(farm, old.caller(someone()), UNKNOWN_KEY)
    farm.oracle.counts["fault: key source deaths, each with a rollover"] += 1


async def until_backend_is(farm: Farm, backend: Backend, up: bool) -> None:
    for replica in farm.replicas:
        async for _ in polling(f"{replica.name} sees {backend.name} {'up' if up else 'down'}"):
            if await replica.metric("backend_up", f'{backend.port.address}"') == up:
                break


async def kill_backend(farm: Farm, victim: Backend) -> None:
    """It dies with requests of every shape read and unanswered: the moment that tempts a proxy to repeat."""
    oracle, held = farm.oracle, Held(farm)
    for shape in SHAPES:
        async for _ in polling(f"a request waits at {victim.name}"):
            intent = oracle.intend(honest(farm), shape, OK)
            await held.add(farm.balancer.port, intent)
            if intent.arrivals == [victim.name]:
                break
    oracle.backend_is_dying = True
    oracle.excuse_open_requests()
    victim.die()
    await until_backend_is(farm, victim, up=False)
    oracle.backend_is_dying = False
    if UNREACHABLE not in await held.finish():
        raise Stuck(f"the death of {victim.name} cut no request")
    await traffic_flows(farm)
    await victim.start()
    await until_backend_is(farm, victim, up=True)
    oracle.counts["fault: backend deaths"] += 1


def check_audit(oracle: Oracle, path: Path) -> None:
    for line in path.read_bytes().splitlines(keepends=True):
        try:
            is_whole = line.endswith(b"\n") and "request_id" in json.loads(line)
        except ValueError:
            is_whole = False
        oracle.require(is_whole, AUDIT, f"{path.name} has {line[:80]!r}")
        oracle.counts["audit records read"] += 1


async def fill_audit_disk(farm: Farm, replica: Replica) -> None:
    """A file-size limit stands in for the disk, and stops a write in the middle of a record."""
    pid, dropped = replica.process.pid, await replica.metric("audit_dropped_total")
    usual = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    full = replica.audit.stat().st_size + 5000
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (full, usual[1]))
    await replica.rises("audit_dropped_total", "", dropped)
    await traffic_flows(farm)
    for shape in SHAPES:
        await call(farm.oracle, replica.port, farm.oracle.intend(honest(farm), shape, OK))
    full = max(full, replica.audit.stat().st_size)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, usual)
    async for _ in polling(f"{replica.name} writes its audit log again"):
        if replica.audit.stat().st_size > full:
            break
    farm.oracle.counts["fault: full audit disks"] += 1


async def fill_audit_disks(farm: Farm) -> None:
    """Then rotates the logs, so that the real disk holds one round's records at most."""
    await asyncio.gather(*(fill_audit_disk(farm, replica) for replica in farm.replicas))
    rotated = [replica.audit.rename(replica.audit.with_suffix(".old")) for replica in farm.replicas]
    for replica in farm.replicas:
        replica.process.send_signal(signal.SIGUSR1)
    async for _ in polling("the audit logs are reopened"):
        if all(replica.audit.exists() for replica in farm.replicas):
            break
    for path in rotated:
        check_audit(farm.oracle, path)
        path.unlink()
