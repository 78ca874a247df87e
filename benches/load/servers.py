"""The proxies under test, and the backend behind them."""

import re
import socket
import subprocess
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from fixtures import APP, AUDIENCE, DIRECT, HOST, ISSUER, REALM, SECRET

GIVEN: set[int] = set()
# The backend's usual answer, in nginx's words.
ANSWER = """default_type application/json; return 200 '{"d":{"Title":"A list","ItemCount":42}}';"""


def free_port() -> int:
    while True:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port: int = probe.getsockname()[1]
        if port not in GIVEN:
            GIVEN.add(port)
            return port


@dataclass
class Server:
    pid: int
    port: int
    tls_port: int = 0
    admin_port: int = 0

    def cpu_seconds(self) -> float:
        """From the process's CPU clock, which counts all its threads, in user and in kernel mode."""
        return time.clock_gettime((~self.pid << 3) | 2)

    def peak_mib(self) -> float:
        return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{self.pid}/status").read_text())[0]) / 1024

    def metrics(self) -> dict[str, float]:
        if not self.admin_port:
            return {}
        with DIRECT.open(f"http://127.0.0.1:{self.admin_port}/metrics") as reply:
            lines = [line.rsplit(" ", 1) for line in reply.read().decode().splitlines() if line[0] != "#"]
        return {name: float(value) for name, value in lines}


class Farm:
    """Starts servers in one folder, and stops them all at the end."""

    def __init__(self, stack: ExitStack, folder: Path, binary: str, proxy_core: str, load_cores: str) -> None:
        self.stack, self.folder, self.binary, self.proxy_core = stack, folder, binary, proxy_core
        self.load_cores = load_cores
        (folder / "big").write_bytes(bytes(1 << 20))
        self.backend = free_port()
        site = f"""server {{ listen 127.0.0.1:{self.backend} backlog=4096;
            location / {{ {ANSWER} }}
            location /_api/big {{ sendfile on; alias {folder}/big; }}
            # Only its proxy makes nginx read a whole body before it answers.
            location /_api/up {{ client_body_buffer_size 2m; proxy_pass_request_body off;
                proxy_set_header Content-Length ""; proxy_pass http://127.0.0.1:{self.backend}/; }} }}"""
        self.start_nginx("backend", site, load_cores, self.backend)

    def start(self, name: str, cores: str, command: list[str], port: int) -> int:
        log = self.stack.enter_context((self.folder / f"{name}.log").open("w"))
        process = subprocess.Popen(["taskset", "-c", cores, *command], cwd=self.folder, stdout=log, stderr=log)
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        while process.poll() is None:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    return process.pid
            time.sleep(0.05)
        raise SystemExit(f"{name} did not start: {(self.folder / f'{name}.log').read_text()}")

    def start_nginx(self, name: str, http: str, cores: str, port: int) -> int:
        kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
        scratch = "".join(f"{kind}_temp_path {name}-temp; " for kind in kinds)
        (self.folder / f"{name}.conf").write_text(f"""daemon off; master_process off; pid {name}.pid; error_log stderr;
            events {{ worker_connections 8192; }}
            http {{ access_log off; keepalive_requests 100000000; keepalive_timeout 1h; client_max_body_size 0;
                {scratch} {http} }}""")
        return self.start(name, cores, ["nginx", "-e", "stderr", "-p", str(self.folder), "-c", f"{name}.conf"], port)

    def backend_with_login(self, acceptor: str) -> str:
        """Starts a backend like the usual one, but which has `acceptor` answer each request that brings a token."""
        port = free_port()
        site = f"""server {{ listen 127.0.0.1:{port} backlog=4096; proxy_set_header Host $http_host;
            location / {{ if ($http_authorization) {{ proxy_pass {acceptor}; break; }} {ANSWER} }} }}"""
        self.start_nginx("backend-with-login", site, self.load_cores, port)
        return f"http://127.0.0.1:{port}"

    def nginx(self, name: str) -> Server:
        port, tls = free_port(), free_port()
        http = f"""upstream farm {{ server 127.0.0.1:{self.backend}; keepalive 2000; keepalive_requests 100000000; }}
            server {{ listen 127.0.0.1:{port} backlog=4096; listen 127.0.0.1:{tls} ssl http2;
                ssl_certificate tls.cer; ssl_certificate_key tls.key; ssl_protocols TLSv1.2 TLSv1.3;
                location / {{ proxy_pass http://farm; proxy_http_version 1.1; proxy_set_header Connection "";
                    proxy_set_header Host $http_host; proxy_set_header X-Forwarded-For $remote_addr;
                    proxy_request_buffering off; proxy_max_temp_file_size 0; proxy_buffers 4 64k;
                    client_body_buffer_size 64k; }} }}"""
        return Server(self.start_nginx(name, http, self.proxy_core, port), port, tls)

    def haproxy(self) -> Server:
        port, claim = free_port(), "var(txn.token),jwt_payload_query"
        (self.folder / "haproxy.cfg").write_text(f"""global
    nbthread 1
    maxconn 4000
defaults
    mode http
    timeout connect 5s
    timeout client 1h
    timeout server 1h
frontend gate
    bind 127.0.0.1:{port}
    option forwardfor
    http-request set-var(txn.token) http_auth_bearer
    http-request set-var(txn.now) date
    http-request deny unless {{ var(txn.token),jwt_verify("RS256","issuer.pub") -m int 1 }}
    http-request deny unless {{ {claim}('$.iss') -m str {ISSUER}@{REALM} }}
    http-request deny unless {{ {claim}('$.aud') -m str {AUDIENCE} }}
    http-request deny unless {{ {claim}('$.exp','int'),sub(txn.now) -m int gt 0 }}
    http-request deny unless {{ {claim}('$.nbf','int'),sub(txn.now) -m int le 0 }}
    http-request set-header X-App %[{claim}('$.nameid')]
    http-request del-header Authorization
    default_backend farm
backend farm
    http-reuse always
    server one 127.0.0.1:{self.backend}
""")
        return Server(self.start("haproxy", self.proxy_core, ["haproxy", "-db", "-f", "haproxy.cfg"], port), port)

    def realmgate(self, name: str, toml: str, cores: str = "") -> Server:
        """`toml` may name its listeners as {plain} and {tls}."""
        port, tls, admin = free_port(), free_port(), free_port()
        text = toml.replace("{plain}", f"http://127.0.0.1:{port}").replace("{tls}", f"https://127.0.0.1:{tls}")
        usual = f"[audit]\npath = '{name}.audit'\n[admin]\nlisten = 'http://127.0.0.1:{admin}'\n"
        (self.folder / f"{name}.toml").write_text(f"realm = '{REALM}'\n{text}\n{usual}")
        pid = self.start(name, cores or self.proxy_core, [self.binary, "serve", "-c", f"{name}.toml"], admin)
        return Server(pid, port, tls, admin)

    def gateway(
        self,
        name: str,
        site: str = "",
        rules: int = 0,
        cores: str = "",
        threads: int = 0,
        tables: str = "",
        backend: str = "",
    ) -> Server:
        """Without `threads`, the gateway starts one for each of its cores."""
        backend = f"backend = '{backend or f'http://127.0.0.1:{self.backend}'}'"
        routes = "".join(f"[[site.route]]\npath = '/sites/{n or 'a'}'\napps = '{APP}'\n" for n in range(rules))
        others = "".join(
            f"[[site]]\nhosts = 's{n}.example.test'\n{backend}\n[[app]]\nid = 'a{n}'\n"
            f"[[issuer]]\nid = 'i{n}'\ncertificates = 'issuer.cer'\n"
            for n in range(rules)
        )
        toml = f"""listen = ['{{plain}}', '{{tls}}']\n[[tls]]\ncertificate = 'tls.cer'\nkey = 'tls.key'
            [[site]]\nhosts = '{HOST}'\n{backend}\n{site}\n{routes}\n{others}\n{SIGNER}
            [[issuer]]\nid = '{ISSUER}'\ncertificates = 'issuer.cer'\napps = '{APP}'
            [block]\nusers = {[f"user{n}@example.test" for n in range(rules * 100)]}\n{tables}"""
        return self.realmgate(name, f"threads = {threads}\n{toml}" if threads else toml, cores)

    def sharing_gateway(self) -> Server:
        """With a store, and a rate that the load never reaches."""
        port = free_port()
        command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
        self.start("store", self.load_cores, command, port)
        tables = f"[store]\nurl = 'redis://127.0.0.1:{port}'\n[[app]]\nid = '{APP}'\nrate = '500000/s'"
        return self.gateway("shared-rate", tables=tables)

    def tracing_gateway(self) -> Server:
        """The backend stands in for the collector, since it answers any request with 200."""
        return self.gateway("traces", tables=f"[traces]\nendpoint = 'http://127.0.0.1:{self.backend}'\nsample = 0.01")

    def outbound(self) -> Server:
        target = f"target = 'http://127.0.0.1:{self.backend}'\nrealm = '{REALM}'\nprincipal = 'sharepoint'"
        return self.realmgate("outbound", f"{SIGNER}[[outbound]]\n{ROLE}{target}\nsecret = '{SECRET}'")

    def token_service(self) -> Server:
        client = f"[[token_service.client]]\nid = '{APP}'\nhosts = '{HOST}'\nsecrets = '{SECRET}'"
        return self.realmgate("service", f"{SIGNER}[token_service]\n{ROLE}url = '{{plain}}'\n{client}")

    def broker(self) -> Server:
        subprocess.run([self.binary, "broker", "sealing-key", self.folder / "seal"], check=True, capture_output=True)
        hashed = subprocess.check_output([self.binary, "broker", "hash-password"], input=SECRET, text=True).strip()
        user = f"[[user]]\nupn = 'jane@example.test'\npassword_hash = '{hashed}'"
        (self.folder / "directory").write_text(f"[[device]]\ncertificate = 'device.cer'\n{user}")
        broker = f"[broker]\n{ROLE}issuer = '{{plain}}'\nsealing_keys = 'seal'\ndirectory = 'directory'"
        return self.realmgate("broker", f"{SIGNER}{broker}\n[[broker.resource]]\nid = '{HOST}'\nclients = '{APP}'")


SIGNER = f"[[signer]]\nname = 'own'\nkey = 'own.key'\ncertificate = 'own.cer'\nissuer = '{APP}'\napp = '{APP}'\n"
ROLE = "listen = '{plain}'\nsigner = 'own'\n"
