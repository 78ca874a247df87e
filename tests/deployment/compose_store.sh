#!/usr/bin/env bash
# Runs the commands and variables of compose.store.yaml as plain processes, since Compose itself needs an engine.
# Usage: private_network.sh compose_store.sh PROGRAM
set -euo pipefail
program=$(realpath -e "$1")
# shellcheck source=tests/deployment/common.sh
source "$(dirname "$0")/common.sh"
scratch=$(mktemp -d)
trap 'stop_jobs; rm -rf "$scratch"' EXIT

STORE_PASSWORD=$(openssl rand -hex 32) docker-compose -f deploy/compose/compose.yaml -f deploy/compose/compose.store.yaml \
    config --format json >"$scratch/compose.json"
# All share one address and one file system here, so only names, ports and paths change.
# shellcheck disable=SC2016 # The gateway fills in the variables.
sed 's,//\(valkey\|backend\):,//127.0.0.1:,; s,:8080,:808${N},; s,:9090,:909${N},; s,/var/lib/realmgate,state-${N},' \
    deploy/compose/config/replicas.toml >"$scratch/replicas.toml"
cd "$scratch"
"$program" keygen issuer >/dev/null

# Starts a service in the background. Usage: start SERVICE [ENTRYPOINT...]
start() {
    local variables command
    mapfile -t variables < <(jq -r --arg name "$1" '.services[$name].environment | to_entries[] | "\(.key)=\(.value)"' compose.json)
    mapfile -d '' command < <(jq -j --arg name "$1" '.services[$name].command[] | gsub("\\$\\$"; "$") + "\u0000"' compose.json)
    env "${variables[@]}" "${@:2}" "${command[@]}" >"$1.log" 2>&1 &
}

start_backend site
start valkey
eventually valkey-cli ping
contains "a client without the password" NOAUTH "$(valkey-cli ping)"
N=0 start gateway "$program"
N=1 start gateway-2 "$program"
token=$(mint "$program" issuer.key)
eventually answers 200 "$token" 8080
eventually answers 200 "$token" 8081

two_alike() {
    curl --noproxy '*' --silent http://127.0.0.1:9090/metrics | grep -x 'realmgate_replicas{configuration="same"} 2'
}
eventually two_alike
contains "the status" gateway-2 "$("$program" status --all)"
N=0 REPLICA=gateway-1 STORE_PASSWORD=$(jq -r .services.gateway.environment.STORE_PASSWORD compose.json) \
    "$program" block add -c replicas.toml app "$app_id" >/dev/null
eventually answers 401 "$token" 8081
passed "the Compose example's two gateways find each other, and share a block through its Valkey"
