#!/usr/bin/env bash
# Cargo's RUSTC_WRAPPER. cargo-fuzz instruments every crate; this keeps that to ours, so that the build is short and
# the fuzzer spends its time on our branches.
set -euo pipefail
[ "${CARGO_PKG_NAME:-}" != realmgate-fuzz ] || exec "$@"
kept=()
for argument in "$@"; do
    case $argument in
    -Cpasses=sancov-module | -Cllvm-args=-sanitizer-coverage-*) ;;
    *) kept+=("$argument") ;;
    esac
done
exec "${kept[@]}"
