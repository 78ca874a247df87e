//! Checks that a site which mints tokens, or signs users in by Kerberos, lends those rights to nobody else than it lists.

use foldhash::HashMap;

use super::site_list::Sites;
use crate::config::report::Report;
use crate::gateway::settings::IssuerSettings;
use crate::validator::policy::app::AppRules;

/// Checks each such site against the issuers that serve it, and against its apps' entries.
pub(crate) fn check(report: &Report, sites: &Sites, issuers: &[IssuerSettings], apps: &HashMap<Box<str>, AppRules>) {
    for (site, host_match) in sites.host_matches() {
        let Some(entry) = sites.sites.get(host_match.site_index) else { continue };
        let serving = || issuers.iter().filter(|issuer| issuer.rules.serves(&host_match));
        let error = |cause: String, remedy: String| report.error(entry.start, cause, remedy);
        let mint = site.identity.mint.as_ref();
        let minting_key = mint.and_then(|mint| mint.key.as_ref());
        let has_minting_key =
            |issuer: &&IssuerSettings| issuer.keys.iter().any(|trusted| Some(&trusted.key) == minting_key);
        if let Some(issuer) = serving().find(has_minting_key) {
            let cause = format!(
                "site {} trusts the key that it mints with, under issuer {}, so a minted token could come back as anyone",
                site.label, issuer.rules.id
            );
            error(cause, "mint with another key, or limit that issuer's `sites`".into());
        }
        let minting =
            mint.into_iter().flat_map(|mint| &mint.apps).map(|app| (app, "`mint_apps`", "the signer's rights"));
        let delegating = site.identity.kerberos_apps.iter().flatten();
        for (app, key, rights) in
            minting.chain(delegating.clone().map(|app| (app, "`kerberos_apps`", "its users' logins")))
        {
            let rules = apps.get(app);
            if rules.is_none_or(|app| app.issuers.is_none())
                && serving().filter(|issuer| issuer.rules.vouches_for(app)).count() > 1
            {
                let cause = format!("several issuers may vouch for app {app} in {key}, and each could borrow {rights}");
                error(cause, format!("add an [[app]] with id = \"{app}\" and `issuers`"));
            }
            if rules.is_some_and(|app| !app.enforce) {
                let cause =
                    format!("app {app} in {key} has enforce = false, so it could borrow {rights} past its own rules");
                error(cause, "remove `enforce = false` from its [[app]]".into());
            }
        }
        for app in delegating.filter(|app| !apps.get(*app).is_some_and(limits_users)) {
            let cause = format!("app {app} in `kerberos_apps` could sign in as anyone, the domain's Administrator too");
            error(cause, format!("add an [[app]] with id = \"{app}\", and `groups` or `users` other than \"*\""));
        }
    }
}

fn limits_users(app: &AppRules) -> bool {
    app.groups.is_some() || app.users.as_ref().is_some_and(|users| !users.allows_anyone())
}
