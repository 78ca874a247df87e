//! The searches that lead from one name to one account, with its groups.

use std::sync::Arc;

use ldap3::Scope;

use super::domain::Domain;
use super::error::DirectoryUnavailable;
use super::ldap_client::{LdapClient, LdapSearch, filter};
use super::sid;
use super::user_entry::{ACCOUNT_NAME, ATTRIBUTES, UserEntry, dns_domain, is_same_name, only, pick_by_upn, upn_filter};
use crate::system::clock;
use crate::validator::identity::account::{AccountName, DirectoryAccount, LookupAnswer, NameKind, NoAccount};
use crate::validator::identity::groups::Groups;

const MAIL: &str = "mail";
/// These two hold addresses after a scheme, such as `smtp:`.
const PROXY_ADDRESSES: &str = "proxyAddresses";
const SIP_ADDRESS: &str = "msRTCSIP-PrimaryUserAddress";
/// The end of the SID of the group Protected Users.
const PROTECTED_USERS: &str = "-525";

/// A user, or why the name has none.
type Match = Result<UserEntry, NoAccount>;

/// Searches one subtree of one domain.
pub(super) struct PersonSearch<'a> {
    pub(super) client: &'a LdapClient,
    pub(super) base: &'a str,
    pub(super) domain: &'a Domain,
}

impl PersonSearch<'_> {
    /// Finds the enabled account with this name.
    pub(super) async fn find(&self, name: &AccountName) -> Result<LookupAnswer, DirectoryUnavailable> {
        let text = &*name.text;
        let found = match name.kind {
            NameKind::Sid => self.by_sid(&self.domain.top, text).await?,
            NameKind::LogonName => self.by_logon_name(text).await?,
            NameKind::Upn => self.by_upn(text).await?,
            NameKind::UpnOrAddress => match self.by_upn(text).await? {
                Err(NoAccount::Unknown) => self.by_address(text).await?,
                found => found,
            },
            NameKind::Address => match self.by_address(text).await? {
                Err(NoAccount::Unknown) => self.by_upn(text).await?,
                found => found,
            },
        };
        let user = match self.if_under_base(found).await? {
            Ok(user) if user.hides_flags() => return Ok(LookupAnswer::Missing(NoAccount::Unreadable)),
            Ok(user) => user,
            Err(why) => return Ok(LookupAnswer::Missing(why)),
        };
        let account =
            self.account(&user, &self.group_sids(&user).await?).ok_or(DirectoryUnavailable::MalformedEntry)?;
        Ok(if user.is_disabled() {
            LookupAnswer::Inactive(Arc::new(account), NoAccount::Disabled)
        } else if user.has_expired(clock::since_1970().as_secs()) {
            LookupAnswer::Inactive(Arc::new(account), NoAccount::Expired)
        } else {
            LookupAnswer::Found(Arc::new(account))
        })
    }

    /// Names are searched for in the whole domain, so that no user under `base` can take the name of one outside it.
    async fn if_under_base(&self, found: Match) -> Result<Match, DirectoryUnavailable> {
        match found {
            Ok(user) if !self.base.eq_ignore_ascii_case(&self.domain.top) => {
                let sid = user.0.values("objectSid").next().and_then(sid::to_text);
                self.by_sid(self.base, &sid.ok_or(DirectoryUnavailable::MalformedEntry)?).await
            }
            found => Ok(found),
        }
    }

    async fn by_sid(&self, base: &str, text: &str) -> Result<Match, DirectoryUnavailable> {
        let Some(term) = sid::filter_term(text) else { return Ok(Err(NoAccount::Unknown)) };
        self.search(base, format!("(&(objectClass=user){term})"), |users| only(users, |_| true)).await
    }

    async fn by_logon_name(&self, text: &str) -> Result<Match, DirectoryUnavailable> {
        let Some(name) = self.domain.own_name(text) else { return Ok(Err(NoAccount::Unknown)) };
        let has_name = |user: &UserEntry| user.0.texts(ACCOUNT_NAME).any(|stored| is_same_name(stored, name));
        self.search(&self.domain.top, filter("user", &[(ACCOUNT_NAME, name)]), |users| only(users, has_name)).await
    }

    async fn by_upn(&self, upn: &str) -> Result<Match, DirectoryUnavailable> {
        self.search(&self.domain.top, upn_filter(upn), |users| pick_by_upn(users, upn)).await
    }

    async fn by_address(&self, address: &str) -> Result<Match, DirectoryUnavailable> {
        let smtp = format!("smtp:{address}");
        let sip = format!("sip:{address}");
        let alternatives = [(MAIL, address), (PROXY_ADDRESSES, &smtp), (PROXY_ADDRESSES, &sip), (SIP_ADDRESS, &sip)];
        let has_address = |user: &UserEntry| addresses(user).any(|stored| is_same_name(stored, address));
        self.search(&self.domain.top, filter("user", &alternatives), |users| only(users, has_address)).await
    }

    async fn search(
        &self,
        base: &str,
        filter: String,
        pick: impl Fn(Vec<UserEntry>) -> Match,
    ) -> Result<Match, DirectoryUnavailable> {
        let attributes = [&ATTRIBUTES[..], &["objectSid", MAIL, PROXY_ADDRESSES, SIP_ADDRESS]].concat();
        let search = LdapSearch { base, scope: Scope::Subtree, filter, attributes: &attributes };
        let mut found = self.client.search(&search).await?;
        // A global catalog also returns the users of child domains, whose names and groups it does not show in full.
        found.iter_mut().for_each(|entries| entries.retain(|entry| dns_domain(&entry.dn) == self.domain.dns_name));
        Ok(UserEntry::among(found).and_then(pick))
    }

    /// `memberOf` lacks nested and primary groups, and `tokenGroups` shows only in a search of that one entry.
    async fn group_sids(&self, user: &UserEntry) -> Result<Vec<String>, DirectoryUnavailable> {
        let search = LdapSearch {
            base: &user.0.dn,
            scope: Scope::Base,
            filter: "(objectClass=*)".into(),
            attributes: &["tokenGroups"],
        };
        let entries = self.client.search(&search).await?.unwrap_or_default();
        let sids: Vec<_> =
            entries.iter().flat_map(|entry| entry.values("tokenGroups")).filter_map(sid::to_text).collect();
        // Everyone has a primary group. To go on without any would let the user past every blocked group.
        if sids.is_empty() && !self.domain.groups.is_empty() {
            Err(DirectoryUnavailable::GroupsHidden)
        } else {
            Ok(sids)
        }
    }

    fn account(&self, user: &UserEntry, group_sids: &[String]) -> Option<DirectoryAccount> {
        let mut groups: Vec<_> =
            group_sids.iter().filter_map(|sid| self.domain.groups.get(sid)).flatten().cloned().collect();
        groups.sort();
        Some(DirectoryAccount {
            sid: sid::to_text(user.0.values("objectSid").next()?)?,
            logon_name: self.domain.logon_name(user.0.text(ACCOUNT_NAME)?),
            dns_logon_name: self.domain.dns_logon_name(user.0.text(ACCOUNT_NAME)?),
            upn: user.upn()?,
            implicit_upn: user.implicit_upn()?,
            mail: user.0.text(MAIL).map(Into::into),
            addresses: addresses(user).map(Into::into).collect(),
            groups: Groups::Listed(groups),
            is_sensitive: user.is_sensitive() || group_sids.iter().any(|sid| sid.ends_with(PROTECTED_USERS)),
        })
    }
}

/// A user's mail and SIP addresses, without their schemes.
fn addresses(user: &UserEntry) -> impl Iterator<Item = &str> {
    let with_scheme = user.0.texts(PROXY_ADDRESSES).chain(user.0.texts(SIP_ADDRESS));
    let is_known = |scheme: &str| scheme.eq_ignore_ascii_case("smtp") || scheme.eq_ignore_ascii_case("sip");
    let known = with_scheme.filter_map(|value| value.split_once(':')).filter(move |(scheme, _)| is_known(scheme));
    user.0.texts(MAIL).chain(known.map(|(_, address)| address))
}
