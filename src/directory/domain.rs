//! What holds for a whole domain: its NetBIOS name, and the SIDs of the groups that the configuration names.

use foldhash::HashMap;
use ldap3::Scope;

use super::error::DirectoryUnavailable;
use super::ldap_client::{LdapClient, LdapSearch, filter};
use super::ldap_entry::LdapEntry;
use super::sid;
use super::user_entry::{ACCOUNT_NAME, dns_domain, is_same_name};
use crate::validator::identity::login::is_sid;

/// The flag of a security group in `groupType`. A distribution group is in nobody's `tokenGroups`.
const SECURITY_GROUP: i64 = 0x8000_0000;

/// The domain that holds `base`.
pub(super) struct Domain {
    /// The `DOMAIN` of `DOMAIN\name`.
    pub(super) netbios_name: String,
    /// The distinguished name of its top.
    pub(super) top: String,
    /// In lower case.
    pub(super) dns_name: String,
    /// By each group's SID, the names under which the configuration has it.
    pub(super) groups: HashMap<String, Vec<String>>,
    /// The configured groups that it has no security group for.
    pub(super) missing_groups: Vec<String>,
}

impl Domain {
    /// Asks the directory. `groups` are folded strictly.
    pub(super) async fn fetch(
        client: &LdapClient,
        base: &str,
        groups: &[Box<str>],
    ) -> Result<Self, DirectoryUnavailable> {
        let dns_name = dns_domain(base);
        let partition = partition(client, &dns_name).await?;
        let (netbios_name, top) =
            partition.text("nETBIOSName").zip(partition.text("nCName")).ok_or(DirectoryUnavailable::NoDomain)?;
        let mut domain = Self {
            netbios_name: netbios_name.into(),
            top: top.into(),
            dns_name,
            groups: HashMap::default(),
            missing_groups: Vec::new(),
        };
        for group in groups {
            // From the top, since `base` may be a unit that holds no group.
            let found = domain.find_group(client, group).await?;
            if found.is_none() {
                domain.missing_groups.push(group.to_string());
            }
            if is_sid(group) {
                // It may be another domain's group, which has members here all the same.
                domain.groups.entry(group.to_uppercase()).or_default().push(group.to_uppercase());
            } else if let Some(FoundGroup { sid, name }) = found {
                let spelling = match group.split_once('\\') {
                    Some((written, _)) if is_same_name(written, &domain.netbios_name) => domain.logon_name(&name),
                    Some(_) => domain.dns_logon_name(&name),
                    None => name,
                };
                domain.groups.entry(sid).or_default().push(spelling);
            }
        }
        Ok(domain)
    }

    /// `DOMAIN\name`.
    pub(super) fn logon_name(&self, name: &str) -> String {
        format!("{}\\{name}", self.netbios_name)
    }

    /// `dns.domain\name`, which Windows takes as well.
    pub(super) fn dns_logon_name(&self, name: &str) -> String {
        format!("{}\\{name}", self.dns_name)
    }

    /// The name in `DOMAIN\name`, if the domain is this one.
    pub(super) fn own_name<'a>(&self, logon_name: &'a str) -> Option<&'a str> {
        let (domain, name) = logon_name.split_once('\\')?;
        let is_ours = is_same_name(domain, &self.netbios_name) || is_same_name(domain, &self.dns_name);
        (is_ours && !name.is_empty()).then_some(name)
    }

    async fn find_group(&self, client: &LdapClient, group: &str) -> Result<Option<FoundGroup>, DirectoryUnavailable> {
        let name = self.own_name(group).unwrap_or(group);
        let by_sid = sid::filter_term(group);
        let search = LdapSearch {
            base: &self.top,
            scope: Scope::Subtree,
            filter: by_sid.as_ref().map_or_else(
                || filter("group", &[(ACCOUNT_NAME, name)]),
                |term| format!("(&(objectClass=group){term})"),
            ),
            attributes: &["objectSid", ACCOUNT_NAME, "groupType"],
        };
        let entries = client.search(&search).await?.unwrap_or_default();
        let mut groups = entries.iter().filter_map(FoundGroup::read);
        Ok(groups.find(|found| by_sid.is_some() || is_same_name(&found.name, name)))
    }
}

/// A security group.
struct FoundGroup {
    sid: String,
    name: String,
}

impl FoundGroup {
    fn read(entry: &LdapEntry) -> Option<Self> {
        entry.text("groupType")?.parse::<i64>().ok().filter(|kind| kind & SECURITY_GROUP != 0)?;
        Some(Self { sid: sid::to_text(entry.values("objectSid").next()?)?, name: entry.text(ACCOUNT_NAME)?.into() })
    }
}

/// Finds a domain's entry under `CN=Partitions`. Samba does not compute `msDS-PrincipalName`, which would save this.
async fn partition(client: &LdapClient, dns_name: &str) -> Result<LdapEntry, DirectoryUnavailable> {
    const CONFIGURATION: &str = "configurationNamingContext";
    let search =
        LdapSearch { base: "", scope: Scope::Base, filter: "(objectClass=*)".into(), attributes: &[CONFIGURATION] };
    let root = client.search(&search).await?.unwrap_or_default();
    let configuration = root.first().and_then(|root| root.text(CONFIGURATION)).filter(|_| !dns_name.is_empty());
    let search = LdapSearch {
        base: &format!("CN=Partitions,{}", configuration.ok_or(DirectoryUnavailable::NoDomain)?),
        scope: Scope::OneLevel,
        filter: filter("crossRef", &[("dnsRoot", dns_name)]),
        attributes: &["nETBIOSName", "nCName"],
    };
    let partitions = client.search(&search).await?.unwrap_or_default();
    partitions.into_iter().find(|entry| entry.text("nETBIOSName").is_some()).ok_or(DirectoryUnavailable::NoDomain)
}
