"""A TLS backend that signs users in as IIS does with Extended Protection: bound to its certificate, and kept with
the connection. It prints its port. Arguments: certificate, key, and the certificate that it expects bindings for."""

import base64
import hashlib
import ssl
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import gssapi

CHANNEL_BOUND = 2048
certificate, key, bound_to = sys.argv[1:]
digest = hashlib.sha256(ssl.PEM_cert_to_DER_cert(Path(bound_to).read_text())).digest()
bindings = gssapi.raw.ChannelBindings(application_data=b"tls-server-end-point:" + digest)


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    user = None

    def sign_in(self, token):
        self.user = None
        try:
            accepted = gssapi.raw.accept_sec_context(base64.b64decode(token), channel_bindings=bindings)
        except gssapi.raw.GSSError:
            return {}
        if not int(accepted.flags) & CHANNEL_BOUND:
            return {}
        self.user = gssapi.raw.display_name(accepted.initiator_name).name.decode()
        proof = accepted.token[:-4] + b"fake" if "forged" in self.path else accepted.token
        return {"WWW-Authenticate": f"Negotiate {base64.b64encode(proof).decode()}", "Persistent-Auth": "true"}

    def answer(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        scheme, _, token = self.headers.get("Authorization", "").partition(" ")
        headers = self.sign_in(token) if scheme == "Negotiate" else {}
        status = 200 if self.user or "public" in self.path else 401
        if "denied" in self.path:
            status = 401
        self.send_response(status)
        seen = {"X-User": self.user or "", "X-Token": scheme, "X-Connection": self.client_address[1]}
        login = {"WWW-Authenticate": "Negotiate"} if status == 401 else {"Set-Cookie": "FedAuth=secret; HttpOnly"}
        for name, value in {**login, **headers, **seen, "Content-Length": 0}.items():
            self.send_header(name, value)
        self.end_headers()
        if "forget" in self.path:
            self.user = None

    do_GET = do_POST = answer

    def log_message(self, *_):
        pass


server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
context.load_cert_chain(certificate, key)
server.socket = context.wrap_socket(server.socket, server_side=True)
print(server.server_port, flush=True)
server.serve_forever()
