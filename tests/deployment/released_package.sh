#!/usr/bin/env bash
# Builds a released commit's Debian package with that commit's own script, once, and prints its path.
# Usage: released_package.sh COMMIT
set -euo pipefail
# shellcheck source=tests/deployment/common.sh
source "$(dirname "$0")/common.sh"
folder=$cache/released-$1
if [ ! -e "$folder/dist/SHA256SUMS" ]; then
    export_commit "$1" "$folder"
    (cd "$folder" && cargo build --locked --bin realmgate --target-dir target &&
        deploy/package/build.sh target/debug/realmgate dist && rm -rf target) >&2
fi
ls "$folder"/dist/*.deb
