"""Verifies an outer token's actor with PyJWT. Arguments: the certificate and the audience. The token comes on stdin."""

import sys
from pathlib import Path

import jwt
from cryptography import x509

key = x509.load_pem_x509_certificate(Path(sys.argv[1]).read_bytes()).public_key()
outer = jwt.decode(sys.stdin.read().strip(), options={"verify_signature": False})
actor = jwt.decode(
    outer["actortoken"], key, algorithms=["RS256"], audience=sys.argv[2], options={"require": ["nbf", "exp", "iss"]}
)
print(actor["nameid"], "for", outer["nameid"])
