//! Checks that a site which mints tokens lends its signer's rights to nobody else than it lists.

use foldhash::HashMap;

use super::site_list::Sites;
use crate::config::report::Report;
use crate::gateway::settings::IssuerSettings;
use crate::validator::policy::app::AppRules;

/// Checks each site that mints against the issuers that serve it.
pub(crate) fn check(report: &Report, sites: &Sites, issuers: &[IssuerSettings], apps: &HashMap<Box<str>, AppRules>) {
    for (site, host_match) in sites.host_matches() {
        let Some(mint) = &site.identity.mint else { continue };
        let Some(entry) = sites.sites.get(host_match.site_index) else { continue };
        let serving = || issuers.iter().filter(|issuer| issuer.rules.serves(&host_match));
        let has_minting_key =
            |issuer: &&IssuerSettings| issuer.keys.iter().any(|trusted| Some(&trusted.key) == mint.key.as_ref());
        if let Some(issuer) = serving().find(has_minting_key) {
            let cause = format!(
                "site {} trusts the key that it mints with, under issuer {}, so a minted token could come back as anyone",
                site.label, issuer.rules.id
            );
            report.error(entry.start, cause, "mint with another key, or limit that issuer's `sites`");
        }
        for app in mint.apps.iter().filter(|app| apps.get(*app).is_none_or(|app| app.issuers.is_none())) {
            if serving().filter(|issuer| issuer.rules.vouches_for(app)).count() > 1 {
                let cause = format!(
                    "several issuers may vouch for app {app} in `mint_apps`, and each could borrow the signer's rights"
                );
                report.error(entry.start, cause, format!("add an [[app]] with id = \"{app}\" and `issuers`"));
            }
        }
    }
}
