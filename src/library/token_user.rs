//! The user whom a minted token names.

use super::error::MintError;
use crate::validator::identity::user::{User, UserClaim};
use crate::validator::token::mint::with_both_ids;

/// The user whom a [`Minter`](crate::Minter) speaks for. Values are written into the token as they are given.
#[derive(Clone, Debug)]
#[must_use]
pub struct TokenUser {
    claims: Vec<(UserClaim, String)>,
}

impl TokenUser {
    /// A user with this `nameid`: a SID, an account or a name.
    pub fn new(name_id: impl Into<String>) -> Self {
        Self { claims: vec![(UserClaim::NameId, name_id.into())] }
    }

    /// Sets the provider of the name, such as `urn:office:idp:activedirectory`.
    pub fn nii(self, provider: impl Into<String>) -> Self {
        self.with(UserClaim::Nii, provider.into())
    }

    /// Sets the user's principal name.
    pub fn upn(self, upn: impl Into<String>) -> Self {
        self.with(UserClaim::Upn, upn.into())
    }

    /// Sets the user's mail address.
    pub fn smtp(self, address: impl Into<String>) -> Self {
        self.with(UserClaim::Smtp, address.into())
    }

    /// Sets the user's SIP address.
    pub fn sip(self, address: impl Into<String>) -> Self {
        self.with(UserClaim::Sip, address.into())
    }

    fn with(mut self, claim: UserClaim, value: String) -> Self {
        self.claims.push((claim, value));
        self
    }

    pub(super) fn build(&self) -> Result<User, MintError> {
        let mut user = User::default();
        for (claim, value) in &self.claims {
            // An empty value would count as absent, and the token would name another user or none.
            if value.is_empty() || user.set(*claim, value).is_err() {
                return Err(MintError::InvalidUser { claim: claim.name() });
            }
        }
        Ok(with_both_ids(user))
    }
}
