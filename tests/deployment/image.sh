#!/usr/bin/env bash
# Builds deploy/Dockerfile with buildah, and runs the image's own command and health check. It needs root.
# No registry is asked: both base images are made here, from Debian's packages and this machine's Rust.
set -euo pipefail
# shellcheck source=tests/deployment/common.sh
source "$(dirname "$0")/common.sh"
export BUILDAH_ISOLATION=chroot BUILDAH_FORMAT=docker CONTAINERS_REGISTRIES_CONF=/dev/null
# A store of its own, so that the stand-ins never shadow the real images.
buildah=(buildah --root "$cache/images" --runroot "$cache/images-run")

trap '"${buildah[@]}" rm --all >/dev/null' EXIT

has_image() {
    "${buildah[@]}" inspect --type image "$1" >/dev/null 2>&1
}

make_base_images() {
    local container
    if ! has_image debian:bookworm-slim; then
        tests/deployment/debian.sh "$cache/debian"
        container=$("${buildah[@]}" from scratch)
        "${buildah[@]}" add --quiet "$container" "$cache/debian" /
        "${buildah[@]}" config --env PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$container"
        "${buildah[@]}" commit --quiet --rm "$container" debian:bookworm-slim
    fi
    if ! has_image rust:1-bookworm; then
        container=$("${buildah[@]}" from --pull-never debian:bookworm-slim)
        "${buildah[@]}" run "$container" -- sh -c \
            'apt-get update -qq && apt-get install -y -qq --no-install-recommends ca-certificates g++ make pkg-config'
        "${buildah[@]}" config --env PATH=/opt/rust/bin:/usr/sbin:/usr/bin:/sbin:/bin --env CARGO_HOME=/opt/cargo "$container"
        "${buildah[@]}" commit --quiet --rm "$container" rust:1-bookworm
    fi
}

# The toolchain and the crates are mounted, so the build needs none of this machine's settings for cargo.
build_image() {
    mkdir -p "$cache/cargo"
    cargo vendor --locked "$cache/cargo/vendor" 2>/dev/null | sed "s,$cache/cargo,/opt/cargo," >"$cache/cargo/config.toml"
    "${buildah[@]}" build --pull-never --layers --file deploy/Dockerfile --tag realmgate:checked \
        --volume "$(rustc --print sysroot):/opt/rust:ro" --volume "$cache/cargo:/opt/cargo" .
    passed "the image builds"
}

make_base_images
build_image
tests/deployment/private_network.sh tests/deployment/image_run.sh realmgate:checked "${buildah[@]}"
