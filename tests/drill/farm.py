"""The real processes: three replicas, their store, and HAProxy in front of them."""

import asyncio
import os
import re
import shutil
from collections import deque
from contextlib import suppress
from pathlib import Path

from fixtures import APPS, FILED, HOST, NOISY_APP, PUBLISHED, RATED_APP, REALM, Key, Keyring
from mocks import Backend, KeySource
from oracle import Oracle
from wire import BROKEN, Port, Stuck, polling

# The kernel refuses a replica more private memory than this, and more descriptors.
MEMORY_CAP_MIB = 256
DESCRIPTOR_CAP = 2048
NOISY_CONCURRENCY = 8
# Requests a day, so that a drill spends it once.
RATE = 60


class Program:
    def __init__(self, name: str, folder: Path, *command: str | Path) -> None:
        self.name, self.folder, self.command = name, folder, command
        self.port, self.admin = Port(), Port()
        self.log: deque[str] = deque(maxlen=12)
        self.started = False

    async def start(self) -> None:
        environment = {"PATH": os.environ["PATH"]}
        # A pipe, because the file-size limit that fills the audit disk would stop a log file too.
        pipe, same = asyncio.subprocess.PIPE, asyncio.subprocess.STDOUT
        self.process = await asyncio.create_subprocess_exec(
            *self.command, cwd=self.folder, env=environment, stdout=pipe, stderr=same
        )
        self.started, self.reading = True, asyncio.create_task(self.read_log())
        async for _ in polling(f"{self.name} is ready"):
            if self.process.returncode is not None:
                raise Stuck(f"{self.name} did not start")
            with suppress(*BROKEN):
                if await self.is_ready():
                    return

    async def is_ready(self) -> bool:
        return (await self.admin.get("/readyz")).verdict() == "200"

    async def read_log(self) -> None:
        assert self.process.stdout
        async for line in self.process.stdout:
            self.log.append(line.decode(errors="replace").rstrip())

    async def kill(self) -> None:
        if self.started:
            with suppress(ProcessLookupError):
                self.process.kill()
            await self.process.wait()
            await self.reading


class Store(Program):
    """Valkey or Redis. It saves nothing, and so comes back empty."""

    def __init__(self, folder: Path) -> None:
        super().__init__("store", folder)
        server = shutil.which("valkey-server") or "redis-server"
        self.command = server, "--bind", "127.0.0.1", "--port", str(self.port.number), "--save", ""

    async def is_ready(self) -> bool:
        _, writer = await self.port.connect()
        writer.close()
        return True


class Replica(Program):
    def __init__(self, name: str, folder: Path, binary: Path) -> None:
        caps = f'ulimit -d {MEMORY_CAP_MIB << 10} && ulimit -n {DESCRIPTOR_CAP} && exec "$@"'
        super().__init__(name, folder, "sh", "-c", caps, "sh", binary, "serve", "-c", f"{name}.toml")
        self.tls_port = Port()
        self.audit = folder / f"{name}.audit"

    async def metric(self, name: str, label: str = "") -> float:
        lines = (await self.admin.get("/metrics")).body.decode().splitlines()
        pairs = (line.rsplit(" ", 1) for line in lines if line.startswith(f"realmgate_{name}"))
        return sum(float(value) for series, value in pairs if label in series)

    async def rises(self, name: str, label: str, above: float) -> None:
        async for _ in polling(f"{name} {label} passes {above} on {self.name}"):
            if await self.metric(name, label) > above:
                return

    def descriptors(self) -> int:
        return len(os.listdir(f"/proc/{self.process.pid}/fd"))

    def memory_mib(self) -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return sum(map(int, re.findall(r"(?:RssAnon|VmSwap):\s*(\d+)", status))) / 1024

    def peak_mib(self) -> float:
        return int(Path(f"/proc/{self.process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


class Farm:
    def __init__(self, binary: Path, folder: Path) -> None:
        self.folder, self.oracle, self.keys = folder, Oracle(), Keyring(binary, folder)
        self.backends = [Backend(name, self.oracle) for name in ("backend-1", "backend-2")]
        self.source = KeySource()
        self.replicas = [Replica(name, folder, binary) for name in ("replica-1", "replica-2", "replica-3")]
        self.binary, self.store = binary, Store(folder)
        haproxy = shutil.which("haproxy") or "/usr/sbin/haproxy"
        self.balancer = Program("haproxy", folder, haproxy, "-db", "-f", "haproxy.cfg")
        self.programs = [self.balancer, *self.replicas, self.store]
        self.peak_mib = 0.0

    def write(self, name: str, text: str) -> None:
        (self.folder / "next").write_text(text)
        (self.folder / "next").rename(self.folder / name)

    def trust(self, *keys: Key) -> None:
        self.write("issuer.cer", "".join(key.pem for key in keys))

    def configure(self, blocked: str, mistake: str = "") -> None:
        for replica in self.replicas:
            text = f"""realm = '{REALM}'
                listen = ['http://{replica.port.address}', 'https://{replica.tls_port.address}']
                tls = [{{ certificate = 'key-1.cer', key = 'key-1.key' }}]
                app = [{{ id = '{NOISY_APP}', concurrency = {NOISY_CONCURRENCY} }},
                       {{ id = '{RATED_APP}', rate = '{RATE}/d' }}]
                store.url = 'redis://{self.store.port.address}'
                threads = 2
                state_dir = '{replica.name}.state'
                admin.listen = 'http://{replica.admin.address}'
                audit.path = '{replica.audit.name}'
                limits = {{ header_timeout = '5s', drain_timeout = '5m' }}
                block.users = '{blocked}'
                [[site]]
                hosts = '{HOST}'
                backend = {[f"http://{backend.port.address}" for backend in self.backends]}
                [[issuer]]
                id = '{FILED}'
                apps = {[*APPS, NOISY_APP, RATED_APP]}
                certificates = 'issuer.cer'
                [[issuer]]
                id = '{PUBLISHED}'
                apps = {APPS}
                metadata = 'http://{self.source.port.address}/metadata/json/1'
                {mistake}"""
            self.write(f"{replica.name}.toml", text)

    async def start_replicas(self) -> None:
        for issuer in FILED, PUBLISHED:
            self.keys.current[issuer] = await self.keys.make(issuer)
        self.source.key = self.keys.current[PUBLISHED]
        self.trust(self.keys.current[FILED])
        self.configure("blocked-0")
        for mock in *self.backends, self.source:
            await mock.start()
        for program in self.store, *self.replicas:
            await program.start()

    async def start_balancer(self) -> None:
        servers = "\n".join(f"server {r.name} {r.port.address} check port {r.admin.number}" for r in self.replicas)
        # Only a failed connect is retried, so HAProxy neither hides a loss nor repeats a write.
        text = f"""global
                nbthread 1
                maxconn 200
            defaults
                mode http
                timeout connect 1m
                timeout check 1m
                timeout client 5m
                timeout server 5m
            frontend own
                bind {self.balancer.admin.address}
                monitor-uri /readyz
                monitor fail if {{ nbsrv(gate) lt {len(self.replicas)} }}
            listen gate
                bind {self.balancer.port.address}
                balance roundrobin
                http-reuse always
                retry-on conn-failure
                retries 3
                option redispatch 1
                option httpchk GET /readyz
                default-server inter 300ms fastinter 100ms fall 3 rise 1
                {servers}\n"""
        self.write("haproxy.cfg", text)
        await self.balancer.start()

    async def stop(self) -> None:
        for program in self.programs:
            await program.kill()
        for mock in *self.backends, self.source:
            mock.die()
