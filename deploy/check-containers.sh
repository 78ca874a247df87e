#!/usr/bin/env bash
# Checks the chart and the Compose file with their own tools. It needs no cluster and no engine.
# Usage: check-containers.sh PROGRAM
set -euo pipefail
program=$(realpath -e "$1")
cd "$(dirname "$0")"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
chart=helm/realmgate

# Renders the chart with the other arguments, and wants this many lines to match the pattern.
expect() {
    local found
    helm template trial $chart "${@:3}" >"$scratch/rendered"
    found=$(grep -c -e "$2" "$scratch/rendered" || true)
    [ "$found" = "$1" ] || { echo "$found lines match '$2', and not $1, with: ${*:3}" >&2; exit 1; }
}

helm lint --strict $chart
expect 6 '^kind:'
expect 3 '^kind:' --set autoscaling.enabled=false,disruptionBudget.enabled=false,networkPolicy.enabled=false
expect 0 '^  replicas:'
expect 1 '^  replicas: 3' --set autoscaling.enabled=false,replicas=3
expect 1 'terminationGracePeriodSeconds: 75' --set drain.timeoutSeconds=60
expect 1 'secretRef: {name: "passwords"}' --set environmentSecret=passwords
expect 2 '- from:'
expect 0 '- from:' --set-json 'networkPolicy.gatewayFrom=[],networkPolicy.adminFrom=[]'

helm template trial $chart --show-only templates/configmap.yaml |
    sed '1,/realmgate.toml: |/d; s/^    //' >"$scratch/realmgate.toml"
"$program" keygen "$scratch/issuer" >/dev/null
DRAIN_TIMEOUT=25s "$program" check -c "$scratch/realmgate.toml"

docker-compose -f compose/compose.yaml config --quiet
echo "The chart and the Compose file pass."
