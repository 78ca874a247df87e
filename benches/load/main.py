"""The load test behind `make bench`. docs/performance.md has the method."""

import argparse
import os
import re
import resource
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from statistics import median

from fixtures import APP, SECRET, Key, client_credentials, process_query, prt_exchange, request, save, sid, user_token
from measure import Workload
from people import DOMAIN_WORKLOADS, People
from servers import Farm, Server

USERS = 5000
# More than the signature cache holds, so that each has left it before its next turn.
FIRST_SEEN = 20000
# Held rates are given as shares of half of HAProxy's top rate.
LIGHT_LOAD = 0.5
HEADLINE, NGINX, HAPROXY = "5,000 users", "nginx", "HAProxy"


def workloads(farm: Farm, cores: list[str], only: str) -> list[Workload]:
    folder = farm.folder
    for name in "issuer", "own", "tls", "device":
        subprocess.run([farm.binary, "keygen", folder / name], check=True, capture_output=True)
    issuer = Key(folder / "issuer")
    (folder / "issuer.pub").write_bytes(issuer.public_pem)
    actors = [issuer.actor(number) for number in range(FIRST_SEEN)]
    user, forged = user_token(actors[0], 0), user_token(Key(folder / "own").actor(x5t=issuer.x5t), 0)

    def file(name: str, *requests: str) -> Path:
        return save(folder / f"{name}.requests", requests)

    def users(count: int, tokens: int = 1) -> Path:
        return file(f"{count}-{tokens}", *(request(user_token(actors[n % tokens], n)) for n in range(count)))

    app, headline = file("app", request(actors[0])), users(USERS)
    down, up = file("down", request(user, "/_api/big")), file("up", request(user, "/_api/up", "x" * (1 << 20)))
    posts = file("posts", *(process_query(user_token(actors[0], n)) for n in range(USERS)))
    callers = file("callers", *(request(SECRET, more=f"X-Realmgate-User: {sid(n)}\r\n") for n in range(USERS)))
    gate, nginx, haproxy, both = farm.gateway("gate"), farm.nginx("nginx"), farm.haproxy(), (NGINX, HAPROXY)
    # A server of its own, where a workload would show in another's peak memory.
    tls, bodies, crowd, many = (farm.gateway(name) for name in ("tls", "bodies", "crowd", "many"))
    other_nginx, broker = farm.nginx("other-nginx"), farm.broker()
    minting = farm.gateway("mint", f"identity = 'mint'\nsigner = 'own'\nmint_apps = '{APP}'")
    asserting = farm.gateway("assertion", "identity = 'assertion'\nsigner = 'own'")
    half_forged = file("forged", request(user), request(forged))
    exchange = file("prt", prt_exchange(broker.port, Key(folder / "device")))
    two_threads = [("two threads", farm.gateway("two", cores=",".join(cores[:2])))] if len(cores) >= 4 else []
    return [
        Workload(NGINX, nginx, headline),
        Workload(HEADLINE, gate, headline, both),
        Workload(HAPROXY, haproxy, app, (NGINX,)),
        Workload("first-seen tokens", farm.gateway("first"), users(FIRST_SEEN, FIRST_SEEN), both, first_seen=True),
        Workload("one app-only token", gate, app, both),
        Workload("anonymous challenges", gate, file("anonymous", request("")), (NGINX,), refused=(1, "no_token")),
        Workload("half bad signatures", gate, half_forged, (HEADLINE,), refused=(0.5, "bad_signature")),
        Workload("outbound", farm.outbound(), callers, (HEADLINE,)),
        Workload("mint", minting, headline, (HEADLINE,)),
        Workload("assertion", asserting, headline, (HEADLINE,), warm_up=5),
        Workload("50,000 users", gate, users(USERS * 10), (HEADLINE,)),
        Workload("500 actor tokens", many, users(USERS, USERS // 10), (HEADLINE,)),
        Workload("5,000 actor tokens", many, users(USERS, USERS), ("500 actor tokens",)),
        Workload("100 of each rule", farm.gateway("rules", rules=100), headline, (HEADLINE,)),
        Workload("1,000 of each rule", farm.gateway("more-rules", rules=1000), headline, ("100 of each rule",)),
        Workload("shared rate", farm.sharing_gateway(), headline, (HEADLINE,)),
        Workload("traces at 1%", farm.tracing_gateway(), headline, (HEADLINE,)),
        *with_domain(farm, actors[0], only),
        *(Workload(name, server, headline, (HEADLINE,)) for name, server in two_threads),
        *beside_nginx("small POSTs", Workload("", gate, posts), nginx),
        *beside_nginx("TLS, HTTP/1.1", Workload("", tls, headline, tls=True), other_nginx),
        *beside_nginx("TLS, HTTP/2", Workload("", tls, user, connections=8, tls=True), other_nginx),
        *beside_nginx("1 MiB down", Workload("", bodies, down), other_nginx),
        *beside_nginx("1 MiB up", Workload("", bodies, up), other_nginx),
        *beside_nginx("1,000 connections", Workload("", crowd, headline, connections=1000), other_nginx),
        Workload("held rate, nginx", nginx, user, hold=1),
        Workload("held rate, HAProxy", haproxy, actors[0], hold=1),
        Workload("held rate", gate, user, hold=1),
        *thread_comparison(farm, cores, user),
        Workload("token service", farm.token_service(), file("service", client_credentials()), signatures=1),
        Workload("PRT exchanges", broker, exchange, signatures=2),
    ]


def with_domain(farm: Farm, actor: str, only: str) -> list[Workload]:
    """A domain takes minutes to fill, so it is started only for workloads that will run."""
    if not any(re.search(only, name) for name in DOMAIN_WORKLOADS):
        return []
    if os.geteuid() != 0:
        print("The workloads with a domain are left out: its controller needs root.", file=sys.stderr)
        return []
    people = People(farm, actor)
    return [people.lookup(USERS, HEADLINE), *people.kerberos(HEADLINE)]


def beside_nginx(name: str, ours: Workload, nginx: Server) -> list[Workload]:
    theirs = replace(ours, name=f"{name}, nginx", server=nginx, samples=[])
    return [theirs, replace(ours, name=name, against=(theirs.name,))]


def thread_comparison(farm: Farm, cores: list[str], token: str) -> list[Workload]:
    """One thread against two, on the same two cores and at the same rate, which is light so that neither is full.

    Two cores cannot show that throughput scales. They can show that a second thread adds no CPU to a request.
    """
    both_cores = ",".join(cores[:2])
    one = farm.gateway("one-thread", cores=both_cores, threads=1)
    two = farm.gateway("two-threads", cores=both_cores, threads=2)
    baseline = Workload("light load, one thread", one, token, hold=LIGHT_LOAD)
    return [baseline, Workload("light load, two threads", two, token, (baseline.name,), hold=LIGHT_LOAD)]


def bare_rsa(program: str, core: str) -> float:
    return float(subprocess.check_output(["taskset", "-c", core, program]))


def spread(ratios: list[float]) -> str:
    return f"{median(ratios):.2f} ({min(ratios):.2f}–{max(ratios):.2f})"


def print_table(chosen: list[Workload]) -> None:
    by_name = {workload.name: workload for workload in chosen}
    print("| Workload | CPU µs | Requests/s | Peak MiB | Ratio: median (least–most) |\n|---|--:|--:|--:|---|")
    for workload in chosen:
        samples = workload.samples
        notes = [
            f"{spread([a.cpu_us / b.cpu_us for a, b in zip(samples, by_name[name].samples, strict=True)])} of {name}"
            for name in workload.against
            if name in by_name
        ]
        if workload.signatures:
            shares = [sample.rate * workload.signatures / sample.bare_rsa for sample in samples]
            notes.append(f"{spread(shares)} of the bare RSA rate, {median(s.bare_rsa for s in samples):,.0f}/s")
        if workload.hold:
            p50, p99 = median(s.p50_ms for s in samples), [s.p99_ms for s in samples]
            notes.append(f"p50 {p50:.2f} ms, p99 {spread(p99)} ms")
        cpu, rate, peak = median(s.cpu_us for s in samples), median(s.rate for s in samples), workload.server.peak_mib()
        print(f"| {workload.name} | {cpu:,.1f} | {rate:,.0f} | {peak:.0f} | {'; '.join(notes)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", help="a release build of realmgate")
    parser.add_argument("rsa", help="the program built from benches/rsa.rs")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--seconds", type=int, default=2)
    parser.add_argument("--only", default="", help="a regular expression for the workloads' names")
    args = parser.parse_args()
    cores = [str(core) for core in sorted(os.sched_getaffinity(0))]
    if len(cores) < 2:
        raise SystemExit("The benchmark needs two cores: one for the proxy, and one for the load.")
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    load_cores = ",".join(cores[2:4]) if len(cores) >= 4 else cores[1]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        farm = Farm(stack, folder, os.path.abspath(args.binary), cores[0], load_cores)
        everything = workloads(farm, cores, args.only)
        top_rate = next(w for w in everything if w.name == HAPROXY).run(load_cores, args.seconds, folder).rate
        chosen = [w for w in everything if re.search(args.only, w.name)]
        for workload in chosen:
            workload.hold *= top_rate / 2
            workload.run(load_cores, 1, folder)
        for number in range(args.rounds):
            print(f"round {number + 1} of {args.rounds}", file=sys.stderr)
            for workload in chosen:
                if workload.warm_up:
                    workload.run(load_cores, workload.warm_up, folder)
                before = bare_rsa(args.rsa, cores[0]) if workload.signatures else 0
                workload.samples.append(workload.run(load_cores, args.seconds, folder))
                if workload.signatures:
                    workload.samples[-1].bare_rsa = (before + bare_rsa(args.rsa, cores[0])) / 2
        print_table(chosen)


if __name__ == "__main__":
    main()
