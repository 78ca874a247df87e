//! The lists of groups in routes, apps and `[block]`, taken together.

use foldhash::HashMap;

use super::site_list::Sites;
use crate::config::table::Table;
use crate::gateway::settings::IssuerSettings;
use crate::validator::policy::app::AppRules;
use crate::validator::policy::ids::Ids;
use crate::validator::policy::rules::SiteRules;

/// Everything in the file that may name groups.
pub(crate) struct GroupLists<'a> {
    pub(crate) sites: &'a Sites,
    pub(crate) apps: &'a HashMap<Box<str>, AppRules>,
    pub(crate) blocked: &'a Ids,
}

impl GroupLists<'_> {
    /// Every group that a user of a site with `lookup` may be held against, sorted.
    pub(super) fn for_lookup(&self) -> Vec<Box<str>> {
        let routes = self.sites_with_lookup().flat_map(|site| site.routes.all());
        let of_routes = routes.filter_map(|route| route.constraints.groups.as_deref());
        let of_apps = self.apps.values().filter_map(|app| app.groups.as_ref());
        let mut groups: Vec<_> = of_routes.chain(of_apps).chain([self.blocked]).flatten().cloned().collect();
        groups.sort();
        groups.dedup();
        groups
    }

    /// Warns of lists that meet users whose groups nobody knows.
    /// With `has_other_roles`, an outbound listener or the broker names users too.
    pub(crate) fn check(&self, root: &Table<'_>, issuers: &[IssuerSettings], has_other_roles: bool) {
        if !self.blocked.is_empty() {
            let without_groups = self.sites.host_matches().filter(|(site, host_match)| {
                !site.lookup
                    && issuers.iter().any(|issuer| issuer.rules.serves(host_match) && !has_groups_claim(issuer))
            });
            if let Some(label) = without_groups.map(|(site, _)| &site.label).min() {
                let cause =
                    format!("`groups` in [block] cannot apply at site {label}, where some tokens have no groups");
                root.warn("block", cause, "give that site lookup = true, or its issuers a `groups_claim`");
            }
            if has_other_roles {
                let cause =
                    "`groups` in [block] cannot apply at outbound listeners or the broker, which know no groups";
                root.warn("block", cause, "list those people in `users` too");
            }
        }
        let knows_none = self.sites_with_lookup().next().is_none() && !issuers.iter().any(has_groups_claim);
        if let Some(app) =
            self.apps.iter().filter(|(_, app)| knows_none && app.groups.is_some()).map(|(id, _)| id).min()
        {
            let cause = format!("app {app} has `groups`, and no user's groups are known, so it can name nobody");
            root.warn("app", cause, "give a site lookup = true, or the issuer a `groups_claim`");
        }
    }

    /// Warns of a list that `lookup` widens: without it every name of a token must match, so lists have such patterns.
    pub(crate) fn check_sid_patterns(&self, root: &Table<'_>, issuers: &[IssuerSettings]) {
        let routes = self.sites_with_lookup().flat_map(|site| site.routes.all());
        let of_routes = routes.filter_map(|route| route.constraints.users.as_deref());
        let of_apps = self.apps.values().filter_map(|app| app.users.as_ref());
        let of_issuers = issuers.iter().filter_map(|issuer| issuer.rules.users.as_ref());
        let mut lists = of_routes.chain(of_apps).chain(of_issuers);
        if self.sites_with_lookup().next().is_some() && lists.any(|list| list.has_sid_wildcard()) {
            let cause = "a `users` list has a SID with `*`, which under `lookup` admits all of that domain by itself";
            root.warn("directory", cause, "remove that pattern, since one name of an account is enough now");
        }
    }

    fn sites_with_lookup(&self) -> impl Iterator<Item = &SiteRules> {
        self.sites.sites.iter().map(|site| &*site.settings.rules).filter(|site| site.lookup)
    }
}

fn has_groups_claim(issuer: &IssuerSettings) -> bool {
    issuer.rules.open_id.as_ref().is_some_and(|open_id| open_id.groups_claim.is_some())
}
