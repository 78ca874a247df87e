# shellcheck shell=bash
# A Debian machine with a booted systemd and a private network, in a container. It needs root.

# Usage: boot_machine NEW_FOLDER
boot_machine() {
    local base=${cache:?}/debian-systemd
    tests/deployment/debian.sh "$base" systemd systemd-sysv dbus sudo logrotate libgssapi-krb5-2
    cp -a "$base" "$1"
    echo gateway >"$1/etc/hostname"
    echo "127.0.0.1 localhost gateway" >"$1/etc/hosts"
    # The host need not run systemd, so nothing is registered with it.
    systemd-nspawn --quiet --boot --private-network --register=no --keep-unit --link-journal=no --console=pipe \
        --machine "realmgate-check-$$" --directory "$1" </dev/null >"$1.log" 2>&1 &
    nspawn_pid=$!
    eventually find_init
    # shellcheck disable=SC2034 # common.sh reads it.
    in_network=(nsenter --target "$init_pid" --net)
    eventually inside systemctl is-active multi-user.target
}

find_init() {
    init_pid=$(pgrep --parent "$nspawn_pid" --exact systemd)
}

# Runs a command as root in the machine.
inside() {
    nsenter --target "$init_pid" --all --root --wd env -i PATH=/usr/sbin:/usr/bin:/sbin:/bin "$@"
}

# Prints one property of a unit. Usage: property NAME [UNIT]
property() {
    inside systemctl show --value --property "$1" "${2:-realmgate.service}"
}

# Usage: has_property VALUE NAME [UNIT]
has_property() {
    [ "$(property "${@:2}")" = "$1" ]
}
