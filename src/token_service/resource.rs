//! The resources that a client may ask for, and the audience that each gives its token.

use super::client::ClientEntry;
use super::other_realm::OtherRealm;
use super::settings::TokenService;
use crate::oauth::error::{OAuthCode, OAuthError};
use crate::oauth::form::redacted;
use crate::validator::encoding::is_guid;
use crate::validator::host::{Host, HostMap};
use crate::validator::identity::name::{Audience, parse_id};

/// A resource of the form `principal/host[:port][@realm]`.
struct SiteResource<'a> {
    principal: String,
    host: Host<'a>,
    realm: Option<&'a str>,
}

impl<'a> SiteResource<'a> {
    fn parse(resource: &'a str) -> Option<Self> {
        let (service, realm) = match resource.split_once('@') {
            Some((service, realm)) => (service, Some(realm)),
            None => (resource, None),
        };
        let (principal, host) = service.split_once('/')?;
        Some(Self { principal: parse_id(principal).ok()?, host: Host::parse(host)?, realm })
    }
}

/// Tells whether a resource can only be a site, because it has a realm or a GUID.
/// A URI such as `example.com/resource` has a site's shape too.
pub(crate) fn is_only_a_site(resource: &str) -> bool {
    SiteResource::parse(resource).is_some_and(|site| site.realm.is_some() || is_guid(&site.principal))
}

impl TokenService {
    /// Returns the `aud` of this client's token for a resource, if it may have one.
    ///
    /// `sites` are the hosts of the gateway in the same file.
    /// A client's wildcard does not cover those with a site of their own.
    pub(super) fn audience(
        &self,
        resource: &str,
        client: ClientEntry<'_>,
        sites: &HostMap,
    ) -> Result<String, OAuthError> {
        let not_covered = |key| {
            OAuthCode::InvalidResource.with_hint(format!(
                "{} is not covered by `{key}` of client {}. Add it if that is meant.",
                redacted(resource),
                client.id
            ))
        };
        let is_listed = client.registration.resources.iter().any(|listed| listed == resource);
        if is_listed && !is_only_a_site(resource) {
            return Ok(resource.into());
        }
        let site = SiteResource::parse(resource).ok_or_else(|| not_covered("resources"))?;
        self.check_realm(site.realm)?;
        let hosts = &client.registration.hosts;
        let is_covered = match sites.find(&site.host) {
            Some(host_match) => hosts.covers(&host_match),
            None => hosts.find(&site.host).is_some(),
        };
        if !is_covered {
            return Err(not_covered("hosts"));
        }
        Ok(Audience { principal: &site.principal, host: &site.host.to_string(), realm: &self.realm }.to_string())
    }

    /// Refuses a request that names another realm. It need not name any.
    pub(super) fn check_realm(&self, realm: Option<&str>) -> Result<(), OAuthError> {
        match realm {
            Some(realm) if !self.is_our_realm(realm) => Err(OAuthCode::InvalidResource
                .with_hint(format!("The client asks for {}", OtherRealm::new(realm, &self.realm)))),
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_realm_or_a_guid_makes_a_resource_a_site() {
        assert!(is_only_a_site("app/sp.example.test@realm"));
        assert!(is_only_a_site("00000003-0000-0ff1-ce00-000000000000/sp.example.test:8443"));
        assert!(!is_only_a_site("example.com/resource"));
        assert!(!is_only_a_site("https://api.example.test"));
    }
}
