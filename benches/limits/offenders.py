"""Each limit under overload."""

import socket
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

from rig import CLOSED, KIB, MEMORY_CAP, Bench, Gateway, Outcome, good_client, heading, read_status

OFFENDERS = 50
OVERLOAD_TIME = 2
DEADLINE = 1
Offence = Callable[[Gateway], list[Outcome]]


def together(act: Callable[[Gateway, socket.socket], int]) -> Offence:
    def one(gateway: Gateway) -> Outcome:
        start = time.monotonic()
        with gateway.connect() as peer:
            return act(gateway, peer), time.monotonic() - start

    def offence(gateway: Gateway) -> list[Outcome]:
        with ThreadPoolExecutor(OFFENDERS) as pool:
            return list(pool.map(one, [gateway] * OFFENDERS))

    return offence


def sending(request: Callable[[Gateway], bytes]) -> Offence:
    def act(gateway: Gateway, peer: socket.socket) -> int:
        peer.sendall(request(gateway))
        return read_status(peer)

    return together(act)


def drip(_: Gateway, peer: socket.socket) -> int:
    peer.settimeout(DEADLINE / 10)
    peer.sendall(b"GET /")
    for _attempt in range(100):
        with suppress(TimeoutError):
            peer.sendall(b"a")
            return read_status(peer)
    return -1


def sit(gateway: Gateway, peer: socket.socket) -> int:
    assert gateway.ask(peer) == 200
    return read_status(peer)


def crowd(gateway: Gateway) -> list[Outcome]:
    """Ten times the limit of 100, all held open. The good client has one of the seats."""
    outcomes = []
    with ExitStack() as stack:
        for _ in range(999):
            start = time.monotonic()
            peer = stack.enter_context(gateway.connect())
            try:
                status = gateway.ask(peer)
            except ConnectionError:
                status = CLOSED
            outcomes.append((status, time.monotonic() - start))
    refused = [outcome for outcome in outcomes if outcome[0] != 200]
    assert len(refused) >= 900
    return refused


def overload(bench: Bench) -> None:
    heading("Limit", "Refused", "Answer", "Slowest", "Good calls", "Slowest good", "Peak resident")
    post, body, timed = "POST /_api/web", bytes(640 * KIB), f"'{DEADLINE}s'"
    chunks = b"%x\r\n%b\r\n0\r\n\r\n" % (len(body), body)
    cases: list[tuple[str, Offence, set[int]]] = [
        ("token = '2KiB'", sending(lambda g: g.head(token="a" * 20 * KIB)), {431}),
        ("target = '2KiB'", sending(lambda g: g.head("GET /_api/" + "a" * 20 * KIB)), {414}),
        ("headers = '8KiB'", sending(lambda g: g.head(more=f"X: {'a' * 80 * KIB}\r\n")), {431}),
        ("body = '64KiB'", sending(lambda g: g.head(post, f"Content-Length: {len(body)}\r\n") + body), {413}),
        ("body = '64KiB' # chunked", sending(lambda g: g.head(post, "Transfer-Encoding: chunked\r\n") + chunks), {413}),
        ("connections = 100", crowd, {503, CLOSED}),
        (f"header_timeout = {timed}", together(drip), {CLOSED}),
        (f"idle_timeout = {timed}", together(sit), {CLOSED}),
        (f"backend_timeout = {timed}", sending(lambda g: g.head("GET /_api/silent")), {504}),
    ]
    for limit, offence, wanted in cases:
        with bench.gateway(limit, MEMORY_CAP) as gateway:
            with good_client(gateway) as good:
                refused: list[Outcome] = []
                end = time.monotonic() + OVERLOAD_TIME
                while time.monotonic() < end:
                    refused += offence(gateway)
            answers, slowest = {status for status, _ in refused}, max(seconds for _, seconds in refused)
            served = sum(status == 200 for status, _ in good)
            bench.row(
                answers <= wanted and slowest < 1 + DEADLINE * ("timeout" in limit) and served == len(good),
                f"`{limit}`",
                f"{len(refused):,}",
                " or ".join(str(status or "closed") for status in sorted(answers, reverse=True)),
                f"{slowest * 1000:.0f} ms",
                f"{served} of {len(good)}",
                f"{max(seconds for _, seconds in good) * 1000:.0f} ms",
                f"{gateway.memory('VmHWM'):.0f} MiB",
            )
