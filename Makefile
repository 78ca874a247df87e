TOOLS := $(CURDIR)/target/tools
INSTALL := tests/tools/install.sh
FEATURES := --features kerberos
RELEASE := cargo build --locked $(FEATURES) --release --bin realmgate --bench rsa
# The commit of the last release, from which the deployment checks upgrade.
RELEASED := 01f31337680c0e2a1903b200e794ea66c0ebe79a
DRILL := $(TOOLS)/venv/bin/python -B tests/drill/main.py
# Debian keeps servers in sbin, and cmake may have come from PyPI.
export PATH := $(PATH):/usr/sbin:/sbin:$(TOOLS)/venv/bin:$(TOOLS)/bin

.PHONY: demo test check-library lint tools dist check-containers check-package check-image check-kubernetes \
	check-peers check-upgrade drill fuzz bench bench-decide bench-limits

demo:
	@$(INSTALL) build
	cargo run --locked -- demo

test: lint check-library
	cargo test --locked $(FEATURES)
	$(DRILL) target/debug/realmgate --seconds 30

# Without the `server` feature the crate must need neither Pingora nor Tokio, and must build where cmake fails.
check-library:
	@mkdir -p target
	cargo tree --locked --no-default-features --edges normal,build --prefix none > target/library-dependencies.txt
	! grep -E '^(pingora|tokio|libz-ng-sys)' target/library-dependencies.txt
	CMAKE=false cargo clippy --locked --no-default-features --target-dir target/library -- -D warnings

lint: tools
	cargo fmt --check
	cargo fmt --check --manifest-path tests/fuzz/Cargo.toml
	cargo clippy --locked $(FEATURES) --all-targets -- -D warnings
	cargo clippy --locked -- -D warnings
	tests/tools/lint.sh

tools:
	@$(INSTALL) test

# BINARY names a program to pack in place of a new release build, and DIST the folder for the packages.
DIST ?= target/dist
dist:
ifndef BINARY
	@$(INSTALL) kerberos
	cargo build --locked $(FEATURES) --release --bin realmgate
endif
	deploy/package/build.sh "$(or $(BINARY),target/release/realmgate)" "$(DIST)"

# Apart from `test`, because Debian has neither helm nor this docker-compose. Needs root, or user namespaces.
check-containers:
	@$(INSTALL) containers
	cargo build --locked $(FEATURES) --bin realmgate
	deploy/check-containers.sh target/debug/realmgate
	tests/deployment/private_network.sh tests/deployment/compose_store.sh target/debug/realmgate

# Needs root. Runs lintian, and the Debian package under a booted systemd. BINARY takes a debug build's place.
check-package:
	@$(INSTALL) package
ifndef BINARY
	cargo build --locked $(FEATURES) --bin realmgate
endif
	tests/deployment/package.sh "$(or $(BINARY),target/debug/realmgate)" $(RELEASED)

# Needs root, and makes a release build inside the image.
check-image:
	@$(INSTALL) image
	tests/deployment/image.sh

# Apart from `test`, because Debian has no Kubernetes API server. Needs root, or user namespaces.
check-kubernetes:
	@$(INSTALL) kubernetes
	tests/deployment/private_network.sh tests/deployment/kubernetes.sh $(RELEASED)

# Apart from `test`, because Debian has neither Traefik, Envoy nor PowerShell.
check-peers: tools
	@$(INSTALL) peers
	cargo test --locked $(FEATURES) --test integration -- --ignored --skip released::

# Apart from `test`, because it builds the last release, from the history.
check-upgrade: tools
	dpkg-deb --extract "$$(tests/deployment/released_package.sh $(RELEASED))" target/released
	REALMGATE_RELEASED=$(CURDIR)/target/released/usr/bin/realmgate \
		cargo test --locked $(FEATURES) --test integration -- --ignored released::

drill:
	@$(INSTALL) bench
	$(RELEASE)
	$(DRILL) target/release/realmgate

fuzz:
	tests/fuzz/run.sh $(FUZZ)

# BENCH passes options, such as BENCH='--only nginx --rounds 3'.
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
	$(TOOLS)/venv/bin/python -B benches/limits/main.py $(BENCH) target/release/realmgate
