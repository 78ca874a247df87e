//! Picks the keys of an issuer that may have signed a token.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use super::diagnosis;
use super::error::{TokenError, WrongAlgorithm};
use super::likely_mistake::LikelyMistake;
use super::malformed::Malformed;
use super::trust::{Issuer, TrustStore, TrustedKey};
use super::unverified::{UnverifiedToken, optional};
use crate::validator::check_log::{CheckLog, detail, ensure};
use crate::validator::pki::algorithm::Algorithm;
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::text::sanitize;

/// Returns the issuer's keys that have this name and sign for this `iss`. There is at least one.
pub(super) fn candidate_keys<'a>(
    name: &KeyName,
    iss: &str,
    issuer_index: usize,
    issuer: &'a Issuer,
    trust: &TrustStore,
    log: &mut impl CheckLog,
) -> Result<Vec<&'a Arc<TrustedKey>>, TokenError> {
    let id = || issuer.rules.id.clone();
    let unknown_key = |mistake| TokenError::UnknownKey { issuer_index, id: id(), found: name.to_string(), mistake };
    let mut keys: Vec<_> = issuer.keys.iter().filter(|key| name.fits(key)).collect();
    let has_key = ensure(!keys.is_empty(), || {
        if issuer.keys.is_empty() || issuer.unfetched {
            TokenError::KeysUnavailable { id: id() }
        } else {
            unknown_key(diagnosis::key(name.text(), issuer, trust))
        }
    });
    log.check("key", has_key, || detail(name, diagnosis::keys_of(issuer)))?;

    if let Some(key_issuer) = keys.iter().copied().find_map(|key| key.issuer.as_deref()) {
        keys.retain(|key| key.signs_for(iss));
        let signs_for_it =
            ensure(!keys.is_empty(), || unknown_key(Some(LikelyMistake::KeyForOtherIss(sanitize(key_issuer)))));
        log.check("key's issuer", signs_for_it, || detail(sanitize(key_issuer), sanitize(iss)))?;
    }
    Ok(keys)
}

/// Checks that at least one of the keys is for this algorithm.
pub(super) fn check_key_algorithm(
    keys: &[&Arc<TrustedKey>],
    algorithm: Algorithm,
    log: &mut impl CheckLog,
) -> Result<(), TokenError> {
    let algorithms = || keys.iter().flat_map(|trusted| trusted.key.algorithms());
    let found = || format!("{algorithm:?}");
    let allowed = || {
        let names: BTreeSet<_> = algorithms().map(|allowed| format!("{allowed:?}")).collect();
        Vec::from_iter(names).join(" or ")
    };
    let fits = ensure(algorithms().any(|allowed| *allowed == algorithm), || {
        TokenError::Algorithm(WrongAlgorithm::ForKey { found: found(), allowed: allowed() })
    });
    log.check("key's algorithm", fits, || detail(found(), allowed()))
}

/// How a token's header points at its key.
pub(super) enum KeyName {
    None,
    X5t(String, Option<Thumbprint>),
    Kid(String),
}

impl KeyName {
    pub(super) fn read(token: &UnverifiedToken<'_>, issuer: &Issuer) -> Result<Self, Malformed> {
        // S2S clients put anything in `kid`; only a published key set gives it a meaning.
        if issuer.rules.open_id.is_some()
            && let Some(kid) = optional(&token.header, "kid")?
        {
            return Ok(Self::Kid(kid.into_owned()));
        }
        let Some(x5t) = token.header.get("x5t") else {
            return Ok(Self::None);
        };
        let x5t = x5t.string().ok_or(Malformed::WrongType("x5t"))?;
        Ok(Self::X5t(x5t.to_string(), Thumbprint::from_x5t(&x5t)))
    }

    fn fits(&self, key: &TrustedKey) -> bool {
        match self {
            Self::None => true,
            Self::X5t(text, thumbprint) => *thumbprint == Some(key.thumbprint) || key.kid.as_ref() == Some(text),
            Self::Kid(kid) => match &key.kid {
                Some(published) => published == kid,
                None => Thumbprint::from_x5t(kid) == Some(key.thumbprint),
            },
        }
    }

    pub(super) fn text(&self) -> Option<&str> {
        match self {
            Self::None => None,
            Self::X5t(text, _) | Self::Kid(text) => Some(text),
        }
    }
}

impl fmt::Display for KeyName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => f.write_str("no key named"),
            Self::X5t(_, Some(thumbprint)) => write!(f, "thumbprint {thumbprint}"),
            Self::X5t(text, None) => write!(f, "x5t {}", sanitize(text)),
            Self::Kid(text) => write!(f, "kid {}", sanitize(text)),
        }
    }
}
