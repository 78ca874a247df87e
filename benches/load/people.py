"""The workloads that need a domain: cached accounts, cached Kerberos logins, and the caches' bounds."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from pathlib import Path

from fixtures import APP, HOST, request, save, user_token
from measure import Workload
from servers import Farm, Server

PEOPLE = 10_000
# One for each connection of the load, so that each finds its login kept.
KERBEROS_USERS = 64
DOMAIN_WORKLOADS = "cached lookup", "Kerberos, kept login", "Apache, kept login", "Apache, a token each"
BASE = "DC=example,DC=test"
MIB = 1 << 20


class People:
    """A running domain with many users."""

    def __init__(self, farm: Farm, actor: str) -> None:
        self.farm, self.actor = farm, actor
        script = Path(__file__).parents[2] / "tests/domain/domain.py"
        command = ["taskset", "-c", farm.load_cores, sys.executable, str(script)]
        process = farm.stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        assert process.stdin and process.stdout
        farm.stack.callback(process.stdin.close)
        described = json.loads(process.stdout.readline())
        folder = Path(described["folder"])
        self.apache = f"http://{described['address']}:8080"
        self.directory = (
            f"[directory]\nurl = 'ldaps://{described['address']}'\nca = '{folder}/dc.cer'\nbase = '{BASE}'\n"
            f"bind_dn = 'gateway@example.test'\npassword = '{described['password']}'\ncache = '2h'\n"
            f"[[app]]\nid = '{APP}'\ngroups = 'Domain Users'\n"
        )
        os.environ["KRB5_CONFIG"] = str(folder / "krb5.conf")
        os.environ["KRB5_CLIENT_KTNAME"] = str(folder / "gateway.keytab")
        os.environ["KRB5CCNAME"] = "MEMORY:realmgate"
        print(f"adding {PEOPLE:,} users", file=sys.stderr)
        # Enabled, with no password, which would take long to hash, and with no need to change it.
        entry = "dn: CN=u{0},CN=Users,{1}\nobjectClass: user\nsAMAccountName: u{0}\nuserAccountControl: 66080\n"
        entries = "\n".join(entry.format(number, BASE) + "mail: u@example.test\n" for number in range(PEOPLE))
        database = [f"--configfile={folder}/etc/smb.conf", "-H", str(folder / "private/sam.ldb")]
        subprocess.run(["ldbadd", *database], input=entries, text=True, check=True, capture_output=True)
        found = subprocess.check_output(["ldbsearch", *database, "(mail=u@example.test)", "objectSid"], text=True)
        self.sids = [line.split()[1].lower() for line in found.splitlines() if line.startswith("objectSid:")]

    def requests(self, name: str, count: int, path: str) -> Path:
        tokens = (user_token(self.actor, sid) for sid in self.sids[:count])
        return save(self.farm.folder / f"{name}.requests", (request(token, path) for token in tokens))

    def call_as_each(self, server: Server, path: str, count: int) -> None:
        """Has the server cache this many users. A run that ends during a user's first lookup would count as refused."""

        def call(sids: list[str]) -> None:
            connection = HTTPConnection("127.0.0.1", server.port)
            for sid in sids:
                headers = {"Host": HOST, "Authorization": f"Bearer {user_token(self.actor, sid)}"}
                connection.request("GET", path, headers=headers)
                reply = connection.getresponse()
                reply.read()
                if reply.status != 200:
                    raise SystemExit(f"A new user got {reply.status} {reply.getheader('X-Realmgate-Reason')}")

        with ThreadPoolExecutor() as pool:
            list(pool.map(call, (self.sids[start:count:4] for start in range(4))))

    def fill_caches(self, server: Server, path: str) -> None:
        """Calls as every user, and prints the caches' sizes."""
        self.call_as_each(server, path, PEOPLE)
        metrics = server.metrics().items()
        sizes = [f"{name} is {size / MIB:.1f} MiB" for name, size in metrics if "service_cache_bytes" in name]
        print(f"After {PEOPLE:,} users: {', '.join(sizes)}; the process peaked at {server.peak_mib():.0f} MiB.\n")

    def lookup(self, users: int, headline: str) -> Workload:
        server = self.farm.gateway("lookup", "lookup = true", tables=self.directory)
        self.fill_caches(server, "/_api/web")
        return Workload("cached lookup", server, self.requests("lookup", users, "/sites/a/_api/web/lists"), (headline,))

    def kerberos(self, headline: str) -> list[Workload]:
        """Apache is slower than the usual backend, which costs a proxy its batching. So it has its own baseline, and
        the row that is compared with the headline uses it only to sign in."""
        site = f"lookup = true\nidentity = 'kerberos'\nkerberos_apps = '{APP}'"
        tables = f"{self.directory}[kerberos]\nprincipal = 'gateway@EXAMPLE.TEST'"
        self.fill_caches(self.farm.gateway("tickets", site, tables=tables, backend=self.apache), "/_api/each")
        plain = self.farm.gateway("before-apache", backend=self.apache)
        server = self.farm.gateway("kerberos", site, tables=tables, backend=self.apache)
        fast = self.farm.gateway("kept", site, tables=tables, backend=self.farm.backend_with_login(self.apache))
        for signing_in in server, fast:
            self.call_as_each(signing_in, "/_api/kept", KERBEROS_USERS)
        baseline = Workload("Apache, no login", plain, self.requests("open", KERBEROS_USERS, "/_api/open"))
        kept, each = (self.requests(name, KERBEROS_USERS, f"/_api/{name}") for name in ("kept", "each"))
        return [
            Workload("Kerberos, kept login", fast, kept, (headline,), warm_up=1),
            baseline,
            Workload("Apache, kept login", server, kept, (baseline.name,), warm_up=2),
            Workload("Apache, a token each", server, each, (baseline.name,), warm_up=1),
        ]
