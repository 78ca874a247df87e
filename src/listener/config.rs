//! `listen`, `[[tls]]` and `[limits]`.

use super::kind::ListenerKind;
use super::settings::Limits;
use crate::config::files::Files;
use crate::config::key_files;
use crate::config::schema::Schema;
use crate::config::table::{Item, Table, values};
use crate::config::value::{self, address};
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
        "connections",
        "header_timeout",
        "backend_timeout",
        "idle_timeout",
        "drain_timeout",
    ],
};
/// Every role's listeners, so that two cannot claim one address.
pub(crate) struct Listeners<'a> {
    files: &'a Files,
    has_tls: bool,
    has_proxies: bool,
    all: Vec<(ListenerKind, Item<Address>)>,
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
    pub(crate) fn add(&mut self, table: &Table<'_>, kind: ListenerKind) -> Vec<Item<Address>> {
        table.require("listen", "\"http://127.0.0.1:8080\"");
        let addresses = table.many("listen", |raw| address(self.files, raw)).unwrap_or_default();
        for item @ Item { value: address, at } in &addresses {
            if address.is_tls() && !self.has_tls {
                table.report.error(
                    *at,
                    format!("{address} needs a certificate"),
                    "add a [[tls]] with `certificate` and `key`",
                );
            }
            if let Some((_, other)) = self.all.iter().find(|(_, other)| is_same_socket(&other.value, address)) {
                table.report.error(
                    *at,
                    format!("{address} is also listened on at line {}", table.report.line(other.at)),
                    "give each listener its own port",
                );
            }
            self.all.push((kind, item.clone()));
        }
        addresses
    }

    /// For a listener that gets tokens or secrets.
    pub(crate) fn add_and_warn(&mut self, table: &Table<'_>, kind: ListenerKind) -> Vec<Address> {
        let addresses = self.add(table, kind);
        for Item { value: address, at } in addresses.iter().filter(|item| is_exposed(&item.value)) {
            let cause =
                format!("{address} is plain HTTP off loopback, so anyone on that network can copy a credential");
            table.report.warn(*at, cause, "use https://, unless a proxy in front ends TLS on a private network");
        }
        values(addresses)
    }

    /// For a listener that refuses plain HTTP off loopback, unless a trusted proxy sends it.
    pub(crate) fn add_private(&mut self, table: &Table<'_>, kind: ListenerKind) -> Vec<Address> {
        let addresses = self.add(table, kind);
        for Item { value: address, at } in addresses.iter().filter(|item| is_exposed(&item.value) && !self.has_proxies)
        {
            let cause = format!("{address} is plain HTTP off loopback, which this role refuses");
            table.report.error(*at, cause, "use https://, or list the proxy that ends TLS in `trusted_proxies`");
        }
        values(addresses)
    }

    pub(crate) fn into_plan(self) -> Vec<(ListenerKind, Address)> {
        self.all.into_iter().map(|(kind, item)| (kind, item.value)).collect()
    }
}

pub(crate) fn is_exposed(address: &Address) -> bool {
    !address.is_tls() && !address.is_local()
}

fn is_same_socket(a: &Address, b: &Address) -> bool {
    match (a, b) {
        (Address::Tcp { host, port, .. }, Address::Tcp { host: other, port: same, .. }) => {
            port == same && *port != 0 && host == other
        }
        _ => a == b,
    }
}

pub(crate) fn tls(root: &Table<'_>, files: &Files) -> ServerTls {
    let served = |table: Table<'_>| {
        table.require("certificate", "\"tls.pfx\"");
        let client_ca = key_files::authorities(&table, files, "client_ca");
        let (identity, leaf) = key_files::tls_identity(&table, files, ["certificate", "key", "password"])?;
        let served = ServerCertificate::new(&identity, leaf, client_ca.as_deref());
        if served.is_none() && !client_ca.is_some_and(|all| all.is_empty()) {
            table.error(
                "certificate",
                "TLS cannot be set up with these files",
                "export the certificate and its key again",
            );
        }
        served
    };
    ServerTls(root.tables("tls", &TLS).into_iter().filter_map(served).collect())
}

pub(crate) fn limits(root: &Table<'_>) -> (SizeLimits, Limits) {
    let (sizes, limits) = (SizeLimits::default(), Limits::default());
    let Some(table) = root.table("limits", &LIMITS) else { return (sizes, limits) };
    let size = |key, most, default| table.value(key, |raw| value::size(raw, most)).unwrap_or(default);
    let time = |key, default| table.value(key, value::timeout).unwrap_or(default);
    // Pingora reads a head of 1 MiB, and a target of 64 KiB.
    let sizes = SizeLimits {
        token: size("token", 1 << 20, sizes.token),
        target: size("target", 64 << 10, sizes.target),
        headers: size("headers", 1 << 20, sizes.headers),
        body: size("body", u64::MAX, sizes.body),
    };
    let limits = Limits {
        connections: table.value("connections", |raw| value::count(raw, 10_000_000)).unwrap_or(limits.connections),
        header_timeout: time("header_timeout", limits.header_timeout),
        backend_timeout: time("backend_timeout", limits.backend_timeout),
        idle_timeout: time("idle_timeout", limits.idle_timeout),
        drain_timeout: time("drain_timeout", limits.drain_timeout),
    };
    (sizes, limits)
}
