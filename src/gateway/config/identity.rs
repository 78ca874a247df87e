//! Reads how a site's backend learns who is calling: `identity`, `headers`, and the keys for minting and Kerberos.

use std::sync::Arc;

use super::context::SiteContext;
use super::header_names::header_pairs;
use crate::config::table::{Table, values};
use crate::config::value;
use crate::signing::config::SignerRequirements;
use crate::signing::signer::Signer;
use crate::validator::policy::identity_fields::{FIELDS, IdentityField};
use crate::validator::policy::ids::Ids;
use crate::validator::policy::rules::{IdentityModes, MintRules};

/// Reads `identity`, and the signer if one of its modes needs one.
pub(super) fn modes(table: &Table<'_>, context: &SiteContext<'_>) -> (IdentityModes, Option<Arc<Signer>>) {
    let names = ["headers", "assertion", "token", "mint", "kerberos"].map(|name| (name, name));
    let modes: Vec<_> = table.many("identity", |raw| value::choice(&names, raw)).map_or(vec!["headers"], values);
    let assertion = modes.contains(&"assertion");
    let mints = modes.contains(&"mint");
    if mints {
        table.require("mint_apps", "[\"c3ab8885-458f-4864-8804-1608145e2ac4\"]");
    } else {
        table.forbid(&["mint_apps", "mint_app_only"], "without \"mint\" in `identity`");
    }
    if mints && context.has_forward_auth {
        let cause = "identity \"mint\" cannot stand beside [forward_auth]: the reply would hand the signer's token to whoever asks";
        table.error("identity", cause, "mint with the gateway as the proxy");
    }
    let signer = if mints || assertion {
        let requirements = SignerRequirements {
            what: "a site's `identity`",
            writes_issuer: mints,
            writes_app: mints,
            needs_own_key: false,
        };
        context.signers.resolve(table, requirements)
    } else {
        table.forbid(&["signer"], "without \"assertion\" or \"mint\" in `identity`");
        None
    };
    let mint = mints.then(|| MintRules {
        apps: context.app_ids.list(table, "mint_apps").unwrap_or_default(),
        app_only: table.flag("mint_app_only").unwrap_or(false),
        key: signer.as_ref().map(|signer| signer.key.public().clone()),
    });
    (
        IdentityModes {
            headers: modes.contains(&"headers"),
            assertion,
            token: modes.contains(&"token"),
            mint,
            kerberos_apps: kerberos_apps(table, &modes, context),
            has_fixed_headers: false,
        },
        signer,
    )
}

/// Reads `kerberos_apps`, and checks that nothing beside "kerberos" could stand in for the user's login.
fn kerberos_apps(table: &Table<'_>, modes: &[&str], context: &SiteContext<'_>) -> Option<Ids> {
    if !modes.contains(&"kerberos") {
        table.forbid(&["kerberos_apps", "kerberos_spn"], "without \"kerberos\" in `identity`");
        return None;
    }
    table.require("kerberos_apps", "[\"c3ab8885-458f-4864-8804-1608145e2ac4\"]");
    if !cfg!(feature = "kerberos") {
        let remedy = "install the Debian package, or build with `cargo build --release --features kerberos`, which needs libkrb5-dev and libclang-dev";
        table.error("identity", "this realmgate was built without Kerberos", remedy);
    }
    if let Some(other) = modes.iter().find(|mode| matches!(**mode, "token" | "mint")) {
        table.error(
            "identity",
            format!("\"kerberos\" and \"{other}\" both need the Authorization header"),
            "keep one of them",
        );
    }
    if context.has_forward_auth {
        let cause = "identity \"kerberos\" cannot stand beside [forward_auth]: the proxy in front would share signed-in connections";
        table.error("identity", cause, "delegate with the gateway as the proxy");
    }
    if table.flag("lookup") != Some(true) {
        table.error(
            "identity",
            "identity \"kerberos\" needs the user's account name from the directory",
            "add lookup = true to this site",
        );
    }
    Some(context.app_ids.list(table, "kerberos_apps").unwrap_or_default())
}

/// Reads `headers`, which gives fields of the identity a second name.
pub(super) fn aliases(table: &Table<'_>, identity: &IdentityModes) -> Vec<(String, IdentityField)> {
    let fields = FIELDS.map(|(field, name, _)| (name, field));
    let aliases = header_pairs(table, "headers", |raw| value::choice(&fields, raw));
    if !aliases.is_empty() && !identity.headers {
        let cause = "these `headers` are removed from requests and never written";
        table.warn("headers", cause, "add \"headers\" to `identity`");
    }
    aliases
}
