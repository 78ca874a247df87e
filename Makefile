TOOLS := $(CURDIR)/target/tools
INSTALL := tests/tools/install.sh
# Debian keeps servers in sbin, and cmake may have come from PyPI.
export PATH := $(PATH):/usr/sbin:/sbin:$(TOOLS)/venv/bin:$(TOOLS)/bin

.PHONY: demo test lint tools bench bench-decide bench-limits

demo:
	@$(INSTALL) build
	cargo run --locked -- demo

test: lint
	cargo test --locked

lint: tools
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings
	tests/tools/lint.sh

tools:
	@$(INSTALL) test

# BENCH passes options, such as BENCH='--only nginx\|users --rounds 3'.
bench:
	@$(INSTALL) bench
	cargo build --locked --release
	$(TOOLS)/venv/bin/python -B benches/load/main.py $(BENCH) target/release/realmgate \
		"$$(cargo bench --locked --bench rsa --no-run --message-format json | grep -o '"executable":"[^"]*/rsa-[^"]*' | cut -d'"' -f4)"

bench-decide:
	@$(INSTALL) build
	cargo bench --locked --bench decide

bench-limits:
	@$(INSTALL) bench
	cargo build --locked --release
	$(TOOLS)/venv/bin/python -B benches/limits.py target/release/realmgate
