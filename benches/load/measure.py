"""One run of one workload against one server."""

import re
import statistics
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

from fixtures import HOST, PATH
from servers import Server


@dataclass
class Sample:
    rate: float
    cpu_us: float
    p50_ms: float = 0
    p99_ms: float = 0
    bare_rsa: float = 0


@dataclass
class Workload:
    name: str
    server: Server
    # A file of requests for wrk, or one token for h2load.
    requests: Path | str
    # The workloads whose CPU per request this one is compared with.
    against: tuple[str, ...] = ()
    connections: int = 64
    tls: bool = False
    # The share of requests that must be refused, and why.
    refused: tuple[float, str] = (0, "none")
    first_seen: bool = False
    # Seconds of load before each run, for a cache whose entries end between rounds.
    warm_up: int = 0
    # Requests per second to hold; by default, as many as it takes.
    hold: float = 0
    signatures: int = 0
    sent: int = 0
    samples: list[Sample] = field(default_factory=list)

    def url(self) -> str:
        return f"https://127.0.0.1:{self.server.tls_port}" if self.tls else f"http://127.0.0.1:{self.server.port}"

    def run(self, cores: str, seconds: int, folder: Path) -> Sample:
        before, cpu = self.server.metrics(), self.server.cpu_seconds()
        latencies: list[float] = []
        if isinstance(self.requests, Path):
            count, elapsed = self.wrk(cores, seconds)
        else:
            latencies, elapsed = self.h2load(cores, seconds, folder / "h2load.tsv"), seconds
            count = len(latencies)
        sample = Sample(count / elapsed, (self.server.cpu_seconds() - cpu) / count * 1e6)
        self.check_counters(before, count)
        for audit in folder.glob("*.audit"):
            audit.write_bytes(b"")
        if self.hold:
            cuts = statistics.quantiles(latencies, n=100)
            sample.p50_ms, sample.p99_ms = cuts[49], cuts[98]
        return sample

    def wrk(self, cores: str, seconds: int) -> tuple[int, float]:
        script = Path(__file__).with_name("requests.lua")
        load = ["wrk", "-t1", f"-c{self.connections}", f"-d{seconds}s", "--timeout", "10s", "-s", str(script)]
        command = ["taskset", "-c", cores, *load, self.url(), "--", str(self.requests), str(self.sent)]
        result = subprocess.check_output(command, text=True).split("RESULT")[1]
        count, microseconds, refused, broken = map(int, result.split())
        self.sent += count + 2 * self.connections
        slack = self.connections if 0 < self.refused[0] < 1 else 0
        if broken or not count or abs(refused - count * self.refused[0]) > slack:
            raise SystemExit(f"{self.name}: of {count} requests, {refused} were refused and {broken} broke")
        return count, microseconds / 1e6

    def h2load(self, cores: str, seconds: int, log: Path) -> list[float]:
        log.unlink(missing_ok=True)
        shape = ["--h1", f"--rps={self.hold / self.connections}"] if self.hold else ["-m8"]
        headers = ["-H", f":authority: {HOST}", "-H", f"authorization: Bearer {self.requests}"]
        load = ["h2load", f"-c{self.connections}", f"-D{seconds}", f"--log-file={log}", *shape, *headers]
        summary = subprocess.check_output(["taskset", "-c", cores, *load, self.url() + PATH], text=True)
        rows = [line.split("\t") for line in log.read_text().splitlines()]
        if not rows or any(status != "200" for _, status, _ in rows) or " 0 failed, 0 errored" not in summary:
            raise SystemExit(f"{self.name}: {summary}")
        return [int(microseconds) / 1000 for _, _, microseconds in rows]

    def check_counters(self, before: dict[str, float], count: int) -> None:
        """The gateway's own counters must tell the story that the workload's name does."""
        for series, value in self.server.metrics().items():
            grown = value - before.get(series, 0)
            reason = re.search(r'^realmgate_requests_total.*reason="(\w+)"', series)
            is_odd = reason is not None and reason[1] not in ("none", self.refused[1])
            # The load ends by leaving, so each connection may abandon a request that waits for its signature.
            if self.signatures and "temporarily_unavailable" in series and grown <= self.connections:
                continue
            is_hit = self.first_seen and 'result="hit"' in series and grown > count / 100
            if grown and (is_odd or is_hit or series == "realmgate_audit_dropped_total"):
                raise SystemExit(f"{self.name}: {series} grew by {grown}")
