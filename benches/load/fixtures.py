"""Keys, tokens and requests for the load test."""

import base64
import hashlib
import hmac
import json
import time
import urllib.parse
import urllib.request
from collections.abc import Iterable
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa

REALM = "6f1c2b9e-3d54-4a7b-9c10-8e2f5a7d4b61"
ISSUER = "a11ce5ed-0b5e-4c0d-8e11-5d1ab1e0f00d"
APP = "d2f8c6a1-7b39-4e52-b0a4-19c3e5d7f860"
HOST = "sp.example.test"
AUDIENCE = f"00000003-0000-0ff1-ce00-000000000000/{HOST}@{REALM}"
PATH = "/sites/a/_api/web/lists"
SECRET = "a-secret-for-this-benchmark-alone"
JWT_BEARER = "urn:ietf:params:oauth:grant-type:jwt-bearer"
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def b64(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def message(header: dict[str, object], claims: dict[str, object]) -> str:
    return ".".join(b64(json.dumps(part, separators=(",", ":")).encode()) for part in (header, claims))


def times() -> dict[str, object]:
    return {"nbf": int(time.time()) - 60, "exp": int(time.time()) + 43200}


class Key:
    """NAME.key and NAME.cer, as `realmgate keygen` wrote them."""

    def __init__(self, name: Path) -> None:
        private = serialization.load_pem_private_key(name.with_suffix(".key").read_bytes(), None)
        assert isinstance(private, rsa.RSAPrivateKey)
        self.private = private
        self.certificate = x509.load_pem_x509_certificate(name.with_suffix(".cer").read_bytes())
        self.x5t = b64(self.certificate.fingerprint(hashes.SHA1()))
        public = private.public_key()
        self.public_pem = public.public_bytes(
            serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
        )

    def sign(self, claims: dict[str, object], **header: object) -> str:
        text = message({"typ": "JWT", "alg": "RS256", **header}, claims)
        return f"{text}.{b64(self.private.sign(text.encode(), padding.PKCS1v15(), hashes.SHA256()))}"

    def actor(self, number: int = 0, x5t: str | None = None) -> str:
        names = {"aud": AUDIENCE, "iss": f"{ISSUER}@{REALM}", "nameid": f"{APP}@{REALM}"}
        return self.sign({**names, **times(), "trustedfordelegation": "true", "jti": number}, x5t=x5t or self.x5t)


def sid(number: int) -> str:
    return f"s-1-5-21-2718281828-3141592653-1618033988-{number + 1000}"


def user_token(actor: str, who: int | str) -> str:
    """`who` is a name, or the number of a made-up SID."""
    name = sid(who) if isinstance(who, int) else who
    user = {"nameid": name, "nii": "urn:office:idp:activedirectory", "actortoken": actor}
    return message({"typ": "JWT", "alg": "none"}, {"aud": AUDIENCE, "iss": f"{APP}@{REALM}", **times(), **user}) + "."


def request(token: str, path: str = PATH, body: str = "", more: str = "") -> str:
    head = f"Host: {HOST}\r\nAccept: application/json\r\nAuthorization: Bearer {token}\r\n{more}"
    if body:
        return f"POST {path} HTTP/1.1\r\n{head}Content-Length: {len(body)}\r\n\r\n{body}"
    return f"GET {path} HTTP/1.1\r\n{head}\r\n"


def process_query(token: str) -> str:
    """A CSOM request that reads the current web's title. Its body is about 600 bytes."""
    body = (
        '<Request AddExpandoFieldTypeSuffix="true" SchemaVersion="15.0.0.0" LibraryVersion="16.0.0.0" '
        'ApplicationName=".NET Library" xmlns="http://schemas.microsoft.com/sharepoint/clientquery/2009">'
        '<Actions><ObjectPath Id="2" ObjectPathId="1" /><ObjectPath Id="4" ObjectPathId="3" />'
        '<Query Id="5" ObjectPathId="3"><Query SelectAllProperties="false"><Properties>'
        '<Property Name="Title" ScalarProperty="true" /></Properties></Query></Query></Actions>'
        '<ObjectPaths><StaticProperty Id="1" TypeId="{3747adcd-a3c3-41b9-bfab-4a64dd2f1e0a}" Name="Current" />'
        '<Property Id="3" ParentId="1" Name="Web" /></ObjectPaths></Request>'
    )
    return request(token, "/sites/a/_vti_bin/client.svc/ProcessQuery", body, "Content-Type: text/xml\r\n")


def save(path: Path, requests: Iterable[str]) -> Path:
    path.write_text("\0".join(requests), newline="")
    return path


def client_credentials() -> str:
    form = {"grant_type": "client_credentials", "client_id": f"{APP}@{REALM}", "client_secret": SECRET}
    return request("", "/tokens/OAuth/2", urllib.parse.urlencode({**form, "resource": AUDIENCE}))


def prt_exchange(port: int, device: Key) -> str:
    """Signs in, and returns a request that trades the PRT for an access token and an ID token."""

    def post(**form: str) -> dict[str, str]:
        with DIRECT.open(f"http://127.0.0.1:{port}/oauth2/token", urllib.parse.urlencode(form).encode()) as reply:
            return dict(json.load(reply))

    sign_in: dict[str, object] = {
        "client_id": "38aa3b87-a06d-4817-b275-7a316988d93b",
        "scope": "aza openid",
        "request_nonce": post(grant_type="srv_challenge")["Nonce"],
        "grant_type": "password",
        "username": "jane@example.test",
        "password": SECRET,
    }
    x5c = base64.b64encode(device.certificate.public_bytes(serialization.Encoding.DER)).decode()
    prt = post(grant_type=JWT_BEARER, request=device.sign(sign_in, x5c=[x5c]))
    wrapped = base64.urlsafe_b64decode(prt["session_key_jwe"].split(".")[1] + "==")
    session_key = device.private.decrypt(wrapped, padding.OAEP(padding.MGF1(hashes.SHA1()), hashes.SHA1(), None))
    ctx, now = bytes(24), int(time.time())
    key = hmac.digest(session_key, b"\0\0\0\1AzureAD-SecureConversation\0" + ctx + b"\0\0\1\0", hashlib.sha256)
    wish = {"grant_type": "refresh_token", "refresh_token": prt["refresh_token"], "client_id": APP, "scope": "openid"}
    text = message({"alg": "HS256", "ctx": b64(ctx)}, {**wish, "resource": HOST, "iat": now, "exp": now + 7200})
    signed = f"{text}.{b64(hmac.digest(key, text.encode(), hashlib.sha256))}"
    return request("", "/oauth2/token", urllib.parse.urlencode({"grant_type": JWT_BEARER, "request": signed}))
