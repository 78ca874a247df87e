//! `[[signer]]`, and the rules on who may sign with which key.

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
    pub(crate) what: &'static str,
    pub(crate) writes_issuer: bool,
    pub(crate) writes_app: bool,
    /// Whoever can make this role sign could otherwise forge the other's tokens.
    pub(crate) needs_own_key: bool,
}

pub(crate) struct Signers {
    /// A signer with a fault keeps its name, so that its users raise no second error.
    all: Vec<(String, Option<Arc<Signer>>)>,
    jobs: RefCell<Vec<(SignerRequirements, Arc<Signer>)>>,
}

impl Signers {
    pub(crate) fn read(root: &Table<'_>, files: &Files) -> Self {
        let mut all: Vec<(String, _)> = Vec::new();
        for table in root.tables("signer", &SCHEMA) {
            table.require("name", "\"gateway\"");
            let name = table.value("name", name);
            let signer = signer(&table, files, name.clone().unwrap_or_default());
            match name {
                Some(name) if all.iter().any(|(other, _)| *other == name) => {
                    table.error("name", format!("two signers have the name {name}"), "give each its own name");
                }
                name => all.extend(name.map(|name| (name, signer.map(Arc::new)))),
            }
        }
        Self { all, jobs: RefCell::default() }
    }

    /// The signer that the table's `signer` names, if it is fit for the job.
    pub(crate) fn resolve(&self, table: &Table<'_>, job: SignerRequirements) -> Option<Arc<Signer>> {
        table.require("signer", "\"gateway\", the `name` of a [[signer]]");
        let find = |typed: &str| {
            let found = self.all.iter().find(|(name, _)| name == typed.trim());
            found
                .map(|(_, signer)| signer.clone())
                .ok_or_else(|| InvalidValue::new("is an unknown signer", "write the `name` of a [[signer]]"))
        };
        let signer = table.value("signer", find)??;
        for (key, is_needed, value) in
            [("issuer", job.writes_issuer, &signer.issuer), ("app", job.writes_app, &signer.app)]
        {
            if is_needed && value.is_empty() {
                table.error(
                    "signer",
                    format!("{} needs `{key}` on signer {}", job.what, signer.name),
                    format!("add {key} = \"<id>\" to that [[signer]]"),
                );
            }
        }
        let mut jobs = self.jobs.borrow_mut();
        let clash = |(other, holder): &&(SignerRequirements, Arc<Signer>)| {
            (job.needs_own_key || other.needs_own_key) && holder.key.public() == signer.key.public()
        };
        if let Some((other, _)) = jobs.iter().find(clash) {
            let cause = format!("{} and {} sign with the same key", other.what, job.what);
            table.error(
                "signer",
                cause,
                "give the token service and the broker each a key that nothing else signs with",
            );
        }
        jobs.push((job, signer.clone()));
        Some(signer)
    }

    pub(crate) fn into_all(self) -> Vec<Arc<Signer>> {
        self.all.into_iter().filter_map(|(_, signer)| signer).collect()
    }
}

/// It goes into a URL's path.
fn name(typed: &str) -> Result<String, InvalidValue> {
    let name = value::word(typed)?;
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    match is_plain && !matches!(name.as_str(), "." | "..") {
        true => Ok(name),
        false => Err(InvalidValue::new("is no plain name", "use letters, digits, `-`, `_` and `.`")),
    }
}

fn signer(table: &Table<'_>, files: &Files, name: String) -> Option<Signer> {
    table.require("key", "\"signer.pfx\"");
    let password = table.value("password", value::text);
    let private = |typed: &str| {
        files.open(typed, password.as_deref()).and_then(|opened| Ok((key_files::signing_key(&opened.file)?, opened)))
    };
    let public = |typed: &str| {
        let opened = files.with_certificates(typed, password.as_deref())?;
        key_files::token_keys(&opened.file)?;
        Ok(leaves(&opened.file.certificates).into_iter().cloned().collect::<Vec<Certificate>>())
    };
    let (key, named, published) =
        (table.value("key", private), table.value("certificate", public), table.many("publish", public));
    let [issuer, app] = ["issuer", "app"].map(|key| table.value(key, value::id).unwrap_or_default());
    let (key, opened) = key?;
    key_files::warn_if_exposed(table, &opened, table.at("key"));
    let candidates = if table.has("certificate") { named? } else { opened.file.certificates };
    let Some(certificate) = key_files::certificate_of(&key, &candidates).cloned() else {
        match table.has("certificate") {
            true => table.error(
                "key",
                format!("the key in {} does not match `certificate`", opened.path.display()),
                "name the key that this certificate was made for",
            ),
            false => table.require("certificate", "\"signer.cer\""),
        }
        return None;
    };
    key_files::warn_of_dates(
        table,
        &format!("signer {name}"),
        (certificate.not_before, certificate.not_after),
        table.at("certificate"),
    );
    let mut publish: Vec<Certificate> = Vec::new();
    for other in published.into_iter().flatten().flat_map(|item| item.value) {
        if publish.iter().chain([&certificate]).all(|known| known.der != other.der) {
            publish.push(other);
        }
    }
    Some(Signer { name, key, certificate, publish, issuer, app })
}
