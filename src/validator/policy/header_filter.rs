//! Which of a client's headers must not reach the backend.

use super::identity_fields::{ACCOUNT_HEADER, GROUPS_HEADER, IdentityField, SID_HEADER};
use super::rules::SiteRules;
use crate::validator::request::headers::{
    FORWARDING, HeaderSource, PREFIX, PROOF_TOKEN, REWRITES, is_among, same, starts,
};
use crate::validator::token::trust::TrustStore;

/// What may cross to the backend beside the ordinary headers.
#[derive(Clone, Copy)]
pub(crate) struct HeaderPolicy {
    pub(crate) authorization: bool,
    pub(crate) proof_token: bool,
    /// What a trusted proxy said, apart from the three names that we write ourselves.
    pub(crate) forwarding: bool,
}

/// The identity headers that exist only by an issuer's `claims` or `groups_claim`.
pub(crate) struct IssuerHeaders {
    /// The names in every issuer's `claims`.
    claims: Vec<String>,
    /// Whether any issuer has a `groups_claim`.
    groups: bool,
}

impl IssuerHeaders {
    /// Takes them from all issuers, since one backend may stand behind several sites.
    pub(crate) fn new(trust: &TrustStore) -> Self {
        let open_ids = || trust.issuers().iter().filter_map(|issuer| issuer.rules.open_id.as_ref());
        let mut claims: Vec<_> =
            open_ids().flat_map(|open_id| &open_id.claims).map(|(header, _)| header.clone()).collect();
        claims.sort();
        claims.dedup();
        Self { claims, groups: open_ids().any(|open_id| open_id.groups_claim.is_some()) }
    }

    fn is_claim(&self, name: &[u8]) -> bool {
        self.claims.iter().any(|header| same(name, header))
    }

    /// The first header of a request that poses as groups, an account or a claim, where one of them is configured.
    ///
    /// A proxy in front of forward-auth removes only the names that its own file lists, and older files lack these.
    pub(crate) fn forged<'a>(&self, headers: &'a impl HeaderSource, site: &SiteRules) -> Option<&'a [u8]> {
        let is_optional = |field: &IdentityField| {
            matches!(field, IdentityField::Groups | IdentityField::Sid | IdentityField::Account)
        };
        let aliases = || site.aliases.iter().filter(|(_, field)| is_optional(field));
        if !self.groups && !site.lookup && self.claims.is_empty() && aliases().next().is_none() {
            return None;
        }
        let is_ours = |name: &[u8]| {
            is_among(name, &[GROUPS_HEADER, SID_HEADER, ACCOUNT_HEADER])
                || aliases().any(|(alias, _)| same(name, alias))
        };
        headers.fields().map(|(name, _)| name).find(|name| is_ours(name) || self.is_claim(name))
    }
}

/// Whether an incoming header must not reach the backend.
pub(crate) fn is_removed(name: &[u8], site: &SiteRules, issuer_headers: &IssuerHeaders, policy: HeaderPolicy) -> bool {
    // This runs for every forwarded header, and the first letter rules out most of them.
    let is_built_in = match name.first().map(u8::to_ascii_lowercase) {
        Some(b'x') => {
            starts(name, PREFIX)
                || is_among(name, &REWRITES)
                || is_among(name, &FORWARDING)
                || (!policy.proof_token && same(name, PROOF_TOKEN))
                || (!policy.forwarding && starts(name, "x-forwarded-"))
        }
        Some(b'a') => !policy.authorization && same(name, "authorization"),
        Some(b'f') => !policy.forwarding && same(name, "forwarded"),
        _ => false,
    };
    is_built_in || site.aliases.iter().any(|(alias, _)| same(name, alias)) || issuer_headers.is_claim(name)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::validator::policy::route_table::Routes;
    use crate::validator::policy::rules::IdentityModes;

    fn removes(name: &str, policy: HeaderPolicy) -> bool {
        let site = SiteRules {
            label: String::new(),
            principal: String::new(),
            realm: String::new(),
            routes: Routes::default(),
            cors: None,
            identity: IdentityModes::default(),
            aliases: vec![("Remote-User".into(), IdentityField::User)],
            lookup: false,
            enforce: true,
        };
        let issuer_headers = IssuerHeaders { claims: vec!["Department".into()], groups: false };
        is_removed(name.as_bytes(), &site, &issuer_headers, policy)
    }

    #[test]
    fn a_name_is_removed_in_any_spelling() {
        let open = HeaderPolicy { authorization: true, proof_token: true, forwarding: true };
        let closed = HeaderPolicy { authorization: false, proof_token: false, forwarding: false };
        for name in ["X_Realmgate_User", "X-Original-URL", "x.forwarded.for", "REMOTE_USER", "department"] {
            assert!(removes(name, open), "{name}");
        }
        for name in ["AUTHORIZATION", "X-Proof_Token", "Forwarded", "X-Forwarded-Port"] {
            assert!(removes(name, closed) && !removes(name, open), "{name}");
        }
        for name in ["Accept", "From", "X-RequestDigest", ""] {
            assert!(!removes(name, closed), "{name}");
        }
    }
}
