//! Reads `[token_service]`.

use foldhash::HashMap;
use zeroize::Zeroizing;

use super::resource::is_only_a_site;
use super::settings::{RegisteredClient, TokenService};
use crate::config::files::Files;
use crate::config::key_files;
use crate::config::schema::Schema;
use crate::config::table::{Table, values};
use crate::config::value::{self, InvalidValue};
use crate::listener::config::Listeners;
use crate::listener::kind::ListenerKind;
use crate::net::address::{Address, Url};
use crate::oauth::protocol::TOKEN_PATH;
use crate::signing::config::{SignerRequirements, Signers};
use crate::signing::signer::Signer;
use crate::validator::encoding::from_hex;
use crate::validator::secret::Secret;

pub(crate) const SCHEMA: Schema = Schema { heading: "[token_service]", keys: &["listen", "url", "signer", "client"] };
pub(crate) const CLIENT: Schema = Schema {
    heading: "[[token_service.client]]",
    keys: &["id", "hosts", "resources", "secrets", "certificates", "delegation", "single_use"],
};

/// Reads the table and adds its listeners. `clock_skew` is in seconds.
pub(crate) fn read(
    root: &Table<'_>,
    files: &Files,
    signers: &Signers,
    listeners: &mut Listeners<'_>,
    clock_skew: i64,
) -> Option<TokenService> {
    let table = root.table("token_service", &SCHEMA)?;
    root.require("realm", "\"52aa6841-b76b-4ed4-a3d7-a259fce1dfa2\"");
    table.require("url", "\"https://sts.example.test\"");
    let listen = listeners.add_private(&table, ListenerKind::TokenService);
    let signer = signers.resolve(
        &table,
        SignerRequirements { what: "the token service", writes_issuer: true, writes_app: false, needs_own_key: true },
    );
    let url = table.value("url", service_url);
    let clients = clients(&table, files, signer.as_deref());
    let url = url?;
    // A client beside us may call the listener directly.
    let local_addresses = listen.iter().filter(|address| address.is_local());
    Some(TokenService {
        hosts: [&url.address()].into_iter().chain(local_addresses).flat_map(spellings).collect(),
        base_path: url.path().trim_end_matches('/').into(),
        url: url.to_string().trim_end_matches('/').into(),
        realm: root.value("realm", value::realm)?,
        signer: signer?,
        most_secrets: clients.values().map(|client| client.secrets.len()).max().unwrap_or(0),
        clients,
        clock_skew,
    })
}

/// The ways to write an address as a host: the usual one first, and then with a default port written out.
fn spellings(address: &Address) -> Vec<String> {
    let usual = address.authority();
    let full = address.to_string();
    std::iter::once(usual).chain(full.split_once("://").map(|(_, with_port)| with_port.into())).collect()
}

fn service_url(raw: &str) -> Result<Url, InvalidValue> {
    let url = value::base_url(raw)?;
    if url.path().trim_end_matches('/').to_ascii_lowercase().ends_with(&TOKEN_PATH.to_ascii_lowercase()) {
        return Err(InvalidValue::new(
            "is the token endpoint",
            format!("write the base address, without {TOKEN_PATH}"),
        ));
    }
    Ok(url)
}

fn clients(service: &Table<'_>, files: &Files, signer: Option<&Signer>) -> HashMap<String, RegisteredClient> {
    let mut clients = HashMap::default();
    for table in service.tables("client", &CLIENT) {
        table.require("id", "\"c3ab8885-458f-4864-8804-1608145e2ac4\"");
        let client = client(&table, files);
        if signer.is_some_and(|signer| client.keys.iter().any(|key| key.key == *signer.key.public())) {
            table.error(
                "certificates",
                "this client has the token service's own key, so it could sign any token",
                "make the client a key of its own with `realmgate keygen`",
            );
        }
        let Some(id) = table.value("id", value::id) else { continue };
        if id.contains('/') {
            table.error(
                "id",
                format!("the client id {id} has a slash, where clients put a host"),
                "write the id alone",
            );
        } else if clients.insert(id.clone(), client).is_some() {
            table.error(
                "id",
                format!("client {id} is defined twice"),
                "merge the two, listing all its `secrets` and `certificates`",
            );
        }
    }
    clients
}

fn client(table: &Table<'_>, files: &Files) -> RegisteredClient {
    let certificates = |raw: &str| {
        if files.is_withdrawn(raw) {
            return Ok(Vec::new());
        }
        key_files::token_keys(&files.with_certificates(raw, None)?.file)
    };
    let mut client = RegisteredClient {
        delegation: table.flag("delegation").unwrap_or(false),
        single_use: table.flag("single_use").unwrap_or(false),
        ..RegisteredClient::default()
    };
    if !table.has_key_or_typo("certificates") {
        table.forbid(&["single_use"], "without `certificates`");
    }
    table.many("hosts", value::host).iter().flatten().for_each(|host| client.hosts.insert(&host.value, 0));
    for file in table.many("certificates", certificates).unwrap_or_default() {
        for dates in file.value.iter().filter_map(|key| key.dates) {
            key_files::warn_of_dates(table, "this client's file", dates, file.offset);
        }
        client.keys.extend(file.value);
    }
    for item in table.many("secrets", secret).unwrap_or_default() {
        if item.value.is_short {
            table.report.warn(
                item.offset,
                "one of these `secrets` is short enough to guess",
                "make one with `realmgate secret`",
            );
        }
        client.secrets.push(item.value.secret);
    }
    client.resources = table.many("resources", value::word).map(values).unwrap_or_default();
    if client.resources.iter().any(|resource| is_only_a_site(resource)) {
        let cause = "a resource of the form principal/host@realm is authorized by `hosts` alone, so this one in `resources` has no effect";
        table.warn("resources", cause, "list its host in `hosts`");
    }
    for [one, other] in [["secrets", "certificates"], ["hosts", "resources"]] {
        if !table.has_key_or_typo(one) && !table.has_key_or_typo(other) {
            table.report.warn(
                table.start,
                format!("this client has neither `{one}` nor `{other}`, so it can get no token"),
                "add one of them",
            );
        }
    }
    client
}

/// One of a client's `secrets`.
struct SecretEntry {
    secret: Secret,
    /// It is written out, and short enough to guess.
    is_short: bool,
}

/// Reads the secret itself, or `sha256:` and its hash.
fn secret(raw: &str) -> Result<SecretEntry, InvalidValue> {
    let lower = Zeroizing::new(raw.trim().to_ascii_lowercase());
    if let Some(digits) = lower.strip_prefix("sha256:") {
        let hash = from_hex(digits).and_then(|bytes| bytes.try_into().ok()).ok_or_else(|| {
            InvalidValue::new("has a hash that is not 64 hex digits", "copy the line that `realmgate secret` prints")
        })?;
        return Ok(SecretEntry { secret: Secret::from_hash(hash), is_short: false });
    }
    // If a hash were taken for the secret, whoever reads the file could use it.
    let other_hashes = ["sha1:", "sha384:", "sha512:", "sha-256:", "$argon2", "$2a$", "$2b$", "$2y$"];
    if other_hashes.iter().any(|prefix| lower.starts_with(prefix)) {
        return Err(InvalidValue::new("has a hash of an unknown kind", "make one with `realmgate secret --hash`"));
    }
    Ok(SecretEntry { secret: value::secret(raw)?, is_short: raw.trim().len() < 20 })
}
