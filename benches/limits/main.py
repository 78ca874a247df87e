"""Measures memory and descriptors under load and under floods, and each limit under overload.

Linux only. Everything runs on loopback. Exits 1 if a figure misses its goal.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path

from offenders import overload
from rig import Answerer, Backend, Bench
from sizes import idle, transfers
from sizing import formula
from strangers import floods

NEEDED_FILES = 20_000


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="a release build of realmgate")
    names = "transfers", "idle", "overload", "formula", "floods"
    parser.add_argument("--only", choices=names, help="measure this part alone")
    parser.add_argument("--idle-seconds", type=float, default=10, help="how long the idle connections sit")
    args = parser.parse_args()
    parts: dict[str, Callable[[Bench], None]] = {
        "transfers": transfers,
        "idle": partial(idle, seconds=args.idle_seconds),
        "overload": overload,
        "formula": formula,
        "floods": floods,
    }
    files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if files < NEEDED_FILES:
        parser.error(f"a process may open only {files} files; raise the hard limit")
    resource.setrlimit(resource.RLIMIT_NOFILE, (files, files))
    # The floods' backend has a process of its own, or its thousands of threads would hold up the good caller's.
    flooded = Backend(("127.0.0.1", 0), Answerer)
    multiprocessing.get_context("fork").Process(target=flooded.serve_forever, daemon=True).start()
    with tempfile.TemporaryDirectory() as folder, Backend(("127.0.0.1", 0), Answerer) as backend:
        threading.Thread(target=backend.serve_forever, daemon=True).start()
        bench = Bench(args.binary.resolve(), Path(folder), backend.server_address[1], flooded.server_address[1])
        for name, part in parts.items():
            if args.only in (None, name):
                part(bench)
        backend.shutdown()
    return int(bench.missed)


if __name__ == "__main__":
    sys.exit(main())
