# From the project's root: docker build -f deploy/Dockerfile -t realmgate:0.2.0 .
FROM rust:1-bookworm AS build
RUN apt-get update && apt-get install -y --no-install-recommends cmake libclang-dev libkrb5-dev
WORKDIR /build
COPY Cargo.toml Cargo.lock ./
# Cargo wants the file of every target that the manifest names, even one that it does not build.
COPY benches benches
COPY examples examples
COPY tests tests
COPY src src
RUN cargo build --locked --release --features kerberos --bin realmgate && strip target/release/realmgate

FROM debian:bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends libgssapi-krb5-2 && rm -rf /var/lib/apt/lists
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /build/target/release/realmgate /usr/local/bin/
# The only folder that is written, and only with `state_dir`. The rest can be read-only.
RUN install -d -o 65532 -g 65532 -m 700 /var/lib/realmgate
# A number, so that Kubernetes can tell that it is not root.
USER 65532:65532
WORKDIR /etc/realmgate
# Kerberos keeps the gateway's own ticket in memory, and not in a file.
ENV KRB5CCNAME=MEMORY:realmgate KRB5_CLIENT_KTNAME=/etc/realmgate/realmgate.keytab
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=15s CMD ["realmgate", "health"]
ENTRYPOINT ["realmgate"]
CMD ["serve"]
