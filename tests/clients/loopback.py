"""Importing this holds the process's sockets to loopback: some clients have Microsoft's hosts built in."""

import sys

ALLOWED = {"127.0.0.1", "::1", "localhost"}


def guard(event, args):
    if event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = args[0]
    elif event in ("socket.connect", "socket.sendto") and isinstance(args[1], tuple):
        host = args[1][0]
    else:
        return
    if host not in ALLOWED:
        raise PermissionError(f"a test client tried to reach {host}")


sys.addaudithook(guard)
