//! The caller of a request that may pass.

use std::fmt;
use std::sync::Arc;

use crate::validator::decision::Permit;
use crate::validator::identity::groups::Groups;
use crate::validator::identity::user::UserClaim;
use crate::validator::policy::rules::SiteRules;
use crate::validator::token::verify::VerifiedIdentity;

/// A proven caller: an app, and perhaps the user whom it speaks for.
///
/// Only [`Validator::authorize`](crate::Validator::authorize) makes one. It is cheap to clone, and fits in a
/// request's extensions. Names are as the token spells them, so escape them for wherever they go.
#[derive(Clone)]
pub struct Identity {
    permit: Arc<Permit>,
    site: Arc<SiteRules>,
}

impl Identity {
    pub(super) fn new(permit: Permit, site: Arc<SiteRules>) -> Self {
        Self { permit: Arc::new(permit), site }
    }

    /// The app's client id, in lower case.
    pub fn app(&self) -> &str {
        self.verified().actor().app()
    }

    /// The id of the issuer that vouches for the app.
    pub fn issuer(&self) -> &str {
        &self.verified().actor().issuer().id
    }

    /// The issuer's realm.
    pub fn realm(&self) -> &str {
        self.verified().actor().issuer().realm_at(&self.site.realm)
    }

    /// The user's name, or `None` for an app-only call.
    ///
    /// In a server-to-server token it is the first of `nameid`, `nid`, `upn`, `smtp` and `sip`.
    pub fn user(&self) -> Option<&str> {
        self.verified().user()?.name()
    }

    /// The user's principal name.
    pub fn upn(&self) -> Option<&str> {
        self.user_claim(UserClaim::Upn)
    }

    /// The user's mail address.
    pub fn smtp(&self) -> Option<&str> {
        self.user_claim(UserClaim::Smtp)
    }

    /// The user's SIP address.
    pub fn sip(&self) -> Option<&str> {
        self.user_claim(UserClaim::Sip)
    }

    /// The provider of the user's name, such as `urn:office:idp:activedirectory`. Two providers may use one name.
    pub fn nii(&self) -> Option<&str> {
        self.user_claim(UserClaim::Nii)
    }

    /// The scopes of the signed token.
    pub fn scopes(&self) -> impl Iterator<Item = &str> {
        self.verified().scopes().into_iter().flat_map(|scopes| scopes.split(' ')).filter(|scope| !scope.is_empty())
    }

    /// The user's groups, or `None` if they are unknown.
    ///
    /// They are known only from an OpenID issuer with a `groups_claim`, and not if it left them out for their number.
    pub fn groups(&self) -> Option<&[String]> {
        match self.verified().groups() {
            Groups::Listed(groups) => Some(groups),
            Groups::Unknown | Groups::TooMany => None,
        }
    }

    /// A name for the signed token that is safe to log, and that [`block_token`](crate::ValidatorBuilder::block_token) takes.
    pub fn token_fingerprint(&self) -> &str {
        self.verified().actor().fingerprint()
    }

    fn verified(&self) -> &VerifiedIdentity {
        self.permit.identity()
    }

    fn user_claim(&self, claim: UserClaim) -> Option<&str> {
        self.verified().user()?.get(claim)
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Identity");
        fields.field("app", &self.app()).field("issuer", &self.issuer()).field("user", &self.user());
        fields.finish_non_exhaustive()
    }
}
