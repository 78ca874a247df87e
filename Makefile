TOOLS := $(CURDIR)/target/tools
INSTALL := tests/tools/install.sh
RELEASE := cargo build --locked --release --bin realmgate --bench rsa
# Debian keeps servers in sbin, and cmake may have come from PyPI.
export PATH := $(PATH):/usr/sbin:/sbin:$(TOOLS)/venv/bin:$(TOOLS)/bin

.PHONY: demo test lint tools bench bench-decide bench-limits

demo:
	@$(INSTALL) build
	cargo run --locked -- demo

test: lint
	cargo test --locked
	REALMGATE_RELAY=off cargo test --locked -- proxy:: identity:: adopt:: calling::

lint: tools
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings
	tests/tools/lint.sh

tools:
	@$(INSTALL) test

# BENCH passes options, such as BENCH='--only nginx\|users --rounds 3'.
bench:
	@$(INSTALL) bench
	$(RELEASE)
	$(TOOLS)/venv/bin/python -B benches/load/main.py $(BENCH) target/release/realmgate \
		"$$($(RELEASE) --message-format json | grep -o '"executable":"[^"]*/rsa-[^"]*' | cut -d'"' -f4)"

bench-decide:
	@$(INSTALL) build
	cargo bench --locked --bench decide

bench-limits:
	@$(INSTALL) bench
	$(RELEASE)
	$(TOOLS)/venv/bin/python -B benches/limits.py target/release/realmgate
