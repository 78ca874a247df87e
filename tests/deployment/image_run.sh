#!/usr/bin/env bash
# Runs an image's own command and health check with buildah, which needs root.
# Usage: private_network.sh image_run.sh IMAGE BUILDAH_COMMAND...
set -euo pipefail
# shellcheck source=tests/deployment/common.sh
source "$(dirname "$0")/common.sh"
buildah=("${@:2}")
container=$("${buildah[@]}" from --pull-never "$1")
scratch=$(mktemp -d)
files=$("${buildah[@]}" mount "$container")
program=$files/usr/local/bin/realmgate

# buildah passes no signal on, so the gateway notes its process id.
stop_gateway() {
    kill "$(cat "$files/tmp/pid")"
    rm "$files/tmp/pid"
}

clean_up() {
    [ $? = 0 ] || cat "$scratch/log" >&2 || true
    [ ! -e "$files/tmp/pid" ] || stop_gateway || true
    stop_jobs
    "${buildah[@]}" rm "$container" >/dev/null
    rm -rf "$scratch"
}
trap clean_up EXIT

# Runs a command as the image's user, in its folder and with its variables.
inside() {
    "${buildah[@]}" run --volume "$scratch/config:/etc/realmgate:ro" "$container" -- "$@"
}

settings=$("${buildah[@]}" inspect --type image "$1" | jq .Docker.config)
mapfile -t command < <(jq -r '(.Entrypoint + .Cmd)[]' <<<"$settings")
mapfile -t health_check < <(jq -r '.Healthcheck.Test[1:][]' <<<"$settings")
same "the health check" "realmgate health" "${health_check[*]}"

mkdir -m 755 "$scratch/config"
"$program" keygen "$scratch/issuer" >/dev/null
sed 's,//backend:,//127.0.0.1:,' deploy/compose/config/realmgate.toml | install -m 644 /dev/stdin "$scratch/config/realmgate.toml"
install -m 644 "$scratch/issuer.cer" "$scratch/config/"
start_backend "$scratch/site"

same "the user" 65532 "$(inside id -u)"
contains "the health check with no gateway" "cannot ask" "$(! inside "${health_check[@]}" 2>&1)"
# shellcheck disable=SC2016 # The container's shell fills these in.
inside sh -c 'echo $$ >/tmp/pid && exec "$@"' sh "${command[@]}" </dev/null >"$scratch/log" 2>&1 &
gateway=$!
eventually inside "${health_check[@]}"
passed "the health check fails with no gateway, and passes with one"

token=$(mint "$program" "$scratch/issuer.key")
same "a good token" 200 "$(status_of "$token")"
same "a bad token" 401 "$(status_of x)"
inside realmgate block add app "$app_id" >/dev/null
eventually answers 401 "$token"
stop_gateway
wait $gateway || fail "SIGTERM ended the gateway with status $?"
passed "the image serves as user 65532, keeps a block in its state folder, and stops on SIGTERM"
