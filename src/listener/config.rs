//! Reads `listen`, `[[tls]]` and `[limits]`.

use super::kind::ListenerKind;
use super::settings::Limits;
use crate::config::files::Files;
use crate::config::key_files;
use crate::config::quantity;
use crate::config::schema::Schema;
use crate::config::table::{Located, Table, values};
use crate::config::tls_files::{self, TlsKeyNames};
use crate::config::value::{InvalidValue, address};
use crate::net::address::Address;
use crate::net::tls::{ServerCertificate, ServerTls};
use crate::validator::request::limits::SizeLimits;

pub(crate) const TLS: Schema = Schema { heading: "[[tls]]", keys: &["certificate", "key", "password", "client_ca"] };
pub(crate) const LIMITS: Schema = Schema {
    heading: "[limits]",
    keys: &[
        "token",
        "target",
        "headers",
        "body",
        "batch",
        "connections",
        "connections_per_client",
        "requests",
        "anonymous_memory",
        "header_timeout",
        "backend_timeout",
        "idle_timeout",
        "drain_timeout",
    ],
};

/// Room for a few of the largest heads that `headers` can allow.
const MIN_ANONYMOUS_MEMORY: u64 = 8 << 20;

/// Every role's listeners, so that two cannot claim one address.
pub(crate) struct Listeners<'a> {
    files: &'a Files,
    has_tls: bool,
    has_proxies: bool,
    all: Vec<(ListenerKind, Located<Address>)>,
}

impl<'a> Listeners<'a> {
    pub(crate) fn new(root: &Table<'_>, files: &'a Files) -> Self {
        Self {
            files,
            has_tls: root.has_key_or_typo("tls"),
            has_proxies: root.has_key_or_typo("trusted_proxies"),
            all: Vec::new(),
        }
    }

    /// Reads the table's `listen`, and returns the addresses.
    pub(crate) fn add(&mut self, table: &Table<'_>, kind: ListenerKind) -> Vec<Located<Address>> {
        table.require("listen", "\"http://127.0.0.1:8080\"");
        let addresses = table.many("listen", |raw| address(self.files, raw)).unwrap_or_default();
        for item @ Located { value: address, offset } in &addresses {
            if address.is_tls() && !self.has_tls {
                table.report.error(
                    *offset,
                    format!("{address} needs a certificate"),
                    "add a [[tls]] with `certificate` and `key`",
                );
            }
            if let Some((_, other)) = self.all.iter().find(|(_, other)| is_same_socket(&other.value, address)) {
                table.report.error(
                    *offset,
                    format!("{address} is also listened on at line {}", table.report.line(other.offset)),
                    "give each listener its own port",
                );
            }
            self.all.push((kind, item.clone()));
        }
        addresses
    }

    /// Adds a listener that gets tokens or secrets, and warns if they would cross a network in the clear.
    pub(crate) fn add_and_warn(&mut self, table: &Table<'_>, kind: ListenerKind) -> Vec<Address> {
        let addresses = self.add(table, kind);
        for Located { value: address, offset } in addresses.iter().filter(|item| is_exposed(&item.value)) {
            let cause =
                format!("{address} is plain HTTP off loopback, so anyone on that network can copy a credential");
            table.report.warn(*offset, cause, "use https://, unless a proxy terminates TLS on a private network");
        }
        values(addresses)
    }

    /// Adds a listener that refuses plain HTTP off loopback, unless a trusted proxy sends it.
    pub(crate) fn add_private(&mut self, table: &Table<'_>, kind: ListenerKind) -> Vec<Address> {
        let addresses = self.add(table, kind);
        for Located { value: address, offset } in
            addresses.iter().filter(|item| is_exposed(&item.value) && !self.has_proxies)
        {
            let cause = format!("{address} is plain HTTP off loopback, which this role refuses");
            table.report.error(
                *offset,
                cause,
                "use https://, or list the proxy that terminates TLS in `trusted_proxies`",
            );
        }
        values(addresses)
    }

    /// Every address, with the role that listens there.
    pub(crate) fn into_all(self) -> Vec<(ListenerKind, Address)> {
        self.all.into_iter().map(|(kind, item)| (kind, item.value)).collect()
    }
}

/// Whether traffic to this address crosses a network in the clear.
pub(crate) fn is_exposed(address: &Address) -> bool {
    !address.is_tls() && !address.is_local()
}

fn is_same_socket(left: &Address, right: &Address) -> bool {
    match (left, right) {
        (Address::Tcp { host, port, .. }, Address::Tcp { host: other_host, port: other_port, .. }) => {
            port == other_port && *port != 0 && host == other_host
        }
        _ => left == right,
    }
}

/// Reads `proxy_protocol`.
pub(crate) fn proxy_protocol(root: &Table<'_>) -> bool {
    let is_on = root.flag("proxy_protocol").unwrap_or(false);
    if is_on && !root.has("listen") {
        root.forbid(&["proxy_protocol"], "without `listen`");
    } else if is_on && !root.has_key_or_typo("trusted_proxies") {
        let cause = "`proxy_protocol` reads a PROXY header only from `trusted_proxies`, and there are none";
        root.error("proxy_protocol", cause, "list the balancer's addresses in `trusted_proxies`");
    }
    is_on
}

/// Reads every `[[tls]]`.
pub(crate) fn tls(root: &Table<'_>, files: &Files) -> ServerTls {
    ServerTls(root.tables("tls", &TLS).iter().filter_map(|table| server_certificate(table, files)).collect())
}

fn server_certificate(table: &Table<'_>, files: &Files) -> Option<ServerCertificate> {
    table.require("certificate", "\"tls.pfx\"");
    let client_ca = key_files::authorities(table, files, "client_ca");
    let names = TlsKeyNames { certificate: "certificate", key: "key", password: "password" };
    let (key, leaf) = tls_files::read(table, files, &names)?;
    let certificate = ServerCertificate::new(&key, leaf, client_ca.as_deref());
    // An empty list means that its files have been reported already.
    if certificate.is_none() && !client_ca.is_some_and(|all| all.is_empty()) {
        table.error("certificate", "TLS cannot be set up with these files", "export the certificate and its key again");
    }
    certificate
}

/// Reads `[limits]`: those on a request's size, and those on connections.
pub(crate) fn limits(root: &Table<'_>) -> (SizeLimits, Limits) {
    let sizes = SizeLimits::default();
    let limits = Limits::default();
    let Some(table) = root.table("limits", &LIMITS) else { return (sizes, limits) };
    let size = |key, max, default| table.value(key, |raw| quantity::size(raw, max)).unwrap_or(default);
    let time = |key, default| table.value(key, quantity::timeout).unwrap_or(default);
    let count = |key| table.value(key, |raw| quantity::count(raw, 10_000_000));
    // The HTTP parser takes at most 1 MiB of headers, and a target of 64 KiB.
    let sizes = SizeLimits {
        token: size("token", 1 << 20, sizes.token),
        target: size("target", 64 << 10, sizes.target),
        headers: size("headers", 1 << 20, sizes.headers),
        body: size("body", u64::MAX, sizes.body),
        batch: size("batch", 1 << 30, sizes.batch),
    };
    let limits = Limits {
        connections: count("connections").unwrap_or(limits.connections),
        connections_per_client: count("connections_per_client"),
        requests: count("requests").unwrap_or(limits.requests),
        anonymous_memory: table.value("anonymous_memory", anonymous_memory).unwrap_or(limits.anonymous_memory),
        header_timeout: time("header_timeout", limits.header_timeout),
        backend_timeout: time("backend_timeout", limits.backend_timeout),
        idle_timeout: time("idle_timeout", limits.idle_timeout),
        drain_timeout: time("drain_timeout", limits.drain_timeout),
    };
    (sizes, limits)
}

fn anonymous_memory(raw: &str) -> Result<usize, InvalidValue> {
    match quantity::size(raw, 1 << 40)? {
        ..MIN_ANONYMOUS_MEMORY => Err(InvalidValue::new("would close new connections at once", "give it 8MiB or more")),
        bytes => Ok(usize::try_from(bytes).unwrap_or(usize::MAX)),
    }
}
