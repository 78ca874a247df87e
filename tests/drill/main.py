"""The drill behind `make drill`. docs/drill.md has the method."""

import argparse
import asyncio
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path
from statistics import median

import bad_clients
import faults
import overload
import store_faults
from farm import Farm
from fixtures import FILED
from oracle import DESCRIPTORS, MEMORY, OK, SHAPES, UNFINISHED
from users import CONNECTIONS, FORGED, UNKNOWN_KEY, keep_calling
from wire import PATIENCE, Stuck, polling

MIN_ROUNDS = 3
# A replica fetches keys on demand only so often. Killing the source sooner would only wait.
COOL_DOWN = 30
MEMORY_SLACK_MIB = 6
# HAProxy's connections, and for each of two backends two pools, none larger than the requests open at once.
DESCRIPTOR_SLACK = 5 * (CONNECTIONS + 16)


class Drill:
    def __init__(self, farm: Farm) -> None:
        self.farm, self.oracle = farm, farm.oracle
        # The first replica restarts only at the beginning, so that a leak has time to show.
        self.steady, self.restless, _ = farm.replicas
        self.memory: list[float] = []
        self.descriptors: list[int] = []
        self.figures: list[str] = []

    async def run(self, seconds: float) -> None:
        farm, stop = self.farm, asyncio.Event()
        await farm.start_replicas()
        idle = await self.idle_descriptors()
        await store_faults.spend_rate(farm)
        await farm.start_balancer()
        forger = await farm.keys.make(FILED)
        async with asyncio.TaskGroup() as users:
            for _ in range(CONNECTIONS):
                users.create_task(keep_calling(farm, forger, stop))
            await self.rounds(seconds)
            stop.set()
            await self.oracle.settled()
        if self.oracle.is_clean():
            self.check_coverage()
            self.check_memory()
            await self.check_descriptors(idle)

    async def rounds(self, seconds: float) -> None:
        end, source_is_due, turn = time.monotonic() + seconds, 0.0, 0
        while (turn < MIN_ROUNDS or time.monotonic() < end) and self.oracle.is_clean():
            async with asyncio.timeout(5 * PATIENCE):
                replica = self.restless if turn else self.steady
                if time.monotonic() >= source_is_due:
                    await faults.kill_key_source(self.farm, replica)
                    source_is_due = time.monotonic() + COOL_DOWN
                else:
                    await faults.restart(self.farm, replica)
                await store_faults.kill_store(self.farm, turn)
                await faults.kill_backend(self.farm, self.farm.backends[turn % 2])
                await asyncio.gather(bad_clients.arrive(self.farm), self.change_files(turn))
                # At the replica that restarts, so that the first one still shows a leak.
                await overload.flood(self.farm, self.restless, turn)
                await overload.noisy_app(self.farm, self.restless)
            self.memory.append(self.steady.memory_mib())
            self.descriptors.append(self.steady.descriptors())
            turn += 1

    async def change_files(self, turn: int) -> None:
        await faults.reload(self.farm, turn)
        await faults.fill_audit_disks(self.farm)
        await faults.roll_key_file(self.farm)

    async def idle_descriptors(self) -> int:
        """The least of many looks, since a health check holds one for a moment."""
        counts: list[int] = []
        async for _ in polling("the descriptors are counted"):
            counts += [replica.descriptors() for replica in self.farm.replicas]
            if len(counts) >= 20:
                break
        return min(counts)

    def check_coverage(self) -> None:
        answers = [f"answered: {verdict}" for verdict in (OK, FORGED, UNKNOWN_KEY)]
        for name in *answers, *(f"arrived: {shape.name}" for shape in SHAPES), "audit records read":
            self.oracle.require(self.oracle.counts[name] > 0, UNFINISHED, f"none of these: {name}")

    def check_memory(self) -> None:
        """The first third is left out: pools and bounded tables fill in it."""
        third = len(self.memory) // 3
        first, middle, last = map(median, (self.memory[:third], self.memory[third:-third], self.memory[-third:]))
        figure = f"memory in each third of the run: {first:.1f}, {middle:.1f}, {last:.1f} MiB"
        self.figures += [figure, f"memory at the peak of a flood: {self.farm.peak_mib:.0f} MiB"]
        self.oracle.require(last - middle <= MEMORY_SLACK_MIB, MEMORY, figure)

    async def check_descriptors(self, idle: int) -> None:
        """Once every peer has hung up, each replica must hold what it held before its first request."""
        peak = max(self.descriptors)
        self.oracle.require(peak <= idle + DESCRIPTOR_SLACK, DESCRIPTORS, f"{peak} are open after a round")
        await self.farm.balancer.kill()
        left = peak
        try:
            async for _ in polling("the descriptors are closed"):
                for backend in self.farm.backends:
                    backend.hang_up()
                if (left := max(replica.descriptors() for replica in self.farm.replicas)) <= idle:
                    break
        except Stuck:
            self.oracle.require(False, DESCRIPTORS, f"{left} stay open, and {idle} were at the start")
        self.figures.append(f"descriptors: {idle} at the start, at most {peak} after a round, {left} at the end")

    def report(self, seconds: float) -> None:
        print(f"{len(self.oracle.intents):,} requests in {seconds:.0f} s and {len(self.memory)} rounds of faults")
        for name, count in sorted(self.oracle.counts.items()):
            print(f"{count:>9,}  {name}")
        print(*self.figures, sep="\n")
        for rule, details in self.oracle.violations.items():
            print(f"{len(details):>9,}  {rule}", *details[:5], sep="\n             ")
        if not self.oracle.is_clean():
            for program in self.farm.programs:
                print(f"The end of {program.name}'s log:", *program.log, sep="\n  ", file=sys.stderr)
        print("passed" if self.oracle.is_clean() else "FAILED")


async def drill(binary: Path, folder: Path, seconds: float) -> bool:
    farm, start = Farm(binary, folder), time.monotonic()
    whole = Drill(farm)
    running = asyncio.create_task(whole.run(seconds))
    # So that no replica outlives a drill that is told to stop.
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, running.cancel)
    try:
        await running
    except (Exception, asyncio.CancelledError) as error:
        traceback.print_exc()
        farm.oracle.require(False, UNFINISHED, repr(error))
    finally:
        await farm.stop()
    whole.report(time.monotonic() - start)
    return farm.oracle.is_clean()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--seconds", type=float, default=600, help="no new round starts after this; default 600")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="realmgate-drill-") as folder:
        return 0 if asyncio.run(drill(options.binary.resolve(), Path(folder), options.seconds)) else 1


if __name__ == "__main__":
    sys.exit(main())
