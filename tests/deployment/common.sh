# shellcheck shell=bash
# What the deployment checks share. Sourcing it changes to the project's root.
cd "$(dirname "${BASH_SOURCE[0]}")/../.." || exit
# What is slow to make, and so is kept between runs.
cache=$PWD/target/deployment
mkdir -p "$cache"

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

passed() {
    echo "ok: $*"
}

# Usage: same WHAT WANTED FOUND
same() {
    [ "$2" = "$3" ] || fail "$1: wanted '$2', found '$3'"
}

# Usage: contains WHAT PART TEXT
contains() {
    [[ $3 == *"$2"* ]] || fail "$1: '$2' is not in: $3"
}

# Repeats a command until it succeeds, for up to a minute.
eventually() {
    local deadline=$((SECONDS + 60))
    until "$@" >/dev/null 2>&1; do
        [ $SECONDS -lt $deadline ] || fail "this never succeeded: $*"
        sleep 0.2
    done
}

# Usage: export_commit COMMIT FOLDER
export_commit() {
    git cat-file -e "$1^{commit}" 2>/dev/null || fail "this check needs the commit $1. In a shallow clone, run: git fetch --unshallow"
    mkdir -p "$2"
    git archive "$1" | tar -x -C "$2"
}

# Prints a token that the example configurations accept. Usage: mint PROGRAM KEY [OPTION...]
mint() {
    "$1" mint --key "$2" --issuer "${issuer_id:-$app_id}" --app "$app_id" \
        --realm 52aa6841-b76b-4ed4-a3d7-a259fce1dfa2 --host sp.example.test --lifetime 1h "${@:3}"
}
# The examples' issuer, which is also their only app.
app_id=c3ab8885-458f-4864-8804-1608145e2ac4

# Prints the status that the example site gives a token. A script sets `in_network` if the gateway is in another
# network namespace. Usage: status_of TOKEN [PORT [CURL_OPTION...]]
status_of() {
    "${in_network[@]}" curl --noproxy '*' --silent --max-time 30 --output /dev/null --write-out '%{http_code}' \
        --header 'Host: sp.example.test' --header "Authorization: Bearer $1" "${@:3}" "http://127.0.0.1:${2:-8080}/_api/web" || true
}
in_network=()

# Usage: answers STATUS TOKEN [PORT]
answers() {
    [ "$(status_of "${@:2}")" = "$1" ]
}

# Serves a folder on port 9000 of the gateway's network, as the examples' backend.
start_backend() {
    mkdir -p "$1/_api"
    touch "$1/_api/web"
    "${in_network[@]}" python3 -m http.server --bind 127.0.0.1 --directory "$1" 9000 >/dev/null 2>&1 &
    eventually "${in_network[@]}" curl --noproxy '*' --silent http://127.0.0.1:9000/
}

# Ends what this script started in the background.
stop_jobs() {
    local job
    for job in $(jobs -p); do kill "$job" 2>/dev/null || true; done
    wait
}
