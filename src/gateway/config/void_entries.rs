//! Warns of entries in lists of apps that are well-formed, and yet can match no token.

use foldhash::HashMap;

use super::app_ids::AppIdReader;
use crate::config::report::Report;
use crate::config::table::Located;
use crate::gateway::settings::IssuerSettings;
use crate::validator::encoding::is_guid;
use crate::validator::identity::name::{guid, is_cut_short};
use crate::validator::policy::app::AppRules;
use crate::validator::policy::ids::Ids;
use crate::validator::token::trust::Apps;

/// What meets apps that no issuer knows.
#[derive(Clone, Copy)]
pub(crate) struct OtherClients {
    pub(crate) of_trial: bool,
    pub(crate) of_other_roles: bool,
}

/// Checks the ids in `[block]`, in routes and in `mint_apps`.
pub(crate) fn check_app_ids(
    report: &Report,
    ids: &AppIdReader,
    blocked: &Ids,
    apps: &HashMap<Box<str>, AppRules>,
    issuers: &[IssuerSettings],
    other_clients: OtherClients,
) {
    let by_name: HashMap<_, _> =
        apps.iter().filter_map(|(id, app)| Some((app.name.as_ref()?.to_lowercase(), id))).collect();
    for Located { value: id, offset } in ids.listed.borrow().iter() {
        // One that was cut short has its warning.
        if is_cut_short(id)
            || apps.contains_key(id.as_str())
            || is_listed_by_an_issuer(issuers, id)
            || warn_if_misspelt_guid(report, id, *offset)
        {
            continue;
        }
        if let Some(named) = by_name.get(id) {
            report.warn(
                *offset,
                format!("{id} is an app's name, which no token carries"),
                format!("write its id: {named}"),
            );
        } else if other_clients.of_other_roles || issuers.is_empty() {
            continue;
        } else if !other_clients.of_trial && !issuers.iter().any(|issuer| issuer.rules.vouches_for(id)) {
            let cause = format!("no issuer may vouch for app {id}, so this entry matches no token");
            report.warn(*offset, cause, "correct the id, as the audit log's `app` has it, or remove the entry");
        } else if blocked.contains(id.as_str()) && !is_guid(id) && !ids.is_open_id_client(id) {
            warn_of_no_guid(report, id, *offset);
        }
    }
}

/// Whether an issuer's `apps` spells out this id, which shows that tokens have it so.
pub(super) fn is_listed_by_an_issuer(issuers: &[IssuerSettings], id: &str) -> bool {
    issuers.iter().any(|issuer| matches!(&issuer.rules.apps, Apps::Only(apps) if apps.contains(id)))
}

/// Warns of what is probably an app's name in place of its id.
pub(super) fn warn_of_no_guid(report: &Report, id: &str, offset: usize) {
    let cause = format!("{id} is no GUID, as the ids of S2S apps are, so it probably matches no token");
    let remedy = "write the id as the audit log's `app` has it; if it is that, give it an [[app]] with a `name`";
    report.warn(offset, cause, remedy);
}

/// Warns of a GUID that is not written as tokens write it, and returns whether this is one.
pub(super) fn warn_if_misspelt_guid(report: &Report, id: &str, offset: usize) -> bool {
    // SharePoint shows an app as `i:0i.t|ms.sp.ext|id`.
    let canonical = guid(id.rsplit('|').next().unwrap_or(id));
    let is_misspelt = is_guid(&canonical) && canonical != id;
    if is_misspelt {
        report.warn(offset, format!("tokens do not spell an app's id as {id}"), format!("write {canonical}"));
    }
    is_misspelt
}
