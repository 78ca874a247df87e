"""Asks cargo which crates are linked into the program."""

import json
import re
import subprocess
import tomllib
from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class Crate:
    """One version of one crate. The project's own has no checksum and no licence."""

    name: str
    version: str
    folder: Path
    licence: str | None
    authors: list[str]
    repository: str | None
    checksum: str | None
    dependencies: set[str] = field(default_factory=set)

    @property
    def id(self) -> str:
        return f"{self.name}@{self.version}"


def output_of(*command: str) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def compiler(key: str) -> str:
    """One value of `rustc -vV`, such as `host` or `release`."""
    return dict(line.split(": ", 1) for line in output_of("rustc", "-vV").splitlines()[1:])[key]


def linked(features: str) -> list[Crate]:
    """The project's crate, then all that it links, by name.

    `cargo metadata` alone would add the crates of tests, build scripts, macros and features that are off.
    """
    known = _known(features)
    options = ["--edges", "normal,no-proc-macro", "--prefix", "depth", "--color", "never"]
    found: dict[str, Crate] = {}
    parents: list[Crate] = []
    for line in output_of("cargo", "tree", "--quiet", "--locked", "--features", features, *options).splitlines():
        parts = re.match(r"(\d+)(\S+) v(\S+)", line)
        if not parts:
            raise SystemExit(f"cannot read this line of `cargo tree`: {line}")
        crate = known[f"{parts[2]}@{parts[3]}"]
        found[crate.id] = crate
        del parents[int(parts[1]) :]
        if parents:
            parents[-1].dependencies.add(crate.id)
        parents.append(crate)
    project, *others = found.values()
    return [project, *sorted(others, key=lambda crate: (crate.name, crate.version))]


def _known(features: str) -> dict[str, Crate]:
    options = ["--format-version", "1", "--features", features, "--filter-platform", compiler("host")]
    metadata = json.loads(output_of("cargo", "metadata", "--quiet", "--locked", *options))
    locked = tomllib.loads(Path(metadata["workspace_root"], "Cargo.lock").read_text())["package"]
    checksums = {(package["name"], package["version"]): package.get("checksum") for package in locked}
    crates = [
        Crate(
            name=package["name"],
            version=package["version"],
            folder=Path(package["manifest_path"]).parent,
            # Older crates write a slash for SPDX's OR.
            licence=package["license"] and re.sub(r"\s*/\s*", " OR ", package["license"]),
            authors=package["authors"],
            repository=package["repository"],
            checksum=checksums[package["name"], package["version"]],
        )
        for package in metadata["packages"]
    ]
    return {crate.id: crate for crate in crates}
