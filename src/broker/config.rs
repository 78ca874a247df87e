//! Reads `[broker]`.

use foldhash::HashMap;
use zeroize::Zeroizing;

use super::issuer::{Broker, Resource};
use crate::config::files::Files;
use crate::config::key_files;
use crate::config::lists::ids;
use crate::config::schema::Schema;
use crate::config::table::{Located, Table, values};
use crate::config::value::{self, InvalidValue, base_url};
use crate::directory;
use crate::directory::config::DirectorySettings;
use crate::listener::config::Listeners;
use crate::listener::kind::ListenerKind;
use crate::signing::config::{SignerRequirements, Signers};
use crate::validator::encoding::from_any_base64;
use crate::validator::jose::kdf::Key;
use crate::validator::jose::seal::SealingKeys;
use crate::validator::text;
use crate::validator::text_fault::TextFault;

pub(crate) const SCHEMA: Schema = Schema {
    heading: "[broker]",
    keys: &["listen", "issuer", "signer", "sealing_keys", "directory", "lenient_assertions", "resource"],
};
pub(crate) const RESOURCE: Schema = Schema { heading: "[[broker.resource]]", keys: &["id", "clients", "scopes"] };

/// What one load of the configuration says about the broker. It holds no connection.
pub(crate) struct BrokerSettings {
    pub(crate) broker: Broker,
    pub(crate) directory: DirectorySettings,
}

/// Reads the table and adds its listeners. `clock_skew` is in seconds.
pub(crate) fn read(
    root: &Table<'_>,
    files: &Files,
    signers: &Signers,
    listeners: &mut Listeners<'_>,
    clock_skew: i64,
) -> Option<BrokerSettings> {
    let table = root.table("broker", &SCHEMA)?;
    listeners.add_private(&table, ListenerKind::Broker);
    table.require("issuer", "\"https://login.example.test/adfs\"");
    table.require("sealing_keys", "[\"sealing.key\"]");
    let signer = signers.resolve(
        &table,
        SignerRequirements { what: "the broker", writes_issuer: false, writes_app: false, needs_own_key: true },
    );
    let sealing_keys = sealing_keys(&table, files);
    let issuer = table.value("issuer", base_url);
    let directory = directory::config::read(&table, files);
    let resources = resources(&table);
    let lenient_assertions = table.flag("lenient_assertions").unwrap_or(false);
    let issuer = issuer?;
    let broker = Broker {
        issuer: issuer.to_string().trim_end_matches('/').into(),
        base_path: issuer.path().trim_end_matches('/').into(),
        signer: signer?,
        sealing_keys,
        resources,
        lenient_assertions,
        clock_skew,
    };
    Some(BrokerSettings { broker, directory: directory? })
}

fn sealing_keys(table: &Table<'_>, files: &Files) -> SealingKeys {
    let read = |raw: &str| Ok((sealing_key(files, raw)?, files.path(raw)));
    let entries = table.many("sealing_keys", read).unwrap_or_default();
    let mut keys = Vec::with_capacity(entries.len());
    for Located { value: (key, path), offset } in &entries {
        key_files::warn_if_readable(table, path, "a sealing key", *offset);
        keys.push(**key);
    }
    SealingKeys(keys)
}

fn sealing_key(files: &Files, raw: &str) -> Result<Zeroizing<Key>, InvalidValue> {
    let file = files.bytes(raw)?;
    let text = text::decode(&file).map(Zeroizing::new);
    let bytes = text.and_then(|text| from_any_base64(&text)).map(Zeroizing::new);
    let key = bytes.and_then(|bytes| Key::try_from(bytes.as_slice()).ok()).map(Zeroizing::new);
    key.ok_or_else(|| {
        // Random bytes are no text at all, and saving them in another encoding would not help.
        match TextFault::find(&file) {
            Some(fault) if str::from_utf8(&file).is_ok() => InvalidValue::new(fault.to_string(), fault.remedy()),
            _ => InvalidValue::new("is not 32 bytes in base64", "make one with `realmgate broker sealing-key FILE`"),
        }
    })
}

fn resources(broker: &Table<'_>) -> HashMap<String, Resource> {
    let scope = |raw: &str| match value::word(raw)? {
        scope if scope.contains(' ') => Err(InvalidValue::new("has a space", "list each scope by itself")),
        scope => Ok(scope),
    };
    let mut resources = HashMap::default();
    for table in broker.tables("resource", &RESOURCE) {
        table.require("id", "\"https://sp.example.test\"");
        if !table.has_key_or_typo("clients") {
            table.report.warn(
                table.start,
                "this resource has no `clients`, so no app can get a token for it",
                "list their ids",
            );
        }
        let resource = Resource {
            clients: ids(&table, "clients").unwrap_or_default(),
            scopes: table.many("scopes", scope).map(values).unwrap_or_default(),
        };
        if let Some(id) = table.value("id", value::word)
            && resources.insert(id.clone(), resource).is_some()
        {
            table.error("id", format!("resource {id} is defined twice"), "merge the two");
        }
    }
    resources
}
