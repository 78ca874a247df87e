"""Gathers the licence texts of all that is linked into the program."""

import html
import importlib.metadata
import re
from pathlib import Path

from crates import Crate, compiler, output_of

LICENCE_FILE = re.compile(r"(un)?licen[cs]e|copying|copyright|notice", re.IGNORECASE)
RULE = "=" * 79
INTRODUCTION = """\
Licences of the third-party code in realmgate

The first part lists each component, with the licence that it declares and the
numbers of its texts. The second part has each text once. None of them is a
licence for Realmgate itself.
"""


def document(crates: list[Crate]) -> str:
    components = [(f"{crate.name} {crate.version}: {crate.licence}", _texts(crate)) for crate in crates]
    components.append((f"rust-std {compiler('release')}: MIT OR Apache-2.0", _standard_library_texts()))
    numbers: dict[str, int] = {}
    lines = [INTRODUCTION]
    for heading, texts in components:
        lines.append(heading)
        lines += [f"    {name}: text {numbers.setdefault(text, len(numbers) + 1)}" for name, text in texts.items()]
    lines += [f"\n{RULE}\nText {number}\n{RULE}\n\n{text}" for text, number in numbers.items()]
    return "\n".join(lines) + "\n"


def _texts(crate: Crate) -> dict[str, str]:
    """A crate's licence files by name. Subfolders count, since that is where bundled C libraries have theirs."""
    if not crate.licence:
        raise SystemExit(f"{crate.id} declares no licence")
    paths = [path.relative_to(crate.folder) for path in sorted(crate.folder.rglob("*")) if path.is_file()]
    paths = [path for path in paths if path.suffix != ".rs" and any(map(LICENCE_FILE.match, path.parts))]
    texts = {str(path): _read(crate.folder / path) for path in paths}
    if not any(LICENCE_FILE.match(path.parts[0]) for path in paths):
        authors = f" (by {', '.join(crate.authors)})" if crate.authors else ""
        for name in re.findall(r"[\w.+-]+", crate.licence):
            if name not in ("AND", "OR", "WITH"):
                texts[f"the standard {name}, since the crate{authors} has no file"] = _standard_text(name)
    return texts


def _standard_text(name: str) -> str:
    """A text of SPDX's list. An unknown name is an error, so that no crate goes without one."""
    template = _read(Path(str(importlib.metadata.distribution("spdx").locate_file(f"spdx/data/{name}.txt"))))
    return re.sub(r"<<var;.*?original=(.*?);match=.*?>>", r"\1", template)


def _standard_library_texts() -> dict[str, str]:
    texts = {f"the standard {name}": _standard_text(name) for name in ("MIT", "Apache-2.0")}
    # Rust's own releases have this page, which also covers the library's dependencies. A distribution's may not.
    page = Path(output_of("rustc", "--print", "sysroot"), "share/doc/rust/COPYRIGHT-library.html")
    if page.exists():
        text = html.unescape(re.sub(r"<[^>]*>", "", _read(page)))
        texts[page.name] = re.sub(r"\n\s*\n", "\n\n", text).strip()
    return texts


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8", errors="replace").strip("\n")
