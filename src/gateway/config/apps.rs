//! `[[app]]` and `[block]`, and the lists that routes and issuers share with them.

use foldhash::{HashMap, HashSet};

use super::issuer::qualified_id;
use crate::config::lists::{allowed_users, ids, warn_if_not_a_pattern};
use crate::config::schema::Schema;
use crate::config::table::{Table, values};
use crate::config::value::{self, InvalidValue};
use crate::gateway::settings::IssuerSettings;
use crate::store::rate_limit::Rate;
use crate::validator::encoding::from_hex;
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::policy::block::Blocks;
use crate::validator::policy::rules::AppRules;
use crate::validator::token::trust::IssuerRealm;

pub(crate) const APP: Schema =
    Schema { heading: "[[app]]", keys: &["id", "name", "rate", "issuers", "users", "providers", "app_only"] };
pub(crate) const BLOCK: Schema = Schema { heading: "[block]", keys: &["apps", "users", "keys", "tokens"] };

type Rates = Vec<(String, Rate)>;

/// The apps, and their rates in the order of their budget numbers.
pub(crate) fn apps(
    root: &Table<'_>,
    issuers: &[IssuerSettings],
    realms: &HashSet<&str>,
) -> (HashMap<Box<str>, AppRules>, Rates) {
    let (mut apps, mut rates, mut places) = (HashMap::default(), Vec::new(), HashMap::default());
    let mut known: HashMap<&str, Vec<&IssuerRealm>> = HashMap::default();
    issuers.iter().for_each(|issuer| known.entry(&issuer.rules.id).or_default().push(&issuer.rules.realm));
    let issuer = |raw: &str| {
        let (id, realm) = qualified_id(raw)?;
        let has_realm = |own: &&IssuerRealm| match (&realm, own) {
            (IssuerRealm::Named(asked), IssuerRealm::Named(own)) => asked == own,
            (IssuerRealm::Named(asked), _) => realms.contains(asked.as_str()),
            _ => true,
        };
        if !known.get(id.as_str()).is_some_and(|own| own.iter().any(has_realm)) {
            return Err(InvalidValue::new("is an unknown issuer", "write the `id` of an [[issuer]]"));
        }
        Ok(if let IssuerRealm::Named(realm) = realm { format!("{id}@{realm}") } else { id }.into())
    };
    for table in root.tables("app", &APP) {
        table.require("id", "\"c3ab8885-458f-4864-8804-1608145e2ac4\"");
        let (id, rate, users) = (table.value("id", value::id), table.value("rate", value::rate), allowed_users(&table));
        let app = AppRules {
            name: table.value("name", value::word),
            issuers: table.many("issuers", issuer).map(values),
            providers: table.many("providers", provider).map(values),
            app_only: table.flag("app_only").unwrap_or(users.is_none()),
            users,
            budget: rate.map(|_| rates.len()),
        };
        let Some(id) = id else { continue };
        if let Some(first) = places.insert(id.clone(), table.start) {
            table.error(
                "id",
                format!("app {id} is already defined on line {}", root.report.line(first)),
                "merge the two entries",
            );
        }
        // A mistyped id would leave the app that was meant without its limits.
        if !issuers.is_empty() && !issuers.iter().any(|issuer| issuer.rules.vouches_for(&id)) {
            let cause = format!("no issuer may vouch for app {id}, so this entry applies to no token");
            root.report.warn(table.at("id"), cause, "correct the id, or add it to an issuer's `apps`");
        }
        rates.extend(rate.map(|rate| (id.clone(), rate)));
        apps.insert(id.into(), app);
    }
    (apps, rates)
}

fn provider(raw: &str) -> Result<String, InvalidValue> {
    let nii = value::word(raw)?;
    let is_short = matches!(&*nii.to_ascii_lowercase(), "windows" | "forms" | "trusted");
    match is_short || nii.contains('*') {
        true => Err(InvalidValue::new(
            "matches no token's `nii`",
            "write it in full, such as \"urn:office:idp:activedirectory\"",
        )),
        false => Ok(nii),
    }
}

pub(crate) fn blocks(root: &Table<'_>) -> Blocks {
    let Some(table) = root.table("block", &BLOCK) else { return Blocks::default() };
    let thumbprint = |raw: &str| {
        Thumbprint::from_pasted(raw).ok_or_else(|| {
            InvalidValue::new(
                "is no thumbprint",
                "write the 40 hex digits of the certificate's SHA-1, as in the audit log's `key`",
            )
        })
    };
    let fingerprint = |raw: &str| {
        let fingerprint = raw.trim().to_ascii_lowercase();
        match from_hex(&fingerprint).is_some_and(|bytes| bytes.len() == 16) {
            true => Ok(fingerprint.into()),
            false => Err(InvalidValue::new(
                "is no token fingerprint",
                "write the 32 hex digits of the audit log's `token`, not the token itself",
            )),
        }
    };
    let mut blocks = Blocks {
        apps: ids(&table, "apps").unwrap_or_default(),
        keys: table.many("keys", thumbprint).map(values).unwrap_or_default(),
        tokens: table.many("tokens", fingerprint).map(values).unwrap_or_default(),
        ..Blocks::default()
    };
    for user in table.many("users", value::word).unwrap_or_default() {
        warn_if_not_a_pattern(&table, &user.value, user.at);
        blocks.users.add(&user.value);
    }
    blocks
}
