#!/usr/bin/env bash
# Makes a minimal Debian 12 in a folder, unless it is there, from the mirror that this machine's apt uses.
# Usage: debian.sh FOLDER [PACKAGE...]
set -euo pipefail
folder=$1
packages=("${@:2}")
[ "$(cat "$folder.packages" 2>/dev/null)" != "base ${packages[*]}" ] || exit 0

# shellcheck disable=SC2016 # apt fills in $(REPO_URI).
mirror=${DEBIAN_MIRROR:-$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)}
[ -n "$mirror" ] || { echo "apt knows no Debian mirror. Run apt-get update, or set DEBIAN_MIRROR." >&2; exit 1; }
echo "Installing Debian 12 in $folder" >&2
rm -rf --one-file-system "$folder" "$folder.packages"
# With its own mounts, so that an interruption leaves none behind.
unshare --mount debootstrap --variant=minbase ${2:+"--include=$(IFS=,; echo "${packages[*]}")"} \
    bookworm "$folder" "$mirror" >"$folder.log" 2>&1 || { tail "$folder.log" >&2; exit 1; }
# A mirror may be a snapshot, whose dates apt has been told to overlook.
apt-config dump Acquire::Check-Valid-Until Acquire::Check-Date Acquire::http::Proxy >"$folder/etc/apt/apt.conf.d/50mirror"
rm -f "$folder"/var/cache/apt/archives/*.deb
echo "base ${packages[*]}" >"$folder.packages"
