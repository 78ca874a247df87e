#!/usr/bin/env bash
# Fuzzes each target for SECONDS, and fails if one finds anything. docs/fuzzing.md says more.
# Usage: run.sh [SECONDS [TARGET...]]
set -euo pipefail
cd "$(dirname "$0")/../.."
seconds=${1:-180}
# To libFuzzer, 0 means for ever.
[[ $seconds =~ ^[1-9][0-9]*$ ]] || { echo "usage: $0 [SECONDS [TARGET...]]" >&2; exit 2; }
targets=("${@:2}")
[ ${#targets[@]} -gt 0 ] || targets=(request_head response_head chunked token path batch challenge user_info key_file form broker)
work=$PWD/target/fuzz
fuzzer=$work/fuzzer

# The fuzzer is the library's unit test program, with libFuzzer for its `main`. Only our own crate is instrumented, so
# the dependencies are those that `cargo test` has built. Stable Rust has no sanitizers, and we have no `unsafe`.
build() {
    cargo build --locked --manifest-path tests/fuzz/Cargo.toml --target-dir "$work"
    local built
    built=$(cargo rustc --locked --lib --profile test --message-format json-render-diagnostics -- \
        --cfg fuzzing --extern "libfuzzer_sys=$work/debug/libfuzz_engine.rlib" \
        -L "dependency=$work/debug/deps" \
        -Copt-level=1 -Cdebug-assertions -Cpasses=sancov-module \
        -Cllvm-args=-sanitizer-coverage-{level=4,inline-8bit-counters,pc-table,trace-compares} |
        grep -o '"executable":"[^"]*' | cut -d'"' -f4)
    cp --remove-destination "$built" "$fuzzer"
}

# The key files that our own code cannot write. One round of key derivation keeps them quick to open.
openssl_seeds() (
    cd "$1"
    pass=(-passout pass:password -iter 1)
    openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=fuzz -addext subjectAltName=DNS:a.test \
        -keyout key.pem -out cert.pem 2>/dev/null
    openssl rsa -in key.pem -traditional -outform DER -out pkcs1.der 2>/dev/null
    openssl pkey -in key.pem -pubout -outform DER -out public.der
    openssl ecparam -name prime256v1 -genkey -out sec1.pem
    openssl pkcs8 -topk8 -in key.pem -nocrypt -outform DER -out pkcs8.der
    openssl pkcs8 -topk8 -in key.pem "${pass[@]}" -outform DER -out aes.der
    openssl pkcs8 -topk8 -in key.pem "${pass[@]}" -v1 PBE-SHA1-3DES -outform DER -out 3des.der
    openssl rsa -in key.pem -traditional -aes128 -passout pass:password -out old.pem 2>/dev/null
    openssl cms -sign -stream -signer cert.pem -inkey key.pem -in cert.pem -outform DER -out ber.p7b
    openssl crl2pkcs7 -nocrl -certfile cert.pem -outform DER -out chain.p7b
    openssl pkcs12 -export -in cert.pem -inkey key.pem "${pass[@]}" -out aes.pfx
    # Without a MAC, a changed byte reaches the bags.
    openssl pkcs12 -export -in cert.pem -inkey key.pem "${pass[@]}" -nomac -certpbe NONE -out open.pfx
)

build
failed=0
for target in "${targets[@]}"; do
    corpus=$work/corpus/$target
    log=$work/$target.log
    mkdir -p "$corpus" "$work/findings"
    [ "$target" != key_file ] || openssl_seeds "$corpus"
    if FUZZ_TARGET=$target FUZZ_CORPUS=$corpus "$fuzzer" "$corpus" -max_total_time="$seconds" -max_len=4096 -timeout=20 \
        -dict=tests/fuzz/words.dict -artifact_prefix="$work/findings/$target-" >"$log" 2>&1; then
        awk -v target="$target" '$2 == "DONE" { print target ": " substr($1, 2) " executions, " $4 " edges" }' "$log"
    else
        failed=1
        echo "$target: FAILED; the log is $log" >&2
        grep -A2 -E 'panicked at|^error|ERROR|Test unit written' "$log" >&2 || true
    fi
done
exit "$failed"
