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

# Wants the chart to refuse the other arguments, with these words.
refuse() {
    local said
    if said=$(helm template trial $chart "${@:2}" 2>&1) || [[ $said != *"$1"* ]]; then
        echo "no refusal says '$1', with: ${*:2}" >&2
        exit 1
    fi
}

# Has the program check the file that the chart renders with these arguments.
check_config() {
    helm template trial $chart --show-only templates/configmap.yaml "$@" |
        sed '1,/realmgate.toml: |/d; s/^    //' >"$scratch/realmgate.toml"
    DRAIN_TIMEOUT=25s "$program" check -c "$scratch/realmgate.toml"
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

# --set-json gives a float, as a values file does.
expect 1 'image: "realmgate:20260131"' --set-json image.tag=20260131
expect 1 'image: "realmgate:20260131"' --set image.tag=20260131
expect 1 'image: "realmgate:0"' --set image.tag=0
expect 1 'image: "realmgate:1.10"' --set image.tag=1.10
refuse 'Put it in quotes' --set-json image.tag=1.10
for secrets in '["login"]' '[{"name":"login"}]' '"login"'; do
    expect 1 'imagePullSecrets: \[{"name":"login"}\]' --set-json "image.pullSecrets=$secrets"
done

store=(--set 'store.url=rediss://valkey.data.svc:6380/1,store.passwordSecret=valkey,store.ca=issuer.cer,store.prefix=farm')
expect 0 'store\|STORE\|6379'
expect 1 'secretKeyRef: {name: "valkey", key: "password"}' "${store[@]}"
expect 4 '^    \(url\|password\|ca\|prefix\) = ' "${store[@]}"
expect 1 'ports: \[{port: 6380}\]' "${store[@]}"
expect 1 'ports: \[{port: 6379}\]' --set store.url=redis://valkey
expect 0 STORE_PASSWORD --set store.url=redis://valkey
expect 0 'port: 6380' "${store[@]}" --set-json 'networkPolicy.storeTo=[]'
refuse 'Keep one of them' "${store[@]}" --set 'config=[store]'
refuse 'has a password in it' --set store.url=redis://:example@valkey

export STORE_PASSWORD=example
"$program" keygen "$scratch/issuer" >/dev/null
check_config
check_config "${store[@]}"

docker-compose -f compose/compose.yaml config --quiet
docker-compose -f compose/compose.yaml -f compose/compose.store.yaml config --quiet
echo "The chart and the Compose files pass."
