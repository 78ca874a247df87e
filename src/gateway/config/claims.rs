//! Checks that the sites agree with the issuers' `groups_claim` and `claims`.

use foldhash::HashSet;

use super::site_list::Sites;
use crate::config::report::Report;
use crate::gateway::settings::IssuerSettings;
use crate::validator::policy::rules::SiteRules;
use crate::validator::request::headers::same;
use crate::validator::token::trust::OpenId;

/// Checks each site against the OpenID providers that serve it.
pub(crate) fn check(report: &Report, sites: &Sites, issuers: &[IssuerSettings]) {
    let mut serving: Vec<Vec<&OpenId>> = vec![Vec::new(); sites.sites.len()];
    for (_, host_match) in sites.host_matches() {
        let rules = issuers.iter().map(|issuer| &issuer.rules).filter(|rules| rules.serves(&host_match));
        if let Some(open_ids) = serving.get_mut(host_match.site_index) {
            open_ids.extend(rules.filter_map(|rules| rules.open_id.as_ref()));
        }
    }
    for (entry, open_ids) in sites.sites.iter().zip(&serving) {
        let site = &entry.settings.rules;

        check_groups(report, entry.start, site, open_ids);
        check_headers(report, entry.start, site, open_ids);
        let claimed: HashSet<_> =
            open_ids.iter().flat_map(|open_id| &open_id.claims).map(|(header, _)| header).collect();
        let fixed = &entry.settings.forwarding.request_headers;
        for header in claimed.into_iter().filter(|header| fixed.replaces(header.as_bytes())) {
            let cause = format!(
                "\"{header}\" is in `request_headers` of site {}, and in `claims` of one of its issuers",
                site.label
            );
            report.error(entry.start, cause, "give each a header of its own");
        }
    }
}

/// Warns of a route with `groups` on a site where no token has any.
fn check_groups(report: &Report, offset: usize, site: &SiteRules, open_ids: &[&OpenId]) {
    let limited = site.routes.all().iter().find(|route| route.constraints.groups.is_some());
    if let Some(route) = limited.filter(|_| open_ids.iter().all(|open_id| open_id.groups_claim.is_none())) {
        let cause = format!(
            "route {} has `groups`, and no issuer of site {} has a `groups_claim`, so the route refuses every token",
            route.name, site.label
        );
        report.warn(offset, cause, "set `groups_claim` on an OpenID issuer, such as groups_claim = \"groups\"");
    }
}

/// Refuses a header with two sources, which would let a claim pose as a field of the identity.
fn check_headers(report: &Report, offset: usize, site: &SiteRules, open_ids: &[&OpenId]) {
    let claimed: HashSet<_> = open_ids.iter().flat_map(|open_id| &open_id.claims).map(|(header, _)| header).collect();
    for (alias, _) in
        site.aliases.iter().filter(|(alias, _)| claimed.iter().any(|header| same(alias.as_bytes(), header)))
    {
        let cause =
            format!("\"{alias}\" is in `headers` of site {}, and in `claims` of one of its issuers", site.label);
        report.error(offset, cause, "give each a header of its own");
    }
}
