//! Reads `[[signer]]`, and checks who may sign with which key.

use std::cell::RefCell;
use std::sync::Arc;

use super::signer::Signer;
use crate::config::files::Files;
use crate::config::key_files;
use crate::config::schema::Schema;
use crate::config::table::Table;
use crate::config::value::{self, InvalidValue};
use crate::validator::pki::certificate::{Certificate, leaves};

pub(crate) const SCHEMA: Schema =
    Schema { heading: "[[signer]]", keys: &["name", "key", "certificate", "password", "issuer", "app", "publish"] };

/// What a role asks of its signer.
#[derive(Clone, Copy)]
pub(crate) struct SignerRequirements {
    /// The role, as messages name it.
    pub(crate) what: &'static str,
    /// Its tokens carry the signer's `issuer`.
    pub(crate) writes_issuer: bool,
    /// Its tokens carry the signer's `app`.
    pub(crate) writes_app: bool,
    /// No other role may sign with its key. Whoever can make this role sign could otherwise forge the other's tokens.
    pub(crate) needs_own_key: bool,
}

/// Every `[[signer]]`, and the roles that use them.
pub(crate) struct Signers {
    /// The signers by name. One with an error keeps its name, so that its users raise no second error.
    all: Vec<(String, Option<Arc<Signer>>)>,
    uses: RefCell<Vec<SignerUse>>,
}

/// A role that signs with a signer.
struct SignerUse {
    requirements: SignerRequirements,
    signer: Arc<Signer>,
}

impl Signers {
    pub(crate) fn read(root: &Table<'_>, files: &Files) -> Self {
        let mut all: Vec<(String, _)> = Vec::new();
        for table in root.tables("signer", &SCHEMA) {
            table.require("name", "\"gateway\"");
            let name = table.value("name", name);
            let signer = signer(&table, files, name.clone().unwrap_or_default());
            let Some(name) = name else { continue };
            if all.iter().any(|(other, _)| *other == name) {
                table.error("name", format!("two signers have the name {name}"), "give each its own name");
            } else {
                all.push((name, signer.map(Arc::new)));
            }
        }
        Self { all, uses: RefCell::default() }
    }

    /// Finds the signer that the table's `signer` names, and reports each requirement that it does not meet.
    pub(crate) fn resolve(&self, table: &Table<'_>, requirements: SignerRequirements) -> Option<Arc<Signer>> {
        table.require("signer", "\"gateway\", the `name` of a [[signer]]");
        let signer = table.value("signer", |raw| self.find(raw))??;
        let report_missing = |key| {
            let cause = format!("{} needs `{key}` on signer {}", requirements.what, signer.name);
            table.error("signer", cause, format!("add {key} = \"<id>\" to that [[signer]]"));
        };
        if requirements.writes_issuer && signer.issuer.is_empty() {
            report_missing("issuer");
        }
        if requirements.writes_app && signer.app.is_empty() {
            report_missing("app");
        }
        let mut uses = self.uses.borrow_mut();
        let clashes = |other: &&SignerUse| {
            (requirements.needs_own_key || other.requirements.needs_own_key)
                && other.signer.key.public() == signer.key.public()
        };
        if let Some(other) = uses.iter().find(clashes) {
            let cause = format!("{} and {} sign with the same key", other.requirements.what, requirements.what);
            let remedy = "give the token service and the broker each a key that nothing else signs with";
            table.error("signer", cause, remedy);
        }
        uses.push(SignerUse { requirements, signer: signer.clone() });
        Some(signer)
    }

    /// Every signer that has no error.
    pub(crate) fn into_all(self) -> Vec<Arc<Signer>> {
        self.all.into_iter().filter_map(|(_, signer)| signer).collect()
    }

    fn find(&self, raw: &str) -> Result<Option<Arc<Signer>>, InvalidValue> {
        let found = self.all.iter().find(|(name, _)| name == raw.trim()).map(|(_, signer)| signer.clone());
        found.ok_or_else(|| InvalidValue::new("is an unknown signer", "write the `name` of a [[signer]]"))
    }
}

/// Reads a signer's name, which must be safe in a URL's path.
fn name(raw: &str) -> Result<String, InvalidValue> {
    let name = value::word(raw)?;
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    if !is_plain || matches!(name.as_str(), "." | "..") {
        return Err(InvalidValue::new("is no plain name", "use letters, digits, `-`, `_` and `.`"));
    }
    Ok(name)
}

fn signer(table: &Table<'_>, files: &Files, name: String) -> Option<Signer> {
    table.require("key", "\"signer.pfx\"");
    let password = table.value("password", value::password);
    let password = password.as_deref().map(String::as_str);
    let read_key = |raw: &str| {
        let opened = files.open(raw, password)?;
        Ok((key_files::signing_key(&opened.file)?, opened))
    };
    let read_certificates = |raw: &str| {
        let opened = files.with_certificates(raw, password)?;
        key_files::token_keys(&opened.file)?;
        Ok(leaves(&opened.file.certificates).into_iter().cloned().collect::<Vec<Certificate>>())
    };
    let key = table.value("key", read_key);
    let named = table.value("certificate", read_certificates);
    let published = table.many("publish", read_certificates);
    let issuer = table.value("issuer", value::id).unwrap_or_default();
    let app = table.value("app", value::id).unwrap_or_default();
    let (key, opened) = key?;
    key_files::warn_if_exposed(table, &opened, table.offset_of("key"));
    let candidates = if table.has("certificate") { named? } else { opened.file.certificates };
    let Some(certificate) = key_files::certificate_of(&key, &candidates).cloned() else {
        if table.has("certificate") {
            let cause = format!("the key in {} does not match `certificate`", opened.path.display());
            table.error("key", cause, "name the key that this certificate was made for");
        } else {
            table.require("certificate", "\"signer.cer\"");
        }
        return None;
    };
    let dates = (certificate.not_before, certificate.not_after);
    key_files::warn_of_dates(table, &format!("signer {name}"), dates, table.offset_of("certificate"));
    let mut publish: Vec<Certificate> = Vec::new();
    for other in published.into_iter().flatten().flat_map(|item| item.value) {
        if publish.iter().chain([&certificate]).all(|known| known.der != other.der) {
            publish.push(other);
        }
    }
    Some(Signer { name, key, certificate, publish, issuer, app })
}
