"""Writes old.cer: a self-signed X.509 version 1 certificate over issuer.key."""

from pathlib import Path

from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding

INTEGER, BITS, TEXT, TIME, SEQUENCE, SET = 2, 3, 12, 23, 48, 49
SHA256_WITH_RSA = bytes.fromhex("300d06092a864886f70d01010b0500")
COMMON_NAME = bytes.fromhex("0603550403")


def der(tag, body):
    length = bytes([len(body)]) if len(body) < 128 else b"\x82" + len(body).to_bytes(2)
    return bytes([tag]) + length + body


key = serialization.load_pem_private_key(Path("issuer.key").read_bytes(), None)
public = key.public_key().public_bytes(serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo)
name = der(SEQUENCE, der(SET, der(SEQUENCE, COMMON_NAME + der(TEXT, b"127.0.0.1"))))
dates = der(SEQUENCE, der(TIME, b"200101000000Z") + der(TIME, b"490101000000Z"))
body = der(SEQUENCE, der(INTEGER, b"\1") + SHA256_WITH_RSA + name + dates + name + public)
signature = key.sign(body, padding.PKCS1v15(), hashes.SHA256())
Path("old.cer").write_bytes(der(SEQUENCE, body + SHA256_WITH_RSA + der(BITS, b"\0" + signature)))
