//! The claims that name a user.

use std::ops::Range;

use crate::validator::jose::json::JsonObject;
use crate::validator::text::all_bytes;

/// Why a claim cannot name a user. Each variant holds the claim's name.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum UserClaimError {
    #[error("the name `{0}` is not in lower case")]
    Miscased(&'static str),
    #[error("`{0}` has the wrong JSON type")]
    WrongType(&'static str),
    #[error("`{0}` has a control character, or white space at one end")]
    InvalidCharacters(&'static str),
}

/// A claim that describes the user of an S2S token.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum UserClaim {
    NameId,
    Nid,
    Upn,
    Smtp,
    Sip,
    MsExchUid,
    Nii,
    IdentityProvider,
}

use UserClaim::*;

impl UserClaim {
    pub(crate) const ALL: [Self; 8] = [NameId, Nid, Upn, Smtp, Sip, MsExchUid, Nii, IdentityProvider];
    /// Any one of these makes a user; the first one present is the user's name.
    const SUFFICIENT: [Self; 5] = [NameId, Nid, Upn, Smtp, Sip];
    /// A backend may read any of these as the user.
    pub(crate) const NAMES: [Self; 6] = [NameId, Nid, Upn, Smtp, Sip, MsExchUid];

    pub(crate) fn name(self) -> &'static str {
        match self {
            NameId => "nameid",
            Nid => "nid",
            Upn => "upn",
            Smtp => "smtp",
            Sip => "sip",
            MsExchUid => "msexchuid",
            Nii => "nii",
            IdentityProvider => "identityprovider",
        }
    }
}

/// The user claims of one token. All values share one buffer, since a `User` is built for each request.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct User {
    text: String,
    ranges: [Range<u32>; 8],
}

impl User {
    /// Collects the user claims from a token's payload.
    pub(crate) fn read(claims: &JsonObject<'_>) -> Result<Self, UserClaimError> {
        let mut user = Self { text: String::with_capacity(128), ..Self::default() };
        for (name, value) in claims.members() {
            let same = |claim: &UserClaim| claim.name().eq_ignore_ascii_case(name);
            let Some(claim) = UserClaim::ALL.into_iter().find(same) else {
                continue;
            };
            // A backend that is given the token might read `NameId`, which no list has seen.
            if claim.name() != name {
                return Err(UserClaimError::Miscased(claim.name()));
            }
            user.set(claim, &value.string().ok_or(UserClaimError::WrongType(claim.name()))?)?;
        }
        Ok(user)
    }

    /// Sets one claim. An empty value counts as absent.
    pub(crate) fn set(&mut self, claim: UserClaim, value: &str) -> Result<(), UserClaimError> {
        if !is_clean(value) {
            return Err(UserClaimError::InvalidCharacters(claim.name()));
        }
        // A token is at most 1 MiB.
        let start = self.text.len() as u32;
        self.text.push_str(value);
        self.ranges[claim as usize] = start..self.text.len() as u32;
        Ok(())
    }

    pub(crate) fn get(&self, claim: UserClaim) -> Option<&str> {
        let Range { start, end } = self.ranges[claim as usize];
        (start < end).then(|| self.text.get(start as usize..end as usize))?
    }

    /// Returns the user's name, which is the first of the sufficient claims that is present.
    pub(crate) fn name(&self) -> Option<&str> {
        UserClaim::SUFFICIENT.into_iter().find_map(|claim| self.get(claim))
    }

    /// Returns every value that a backend may take as the name.
    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        UserClaim::NAMES.into_iter().filter_map(|claim| self.get(claim))
    }

    /// Returns the name and value of each claim that is present.
    pub(crate) fn claims(&self) -> impl Iterator<Item = (&'static str, &str)> {
        (UserClaim::ALL.into_iter()).filter_map(|claim| Some((claim.name(), self.get(claim)?)))
    }
}

/// Whether a value has no control character, and no white space at its ends.
/// A header would lose that white space, and so name someone else.
pub(crate) fn is_clean(value: &str) -> bool {
    all_bytes(value.as_bytes(), |byte| byte.is_ascii_graphic())
        || (value.trim().len() == value.len() && !value.chars().any(char::is_control))
}
