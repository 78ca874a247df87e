//! `[[outbound]]`.

use std::sync::Arc;

use super::policy::OutboundRules;
use super::settings::{OutboundSettings, ServiceCredential, TokenServiceLink, TokenSource};
use crate::config::files::Files;
use crate::config::key_files;
use crate::config::lists::{allowed_users, secret};
use crate::config::schema::Schema;
use crate::config::table::Table;
use crate::config::value::{self, InvalidValue};
use crate::listener::config::{Listeners, is_exposed};
use crate::listener::kind::ListenerKind;
use crate::net::address::Address;
use crate::net::tls::TrustRoots;
use crate::signing::config::{SignerRequirements, Signers};
use crate::upstream::settings::BackendSettings;

pub(crate) const SCHEMA: Schema = Schema {
    heading: "[[outbound]]",
    keys: &["listen", "target", "signer", "secret", "realm", "principal", "users", "app_only", "ca", "token_service"],
};
pub(crate) const SERVICE: Schema =
    Schema { heading: "[outbound.token_service]", keys: &["url", "id", "ca", "client_id", "client_secret"] };

/// Reads each entry, and adds its listeners.
pub(crate) fn read(
    root: &Table<'_>,
    files: &Files,
    signers: &Signers,
    listeners: &mut Listeners<'_>,
) -> Vec<OutboundSettings> {
    let tables = root.tables("outbound", &SCHEMA);
    let one = |(number, table): (usize, &Table<'_>)| {
        let listen = listeners.add_and_warn(table, ListenerKind::Outbound(number));
        table.require("target", "\"https://mail.example.test\"");
        table.require("secret", "\"${OUTBOUND_SECRET}\"");
        let (target, authorities) =
            (table.value("target", |raw| target(files, raw)), key_files::authorities(table, files, "ca"));
        let (secret, source) = (secret(table), source(table, files, signers, &authorities));
        let (users, app_only) = (allowed_users(table), table.flag("app_only").unwrap_or(false));
        let (realm, principal) = (table.value("realm", value::id), table.value("principal", value::principal));
        let address = target?;
        if is_exposed(&address) {
            let cause = format!(
                "target {address} is plain HTTP off loopback, and whoever copies a token there can name any user"
            );
            table.report.warn(table.at("target"), cause, "use https://");
        }
        if table.has("ca") && !address.is_tls() && !table.has("token_service") {
            let cause = format!("`ca` protects nothing, since target {address} is plain HTTP");
            table.report.warn(table.at("ca"), cause, "use https://, or remove `ca`");
        }
        let host = address.authority();
        Some(OutboundSettings {
            listen,
            host,
            // Someone else's server gets no traffic that a caller did not ask for, and so no health check.
            backend: BackendSettings { address, name: None, authorities, identity: None, health_host: None },
            rules: OutboundRules { secret: secret?, users, app_only, realm, principal },
            source: Arc::new(source?),
        })
    };
    tables.iter().enumerate().filter_map(one).collect()
}

fn target(files: &Files, raw: &str) -> Result<Address, InvalidValue> {
    match value::address(files, raw)? {
        Address::Unix(_) => {
            Err(InvalidValue::new("has no host name for a token's audience", "write https://host or http://host"))
        }
        address => Ok(address),
    }
}

fn source(table: &Table<'_>, files: &Files, signers: &Signers, authorities: &TrustRoots) -> Option<TokenSource> {
    let job = |writes_issuer, writes_app| SignerRequirements {
        what: "[[outbound]]",
        writes_issuer,
        writes_app,
        needs_own_key: false,
    };
    if !table.has("token_service") {
        return signers.resolve(table, job(true, true)).map(TokenSource::Signer);
    }
    let own = table.is_table("token_service").then(|| table.table("token_service", &SERVICE)).flatten();
    own.iter().for_each(|own| own.require("url", "\"https://sts.example.test\""));
    let url = own
        .as_ref()
        .map_or_else(|| table.value("token_service", value::private_url), |own| own.value("url", value::private_url));
    let [service_id, client] = ["id", "client_id"].map(|key| own.as_ref()?.value(key, value::id));
    let authorities = own.as_ref().and_then(|own| key_files::authorities(own, files, "ca")).or(authorities.clone());
    let (client, credential) = match own.as_ref().filter(|own| own.has("client_secret")) {
        Some(own) => {
            table.forbid(&["signer"], "beside a `client_secret`");
            own.require("client_id", "\"c3ab8885-458f-4864-8804-1608145e2ac4\"");
            (client?, ServiceCredential::Secret(own.value("client_secret", value::word)?.into()))
        }
        None => {
            let signer = signers.resolve(table, job(false, client.is_none()))?;
            (client.unwrap_or_else(|| signer.app.clone()), ServiceCredential::Signer(signer))
        }
    };
    Some(TokenSource::Service(TokenServiceLink { url: url?, service_id, authorities, client, credential }))
}
