"""Keys and tokens, written without the product's own minting."""

import asyncio
import base64
import json
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa

REALM = "6f1c2b9e-3d54-4a7b-9c10-8e2f5a7d4b61"
HOST = "sp.example.test"
AUDIENCE = f"00000003-0000-0ff1-ce00-000000000000/{HOST}@{REALM}"
# One issuer's keys are in a file, and the other publishes its own.
FILED = "a11ce5ed-0b5e-4c0d-8e11-5d1ab1e0f00d"
PUBLISHED = "b0b5ca1e-7c1d-4f2a-9b33-2e4d6f8a0c11"
APPS = [f"d2f8c6a1-7b39-4e52-b0a4-19c3e5d7f86{digit}" for digit in range(4)]
RATED_APP = "d2f8c6a1-7b39-4e52-b0a4-19c3e5d7f86e"
NOISY_APP = "d2f8c6a1-7b39-4e52-b0a4-19c3e5d7f86f"


def b64(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def message(header: dict[str, object], claims: dict[str, object]) -> str:
    now = int(time.time())
    parts = {"typ": "JWT", **header}, {"aud": AUDIENCE, "nbf": now - 60, "exp": now + 43200, **claims}
    return ".".join(b64(json.dumps(part).encode()) for part in parts)


@dataclass(frozen=True)
class Caller:
    """A token, and the identity that its sender means by it."""

    token: str
    issuer: str
    app: str
    user: str | None


class Key:
    def __init__(self, name: Path, issuer: str) -> None:
        private = serialization.load_pem_private_key(name.with_suffix(".key").read_bytes(), None)
        assert isinstance(private, rsa.RSAPrivateKey)
        self.private, self.issuer = private, issuer
        self.pem = name.with_suffix(".cer").read_text()
        certificate = x509.load_pem_x509_certificate(self.pem.encode())
        self.der = certificate.public_bytes(serialization.Encoding.DER)
        self.x5t = b64(certificate.fingerprint(hashes.SHA1()))
        self.actors: dict[tuple[str, str], str] = {}

    def actor(self, app: str, x5t: str) -> str:
        """One token serves all of an app's users, which is where a cache could mix them up."""
        if (app, x5t) not in self.actors:
            names = {"iss": f"{self.issuer}@{REALM}", "nameid": f"{app}@{REALM}"}
            text = message({"alg": "RS256", "x5t": x5t}, {**names, "trustedfordelegation": "true"})
            signature = self.private.sign(text.encode(), padding.PKCS1v15(), hashes.SHA256())
            self.actors[app, x5t] = f"{text}.{b64(signature)}"
        return self.actors[app, x5t]

    def caller(self, user: str | None, app: str = APPS[0], posing_as: "Key | None" = None) -> Caller:
        return wrap(self.actor(app, (posing_as or self).x5t), self.issuer, app, user)

    def tampered(self, user: str | None) -> Caller:
        """Another app's claims under a signature that the gateway has in its cache."""
        claims, signed = (self.actor(app, self.x5t).rpartition(".") for app in APPS[:2])
        return wrap(f"{claims[0]}.{signed[2]}", self.issuer, APPS[0], user)


def wrap(actor: str, issuer: str, app: str, user: str | None) -> Caller:
    claims: dict[str, object] = {"iss": f"{app}@{REALM}", "nameid": user, "actortoken": actor}
    return Caller(message({"alg": "none"}, claims) + "." if user else actor, issuer, app, user)


class Keyring:
    """What the users sign with at this moment."""

    def __init__(self, binary: Path, folder: Path) -> None:
        self.binary, self.folder, self.made = binary, folder, 0
        self.current: dict[str, Key] = {}
        # Every replica has been seen to refuse these.
        self.withdrawn: list[Key] = []

    async def make(self, issuer: str) -> Key:
        self.made += 1
        name = self.folder / f"key-{self.made}"
        await asyncio.to_thread(lambda: subprocess.run([self.binary, "keygen", name], check=True, capture_output=True))
        return Key(name, issuer)
