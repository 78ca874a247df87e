//! Reads what ties the gateway to a Windows domain, `[directory]` and `[kerberos]`.

use super::group_lists::GroupLists;
use super::site_list::Sites;
use crate::config::files::Files;
use crate::config::schema::Schema;
use crate::config::table::Table;
use crate::config::value::{self, InvalidValue};
use crate::directory;
use crate::directory::lookup::LookupSettings;
use crate::upstream::kerberos::tickets::KerberosSettings;

pub(crate) const KERBEROS: Schema = Schema { heading: "[kerberos]", keys: &["principal"] };

/// Reads `[directory]`. It gives `None` unless a site has `lookup`.
pub(crate) fn lookup(root: &Table<'_>, files: &Files, lists: &GroupLists<'_>) -> Option<LookupSettings> {
    let settings = directory::config::read_lookup(root, files, lists.for_lookup());
    let first_user = lists.sites.sites.iter().find(|site| site.settings.rules.lookup);
    match first_user {
        Some(site) if !root.has_key_or_typo("directory") => {
            let remedy = "add [directory] with `url`, `bind_dn`, `password` and `base`";
            root.report.error(site.start, "this site has `lookup`, and no directory is named", remedy);
        }
        None if root.has("directory") => {
            root.warn("directory", "no site uses [directory]", "add lookup = true to a site")
        }
        _ => {}
    }
    first_user.and(settings)
}

/// Reads `[kerberos]`. It gives `None` unless a site's `identity` has it.
pub(crate) fn kerberos(root: &Table<'_>, sites: &Sites) -> Option<KerberosSettings> {
    let principal = root.table("kerberos", &KERBEROS).and_then(|table| {
        table.require("principal", "\"realmgate@EXAMPLE.TEST\"");
        table.value("principal", principal)
    });
    let first_user = sites.sites.iter().find(|site| site.settings.rules.identity.kerberos_apps.is_some());
    match first_user {
        Some(site) if !root.has_key_or_typo("kerberos") => {
            let remedy = "add [kerberos] with principal = \"realmgate@EXAMPLE.TEST\"";
            root.report.error(site.start, "this site signs in by Kerberos, and the gateway has no account", remedy);
        }
        None if root.has("kerberos") => {
            root.warn("kerberos", "no site uses [kerberos]", "add \"kerberos\" to a site's `identity`")
        }
        _ => {}
    }
    first_user.and(principal).map(|principal| KerberosSettings { principal })
}

fn principal(raw: &str) -> Result<String, InvalidValue> {
    let principal = value::word(raw)?;
    match principal.split_once('@') {
        Some((_, realm)) if realm != realm.to_uppercase() => Err(InvalidValue::new(
            "has a realm in lower case, which no keytab matches",
            format!("write the realm as {}", realm.to_uppercase()),
        )),
        Some((name, realm)) if !name.is_empty() && !realm.is_empty() && !name.contains('\\') => Ok(principal),
        _ => Err(InvalidValue::new(
            "is no Kerberos principal",
            "write it as `klist -k` shows it, such as \"realmgate@EXAMPLE.TEST\"",
        )),
    }
}
