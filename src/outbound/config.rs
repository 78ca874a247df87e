//! Reads `[[outbound]]`.

use std::sync::Arc;

use super::policy::OutboundRules;
use super::settings::{OutboundSettings, ServiceCredential, TokenServiceLink, TokenSource};
use crate::config::files::Files;
use crate::config::key_files;
use crate::config::lists::{self, allowed_users, secret};
use crate::config::schema::Schema;
use crate::config::table::Table;
use crate::config::value::{self, InvalidValue};
use crate::listener::config::{Listeners, is_exposed};
use crate::listener::kind::ListenerKind;
use crate::net::address::Address;
use crate::net::tls::TrustRoots;
use crate::signing::config::{SignerRequirements, Signers};
use crate::upstream::settings::BackendSettings;
use crate::validator::identity::name::SHAREPOINT;

pub(crate) const SCHEMA: Schema = Schema {
    heading: "[[outbound]]",
    keys: &["listen", "target", "signer", "secret", "realm", "principal", "users", "app_only", "ca", "token_service"],
};
pub(crate) const SERVICE: Schema =
    Schema { heading: "[outbound.token_service]", keys: &["url", "id", "ca", "client_id", "client_secret"] };

/// What a signer needs in order to sign the tokens themselves, with no token service.
const SIGNS_TOKENS: SignerRequirements =
    SignerRequirements { what: "[[outbound]]", writes_issuer: true, writes_app: true, needs_own_key: false };

/// Reads each entry, and adds its listeners.
pub(crate) fn read(
    root: &Table<'_>,
    files: &Files,
    signers: &Signers,
    listeners: &mut Listeners<'_>,
) -> Vec<OutboundSettings> {
    let mut all = Vec::new();
    for (index, table) in root.tables("outbound", &SCHEMA).iter().enumerate() {
        let listen = listeners.add_and_warn(table, ListenerKind::Outbound(index));
        all.extend(outbound(table, files, signers, listen));
    }
    all
}

fn outbound(table: &Table<'_>, files: &Files, signers: &Signers, listen: Vec<Address>) -> Option<OutboundSettings> {
    table.require("target", "\"https://mail.example.test\"");
    table.require("secret", "\"${OUTBOUND_SECRET}\"");
    let target = table.value("target", |raw| target(files, raw));
    let authorities = key_files::authorities(table, files, "ca");
    let secret = secret(table);
    let source = token_source(table, files, signers, &authorities);
    let users = allowed_users(table);
    let app_only = table.flag("app_only").unwrap_or(false);
    let realm = lists::realm(table).map(|realm| realm.value);
    let principal = table.value("principal", value::principal);
    let address = target?;
    if is_exposed(&address) {
        let cause =
            format!("target {address} is plain HTTP off loopback, and whoever copies a token there can name any user");
        let remedy = if principal.as_deref().is_none_or(|principal| principal == SHAREPOINT) {
            "use https://; SharePoint refuses tokens over plain HTTP unless the farm has AllowOAuthOverHttp"
        } else {
            "use https://"
        };
        table.warn("target", cause, remedy);
    }
    if table.has("ca") && !address.is_tls() && !table.has("token_service") {
        let cause = format!("`ca` protects nothing, since target {address} is plain HTTP");
        table.warn("ca", cause, "use https://, or remove `ca`");
    }
    Some(OutboundSettings {
        listen,
        host: address.authority(),
        backend: BackendSettings { address, name: None, authorities, thumbprints: None, identity: None },
        rules: OutboundRules { secret: secret?, users, app_only, realm, principal },
        source: Arc::new(source?),
    })
}

fn target(files: &Files, raw: &str) -> Result<Address, InvalidValue> {
    match value::address(files, raw)? {
        Address::Unix(_) => {
            Err(InvalidValue::new("has no host name for a token's audience", "write https://host or http://host"))
        }
        address => Ok(address),
    }
}

fn token_source(table: &Table<'_>, files: &Files, signers: &Signers, authorities: &TrustRoots) -> Option<TokenSource> {
    if table.has("token_service") {
        token_service(table, files, signers, authorities).map(TokenSource::Service)
    } else {
        signers.resolve(table, SIGNS_TOKENS).map(TokenSource::Signer)
    }
}

/// Reads `token_service`, which is a URL or a table with more details.
fn token_service(
    outbound: &Table<'_>,
    files: &Files,
    signers: &Signers,
    target_authorities: &TrustRoots,
) -> Option<TokenServiceLink> {
    let details = outbound.is_table("token_service").then(|| outbound.table("token_service", &SERVICE)).flatten();
    let details = details.as_ref();
    let url = if let Some(details) = details {
        details.require("url", "\"https://sts.example.test\"");
        details.value("url", value::secure_url)
    } else {
        outbound.value("token_service", value::secure_url)
    };
    let service_id = details.and_then(|details| details.value("id", value::id));
    let client = details.and_then(|details| details.value("client_id", value::id));
    let authorities = details.and_then(|details| key_files::authorities(details, files, "ca"));
    let authorities = authorities.or_else(|| target_authorities.clone());
    if let Some(details) = details.filter(|details| details.has("client_secret")) {
        outbound.forbid(&["signer"], "beside a `client_secret`");
        details.require("client_id", "\"c3ab8885-458f-4864-8804-1608145e2ac4\"");
        let client = client?;
        let credential = ServiceCredential::Secret(details.value("client_secret", value::word)?.into());
        return Some(TokenServiceLink { url: url?, service_id, authorities, client, credential });
    }
    let requirements = SignerRequirements { writes_issuer: false, writes_app: client.is_none(), ..SIGNS_TOKENS };
    let signer = signers.resolve(outbound, requirements)?;
    let client = client.unwrap_or_else(|| signer.app.clone());
    Some(TokenServiceLink { url: url?, service_id, authorities, client, credential: ServiceCredential::Signer(signer) })
}
