TOOLS := $(CURDIR)/target/tools
INSTALL := tests/tools/install.sh
# Debian keeps servers in sbin, and cmake may have come from PyPI.
export PATH := $(PATH):/usr/sbin:/sbin:$(TOOLS)/venv/bin:$(TOOLS)/bin

.PHONY: demo test lint tools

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
