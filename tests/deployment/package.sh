#!/usr/bin/env bash
# Takes the Debian package through its life under a booted systemd. It needs root.
# Usage: package.sh PROGRAM RELEASED_COMMIT
set -euo pipefail
program=$(realpath -e "$1")
# shellcheck source=tests/deployment/common.sh
source "$(dirname "$0")/common.sh"
# shellcheck source=tests/deployment/machine.sh
source tests/deployment/machine.sh
scratch=$(mktemp -d)
root=$scratch/machine
config=/etc/realmgate/realmgate.toml
audit_log=/var/log/realmgate/audit.log

clean_up() {
    [ $? = 0 ] || [ -z "${init_pid:-}" ] || inside journalctl --no-pager --lines 40 --unit 'realmgate.*' >&2 || true
    stop_jobs
    rm -rf --one-file-system "$scratch"
}
trap clean_up EXIT

check_lintian() {
    MAINTAINER='' deploy/package/build.sh "$program" "$scratch/dist" >/dev/null
    lintian --allow-root --fail-on error,warning "$scratch"/dist/*.deb
    passed "lintian has no error and no warning"
}

# The example configuration with its key, an audit file, and an issuer whose keys are fetched from the backend.
configure() {
    install -m 644 "$scratch/issuer.cer" "$root/etc/realmgate/"
    cat >>"$root$config" <<END

[audit]
path = "$audit_log"

[[issuer]]
id       = "published"
apps     = ["$app_id"]
metadata = "http://127.0.0.1:9000/keys.json"
END
    printf '{"keys": [{"usage": "signing", "keyValue": {"type": "x509Certificate", "value": "%s"}}]}' \
        "$(sed /-----/d "$scratch/published.cer" | tr -d '\n')" >"$scratch/site/keys.json"
    inside sudo -u realmgate realmgate check -c $config >/dev/null
    inside systemctl --quiet enable --now realmgate
}

check_install() {
    inside dpkg --install /root/new.deb >/dev/null
    same "the service after installing" "inactive disabled" "$(property ActiveState) $(property UnitFileState)"
    configure
    same "a good token" 200 "$(status_of "$token")"
    same "a bad token" 401 "$(status_of x)"
    eventually answers 200 "$published_token"
    inside realmgate health >/dev/null
    passed "the package installs, starts nothing, and serves once it is enabled"
}

check_sandbox() {
    local pid status folder
    pid=$(property MainPID)
    status=$(inside cat "/proc/$pid/status" | tr '\t' ' ')
    for line in "Uid: $(inside id -u realmgate) " "CapBnd: 0000000000000000" "NoNewPrivs: 1" "Seccomp: 2"; do
        contains "the process" "$line" "$status"
    done
    # Even root cannot write outside the service's folders, in its view of the file system.
    for folder in /etc/realmgate /usr/bin /var/lib; do
        contains "writing to $folder" "Read-only" "$(inside nsenter -t "$pid" -m touch "$folder/probe" 2>&1 || true)"
    done
    passed "it runs in its sandbox"
}

check_reload() {
    local pid
    pid=$(property MainPID)
    cp "$root$config" "$scratch/good.toml"
    printf '[block]\napps = ["%s"]\n' "$app_id" >>"$root$config"
    inside systemctl reload realmgate
    eventually answers 401 "$token"
    echo 'broken =' >"$root$config"
    ! inside systemctl reload realmgate 2>/dev/null || fail "reloading a broken file succeeded"
    same "the old settings" 401 "$(status_of "$token")"
    cp "$scratch/good.toml" "$root$config"
    inside systemctl reload realmgate
    eventually answers 200 "$token"
    same "the process" "$pid" "$(property MainPID)"
    passed "a reload applies a good file, and fails on a broken one"
}

check_block() {
    inside sudo realmgate block add -c $config app "$app_id" --for 1h --note check >/dev/null
    eventually answers 401 "$token"
    same "the block file's owner" realmgate "$(inside stat -c %U /var/lib/realmgate/blocks.json)"
    inside systemctl restart realmgate
    same "the block after a restart" 401 "$(status_of "$token")"
    # As the manual has it for a file with variables.
    inside touch /etc/realmgate/environment
    inside sudo systemd-run --quiet --pipe --uid realmgate -p EnvironmentFile=/etc/realmgate/environment \
        realmgate block remove -c $config app "$app_id" </dev/null >/dev/null
    eventually answers 200 "$token"
    passed "sudo realmgate block add holds on the running service, and over a restart"
}

check_logrotate() {
    for _ in 1 2; do
        eventually test -s "$root$audit_log"
        inside logrotate --force /etc/logrotate.d/realmgate
        eventually test -e "$root$audit_log"
        same "a request after rotating" 200 "$(status_of "$token")"
    done
    for file in $audit_log $audit_log.1 $audit_log.2.gz; do
        eventually zgrep "$app_id" "$root$file"
    done
    passed "logrotate turns the audit log, and the gateway writes to the new one"
}

check_crash() {
    local pid
    pid=$(property MainPID)
    inside systemctl kill --signal KILL realmgate
    same "a request just after a crash" 200 "$(status_of "$token")"
    [ "$(property MainPID)" != "$pid" ] || fail "the process survived"
    passed "a crash restarts it, and refuses no connection"
}

starts() {
    inside journalctl --no-pager --unit realmgate.service | grep -c 'Starting realmgate'
}

check_bad_configuration() {
    local before
    inside systemctl --quiet stop realmgate.service
    echo 'broken =' >"$root$config"
    before=$(starts)
    # This client starts the service, and stays in the socket's queue.
    same "a request" 000 "$(status_of "$token")"
    sleep 4
    same "the number of starts" $((before + 1)) "$(starts)"
    same "the units" "failed inactive" "$(property ActiveState) $(property ActiveState realmgate.socket)"
    cp "$scratch/good.toml" "$root$config"
    inside systemctl start realmgate
    same "a request once the file is fixed" 200 "$(status_of "$token")"
    passed "a bad configuration stops it after one start, even with a client waiting"
}

# One socket is the gateway's own. The other is the socket unit's, and must outlast a restart.
check_unix_sockets() {
    local name
    sed -i 's,^listen    = \("[^"]*"\),listen = [\1\, "unix:/run/realmgate/own.sock"\, "unix:/run/realmgate/gate.sock"],' "$root$config"
    mkdir "$root/etc/systemd/system/realmgate.socket.d"
    printf '[Socket]\nListenStream=/run/realmgate/gate.sock\nSocketGroup=www-data\nSocketMode=0660\n' \
        >"$root/etc/systemd/system/realmgate.socket.d/override.conf"
    inside systemctl daemon-reload
    inside systemctl restart realmgate.socket realmgate.service
    inside systemctl restart realmgate.service
    for name in own gate; do
        same "$name.sock" 200 "$(status_of "$token" 80 --unix-socket "/proc/$init_pid/root/run/realmgate/$name.sock")"
    done
    inside sudo -u www-data test -w /run/realmgate/gate.sock || fail "the socket's group cannot use it"
    rm -r "$root/etc/systemd/system/realmgate.socket.d"
    passed "it serves on Unix sockets in /run/realmgate"
}

check_purge() {
    local path
    inside dpkg --remove realmgate >/dev/null 2>&1
    same "the units" "inactive inactive" "$(property ActiveState) $(property ActiveState realmgate.socket)"
    inside test -e $config -a -d /var/lib/realmgate || fail "removing took the configuration or the state"
    inside dpkg --purge realmgate >/dev/null 2>&1
    for path in $config /etc/logrotate.d/realmgate /usr/bin/realmgate /var/lib/realmgate /run/realmgate; do
        ! inside test -e "$path" || fail "$path is left"
    done
    same "links to the units" "" "$(inside find /etc/systemd -name 'realmgate*')"
    inside test -e /etc/realmgate/issuer.cer -a -e $audit_log || fail "the purge took a key or the audit log"
    passed "it is removed and purged, and the keys and the audit log stay"
}

check_upgrade() {
    local pid client
    inside rm -r /etc/realmgate
    inside find /var/log/realmgate -type f -delete
    inside dpkg --install /root/released.deb >/dev/null
    configure
    eventually answers 200 "$published_token"
    eventually compgen -G "$root/var/lib/realmgate/metadata-*.json"
    # From here on, that issuer's key is only in the state that the released version wrote.
    rm "$scratch/site/keys.json"
    cp "$root$config" "$scratch/released.toml"
    cp "$root$audit_log" "$scratch/released.log"
    pid=$(property MainPID)

    until [ -e "$scratch/upgraded" ]; do status_of "$token" && echo; done >"$scratch/statuses" &
    client=$!
    inside dpkg --install /root/new.deb </dev/null >/dev/null
    touch "$scratch/upgraded"
    wait $client
    same "the answers during the upgrade" 200 "$(sort -u "$scratch/statuses")"

    [ "$(property MainPID)" != "$pid" ] || fail "the old process still runs"
    same "the running version" "$("$program" --version)" "$(inside "/proc/$(property MainPID)/exe" --version)"
    same "the service" enabled "$(property UnitFileState)"
    same "a token by the stored key" 200 "$(status_of "$published_token")"
    cmp "$scratch/released.toml" "$root$config"
    cmp --bytes "$(stat -c %s "$scratch/released.log")" "$scratch/released.log" "$root$audit_log"
    passed "the released version upgrades with its file and state, and all $(wc -l <"$scratch/statuses") requests meanwhile pass"
}

released=$(tests/deployment/released_package.sh "$2")
check_lintian
"$program" keygen "$scratch/issuer" >/dev/null
"$program" keygen "$scratch/published" >/dev/null
token=$(mint "$program" "$scratch/issuer.key")
published_token=$(issuer_id=published mint "$program" "$scratch/published.key")
boot_machine "$root"
cp "$scratch"/dist/*.deb "$root/root/new.deb"
cp "$released" "$root/root/released.deb"
start_backend "$scratch/site"

check_install
check_sandbox
check_reload
check_block
check_logrotate
check_crash
check_bad_configuration
check_unix_sockets
check_purge
check_upgrade
check_block
check_purge
