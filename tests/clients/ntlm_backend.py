"""A backend that signs connections in with real NTLM, as IIS does, and answers with the user's name.

The accounts are in the file that NTLM_USER_FILE names. It prints its port, and serves until it is ended.
"""

import base64
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import loopback  # noqa: F401
import spnego
from spnego.exceptions import SpnegoError


class Handler(BaseHTTPRequestHandler):
    """One instance serves one connection, so the login lasts as long as that does."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    context = None
    user = None

    def do_GET(self):
        length = len(self.rfile.read(int(self.headers.get("Content-Length", 0))))
        scheme, _, value = self.headers.get("Authorization", "").partition(" ")
        challenge = self.step(base64.b64decode(value)) if scheme == "NTLM" else "NTLM"
        body = f"{self.user} {length}\n".encode() if self.user else b""
        self.send_response(200 if self.user else 401)
        if not self.user:
            self.send_header("WWW-Authenticate", challenge)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_POST = do_GET

    def step(self, message):
        is_first = message[8:9] == b"\x01"
        if is_first or self.context is None:
            self.context = spnego.server(protocol="ntlm", options=spnego.NegotiateOptions.use_ntlm)
        self.user = None
        try:
            answer = self.context.step(message)
        except (SpnegoError, ValueError):
            self.context = None
            return "NTLM"
        if self.context.complete:
            self.user, self.context = self.context.client_principal, None
        return f"NTLM {base64.b64encode(answer).decode()}" if answer else "NTLM"

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    request_queue_size = 128


server = Server(("127.0.0.1", 0), Handler)
print(server.server_port, flush=True)
server.serve_forever()
