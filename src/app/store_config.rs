//! Reads `[store]`.

use redis::{ConnectionAddr, IntoConnectionInfo};

use crate::config::files::Files;
use crate::config::key_files;
use crate::config::schema::Schema;
use crate::config::table::Table;
use crate::config::value::{self, InvalidValue};
use crate::net::address::is_loopback;
use crate::store::connection::StoreSettings;

pub(crate) const SCHEMA: Schema = Schema { heading: "[store]", keys: &["url", "password", "ca", "prefix"] };

/// What `url` says.
struct StoreAddress {
    url: String,
    is_tls: bool,
    is_loopback: bool,
}

pub(crate) fn read(root: &Table<'_>, files: &Files) -> Option<StoreSettings> {
    let table = root.table("store", &SCHEMA)?;
    table.require("url", "\"rediss://valkey.example.test:6379\"");
    let password = table.value("password", value::server_password).filter(|password| !password.is_empty());
    let authorities = key_files::authorities(&table, files, "ca");
    let prefix = table.value("prefix", value::word).unwrap_or("realmgate".into());
    let address = table.value("url", address)?;
    if !address.is_tls {
        table.forbid(&["ca"], "without a rediss:// address");
    }
    if !address.is_tls && !address.is_loopback {
        let cause = "the store is reached without TLS, so anyone on the way can lift a block";
        table.warn("url", cause, "use rediss://, unless the network between them is private");
    }
    if !root.has("state_dir") {
        let cause = "there is no `state_dir`, so a replica that starts while the store is down is not ready";
        table.warn("url", cause, "add state_dir = \"/var/lib/realmgate\" at the top of the file");
    }
    Some(StoreSettings { url: address.url, password, authorities, prefix })
}

fn address(raw: &str) -> Result<StoreAddress, InvalidValue> {
    let url = raw.trim();
    let invalid = |cause| InvalidValue::new(cause, "write redis://host:port, or rediss://host:port for TLS");
    if url.contains(['?', '#']) {
        return Err(invalid("has a query or a fragment"));
    }
    let info = url.into_connection_info().map_err(|_| invalid("is no address of a Valkey or Redis server"))?;
    if info.redis_settings().password().is_some() {
        let remedy = "move it to `password`, since the address is shown in the status";
        return Err(InvalidValue::new("has a password in it", remedy));
    }
    let (host, is_tls) = match info.addr() {
        ConnectionAddr::Tcp(host, _) => (host, false),
        ConnectionAddr::TcpTls { host, .. } => (host, true),
        _ => return Err(invalid("is no TCP address")),
    };
    Ok(StoreAddress { url: url.into(), is_tls, is_loopback: is_loopback(host) })
}
