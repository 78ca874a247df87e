#!/usr/bin/env bash
# The linters and type checkers of every language but Rust.
set -euo pipefail
cd "$(dirname "$0")/../.."
tools=target/tools

shellcheck .ci/run tests/tools/*.sh tests/deployment/*.sh tests/fuzz/*.sh deploy/*.sh deploy/package/{build.sh,postinst,prerm,postrm}
"$tools/venv/bin/python" -m ruff check --no-cache --config tests/tools/ruff.toml tests benches deploy
NODE_PATH=$PWD/$tools/node/node_modules "$tools/node/node_modules/.bin/eslint" --config tests/tools/eslint.config.cjs src tests
"$tools/node/node_modules/.bin/tsc" --allowJs --checkJs --strict --noEmit --target es2022 --lib es2022,dom,dom.iterable src/admin/page/page.js
for script in benches/limits/main.py benches/load/main.py tests/domain/domain.py tests/drill/{main,floods}.py; do
    [ ! -e "$script" ] || "$tools/venv/bin/python" -m mypy --strict --cache-dir "$tools/mypy" "$script"
done
"$tools/venv/bin/python" -m mypy --strict --cache-dir "$tools/mypy" --python-executable "$tools/sbom/bin/python" \
    deploy/package/third_party.py
luacheck --quiet --codes --allow-defined-top --ignore 131 -- benches/load/*.lua
