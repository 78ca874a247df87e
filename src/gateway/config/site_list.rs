//! The sites that have been read, which the issuers and the apps are checked against.

use foldhash::HashMap;

use crate::config::report::Report;
use crate::config::table::Located;
use crate::gateway::settings::SiteSettings;
use crate::validator::host::{HostMap, HostMatch, HostPattern};
use crate::validator::policy::rules::SiteRules;

/// One `[[site]]`, and the offset of its table.
pub(crate) struct SiteEntry {
    pub(crate) settings: SiteSettings,
    pub(crate) start: usize,
}

/// Every site that has been read.
#[derive(Default)]
pub(crate) struct Sites {
    pub(crate) sites: Vec<SiteEntry>,
    pub(crate) hosts: HostMap,
    hosts_by_name: HashMap<String, Vec<SiteHost>>,
}

/// One entry in a site's `hosts`.
struct SiteHost {
    pattern: Located<HostPattern>,
    site_index: usize,
}

impl Sites {
    /// For each host of each site, what a request to that host would match.
    pub(super) fn host_matches(&self) -> impl Iterator<Item = (&SiteRules, HostMatch<'_>)> {
        self.hosts_by_name.values().flatten().filter_map(|host| {
            let site = &*self.sites.get(host.site_index)?.settings.rules;
            Some((site, self.hosts.find(&host.pattern.value.example())?))
        })
    }

    /// Whether a request to some site could have a host that this pattern matches.
    pub(super) fn knows(&self, pattern: &HostPattern) -> bool {
        let mut same_name = self.hosts_by_name.get(&*pattern.host.name).into_iter().flatten();
        self.hosts.find(&pattern.example()).is_some()
            || (pattern.host.port.is_none() && same_name.any(|host| host.pattern.value.wildcard == pattern.wildcard))
    }

    /// Gives a host to the site that will be added next, and reports it if another site has it.
    pub(super) fn add_host(&mut self, report: &Report, pattern: Located<HostPattern>) {
        let site_index = self.sites.len();
        let same_name = self.hosts_by_name.entry(pattern.value.host.name.to_string()).or_default();
        let collides =
            |other: &&SiteHost| other.site_index != site_index && other.pattern.value.collides_with(&pattern.value);
        if let Some(SiteHost { pattern: other, .. }) = same_name.iter().find(collides) {
            let line = report.line(other.offset);
            let cause =
                format!("two sites have the host {}: this one, and {} on line {line}", pattern.value, other.value);
            report.error(pattern.offset, cause, "give each host to one site, and use [[site.route]] for rules by path");
        }
        self.hosts.insert(&pattern.value, site_index);
        same_name.push(SiteHost { pattern, site_index });
    }
}
