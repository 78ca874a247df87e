"""Writes the SBOM and the third-party licences of a program that was built from this checkout."""

import argparse
import hashlib
import os
from datetime import UTC, datetime
from pathlib import Path

import crates
import licences
import sbom


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", type=Path)
    parser.add_argument("folder", type=Path, help="gets sbom.cdx.json and third-party-licenses.txt")
    parser.add_argument("--features", required=True, help="the cargo features that the program was built with")
    arguments = parser.parse_args()

    project, *linked = crates.linked(arguments.features)
    version = crates.output_of(str(arguments.program), "--version").split()[1]
    if version != project.version:
        raise SystemExit(f"the program is version {version}, so this checkout of {project.version} cannot describe it")
    sha256 = hashlib.sha256(arguments.program.read_bytes()).hexdigest()
    time = datetime.fromtimestamp(int(os.environ["SOURCE_DATE_EPOCH"]), UTC)
    for name, text in [
        ("sbom.cdx.json", sbom.document(project, linked, arguments.features, sha256, time)),
        ("third-party-licenses.txt", licences.document(linked)),
    ]:
        (arguments.folder / name).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
