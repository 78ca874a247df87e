"""A scratch Active Directory domain on loopback: Samba's controller, and an Apache that knows only Kerberos.

Usage: domain.py

It prints one line of JSON that describes the domain, and runs until its input ends. It needs root. Each run has a
loopback address of its own, since a controller's ports are fixed.
"""

import base64
import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

REALM = "EXAMPLE.TEST"
BASE = "DC=example,DC=test"
SPN = "HTTP/sp.example.test"
# Registered, and not among those that the gateway may delegate to.
CLOSED_SPN = "HTTP/closed.example.test"
WEB_PORT = 8080
NORMAL_ACCOUNT = 0x200
PASSWORD_NEVER_EXPIRES = 0x10000
TRUSTED_FOR_PROTOCOL_TRANSITION = 0x1000000
AES_ONLY = 24


def quietly(*command: str | Path, stdin: str = "") -> str:
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"{command[0]} failed: {done.stdout[-1000:]}{done.stderr[-1000:]}")
    return done.stdout


@dataclass
class Domain:
    folder: Path
    address: str
    password: str

    @property
    def smb_conf(self) -> Path:
        return self.folder / "etc/smb.conf"

    @property
    def database(self) -> Path:
        return self.folder / "private/sam.ldb"

    def change(self, ldif: str, *options: str) -> None:
        quietly("ldbmodify", f"--configfile={self.smb_conf}", "-H", self.database, *options, stdin=ldif)

    def provision(self) -> None:
        subject = ["-subj", "/CN=dc", "-addext", "subjectAltName=IP:127.0.0.1,IP:" + self.address]
        files = ["-keyout", str(self.folder / "dc.key"), "-out", str(self.folder / "dc.cer")]
        leaf = ["-addext", "basicConstraints=CA:FALSE"]
        quietly("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *subject, *leaf, *files)
        settings = {
            "server services": "ldap kdc",
            "interfaces": f"{self.address}/8",
            "bind interfaces only": "yes",
            "pid directory": self.folder,
            "ncalrpc dir": self.folder / "ncalrpc",
            "log file": self.folder / "samba.log",
            "tls keyfile": self.folder / "dc.key",
            "tls certfile": self.folder / "dc.cer",
        }
        quietly(
            *("samba-tool", "domain", "provision", "--configfile=/dev/null", f"--targetdir={self.folder}"),
            *(f"--realm={REALM}", "--domain=EXAMPLE", "--host-name=dc", f"--host-ip={self.address}"),
            *("--dns-backend=NONE", f"--adminpass={self.password}"),
            *(f"--option={name}={value}" for name, value in settings.items()),
        )
        self.smb_conf.write_text(self.smb_conf.read_text().replace("[global]", "[global]\n\ttls cafile ="))
        self.change(f"dn: {BASE}\nchangetype: modify\nreplace: lockoutThreshold\nlockoutThreshold: 3\n")

    def extend_schema(self) -> None:
        """Adds the attribute for the keys of devices and users, which Samba's schema lacks, as a string."""
        schema = f"CN=Schema,CN=Configuration,{BASE}"
        allowed = "--option=dsdb:schema update allowed=true"
        self.change(
            f"dn: CN=Key-Link,{schema}\nchangetype: add\nobjectClass: attributeSchema\n"
            "attributeID: 1.2.840.113556.1.4.2328\n"
            "lDAPDisplayName: msDS-KeyCredentialLink\nattributeSyntax: 2.5.5.12\noMSyntax: 64\nisSingleValued: FALSE\n",
            allowed,
        )
        addition = "changetype: modify\nadd: mayContain\nmayContain: msDS-KeyCredentialLink\n\n"
        self.change("".join(f"dn: CN={name},{schema}\n{addition}" for name in ("User", "ms-DS-Device")), allowed)
        self.change(f"dn: CN=RegisteredDevices,{BASE}\nchangetype: add\nobjectClass: msDS-DeviceContainer\n")

    def add_service(self, name: str, flags: int, attributes: str, principal: str) -> None:
        """Adds an account, and writes NAME.keytab."""
        password = base64.b64encode(f'"{self.password}"'.encode("utf-16-le")).decode()
        self.change(
            f"dn: CN={name},CN=Users,{BASE}\nchangetype: add\nobjectClass: user\nsAMAccountName: {name}\n"
            f"unicodePwd:: {password}\nuserAccountControl: {NORMAL_ACCOUNT | PASSWORD_NEVER_EXPIRES | flags}\n"
            f"msDS-SupportedEncryptionTypes: {AES_ONLY}\n{attributes}\n"
        )
        keytab = self.folder / f"{name}.keytab"
        quietly("samba-tool", "domain", "exportkeytab", keytab, f"--principal={principal}", "-s", self.smb_conf)

    def add_services(self) -> None:
        own = f"servicePrincipalName: HTTP/gateway.example.test\nmsDS-AllowedToDelegateTo: {SPN}"
        self.add_service("gateway", TRUSTED_FOR_PROTOCOL_TRANSITION, own, "gateway")
        self.add_service("web", 0, f"servicePrincipalName: {SPN}\nservicePrincipalName: {CLOSED_SPN}", SPN)
        (self.folder / "krb5.conf").write_text(
            f"[libdefaults]\ndefault_realm = {REALM}\ndns_lookup_kdc = false\nrdns = false\nudp_preference_limit = 1\n"
            f"dns_canonicalize_hostname = false\nforwardable = true\n[realms]\n{REALM} = {{\nkdc = {self.address}\n}}\n"
        )

    def configure_apache(self) -> None:
        """/_api/each wants a token in every request, /_api/kept keeps a login as IIS does, and /_api/open has none."""
        pages = self.folder / "pages/_api"
        pages.mkdir(parents=True)
        for name in "each", "kept", "open":
            (pages / name).write_text("{}")
        shutil.chown(self.folder / "web.keytab", "www-data")
        modules = "mpm_event", "authn_core", "authz_core", "authz_user", "auth_gssapi", "headers"
        login = (
            f"AuthType GSSAPI\nAuthName domain\nRequire valid-user\nGssapiCredStore keytab:{self.folder}/web.keytab\n"
            'GssapiCredStore rcache:none:\nHeader always set X-User "expr=%{REMOTE_USER}"\n'
        )
        (self.folder / "apache.conf").write_text(
            "".join(f"LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so\n" for name in modules)
            + f"ServerName sp.example.test\nListen {self.address}:{WEB_PORT}\nUser www-data\nGroup www-data\n"
            f"ServerRoot {self.folder}\nDefaultRuntimeDir .\nPidFile apache.pid\nErrorLog apache.log\n"
            "DocumentRoot pages\nMaxKeepAliveRequests 0\nKeepAliveTimeout 100\nMinSpareThreads 150\n"
            f"<Location /_api/each>\n{login}</Location>\n"
            f"<Location /_api/kept>\n{login}GssapiConnectionBound On\nGssapiSignalPersistentAuth On\n</Location>\n"
        )

    def start(self, stack: ExitStack, port: int, *command: str | Path) -> None:
        log = stack.enter_context((self.folder / f"{port}.log").open("w"))
        environment = {**os.environ, "KRB5_CONFIG": str(self.folder / "krb5.conf")}
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=log, stderr=log, env=environment, start_new_session=True
        )
        stack.callback(process.wait)
        stack.callback(process.terminate)
        self.await_port(port, process)

    def await_port(self, port: int, process: subprocess.Popen[bytes] | None = None) -> None:
        for _ in range(1200):
            with socket.socket() as probe:
                if probe.connect_ex((self.address, port)) == 0:
                    return
            if process and process.poll() is not None:
                break
            time.sleep(0.05)
        logs = "".join(log.read_text() for log in self.folder.glob("*.log"))
        raise SystemExit(f"Nothing listens on port {port}: {logs}")


@contextmanager
def running() -> Iterator[Domain]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        address = ".".join(["127", *(str(1 + secrets.randbelow(250)) for _ in range(3))])
        domain = Domain(folder, address, f"Xy-7{secrets.token_hex(12)}")
        domain.provision()
        domain.extend_schema()
        domain.add_services()
        domain.configure_apache()
        domain.start(stack, 636, "samba", "--foreground", "--no-process-group", "-M", "single", "-s", domain.smb_conf)
        domain.await_port(88)
        domain.start(stack, WEB_PORT, "apache2", "-DFOREGROUND", "-f", folder / "apache.conf")
        yield domain


def main() -> None:
    with running() as domain:
        description = {"folder": str(domain.folder), "address": domain.address, "password": domain.password}
        print(json.dumps(description), flush=True)
        sys.stdin.read()


if __name__ == "__main__":
    main()
