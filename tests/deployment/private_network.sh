#!/usr/bin/env bash
# Runs a command in a network of its own, which has only loopback. It needs root, or user namespaces.
set -euo pipefail
as_root=()
[ "$(id -u)" = 0 ] || as_root=(--map-root-user)
unshare "${as_root[@]}" --net true || { echo "This check needs root, or user namespaces, for a private network." >&2; exit 1; }
exec unshare "${as_root[@]}" --net sh -c 'ip link set lo up && exec "$@"' sh "$@"
