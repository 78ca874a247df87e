//! The signature check: the only place that makes a `SignedActor`.

use std::sync::Arc;

use super::claims::{SignedClaims, TokenKind};
use super::diagnosis;
use super::error::{Malformed, TokenError, WrongAlgorithm};
use super::key_selection::{KeyName, candidate_keys, check_key_algorithm};
use super::trust::{ExpectedAudience, Issuer, IssuerRules, TrustStore, TrustedKey};
use super::unverified::{UnverifiedToken, required};
use crate::validator::check_log::{CheckLog, detail, ensure};
use crate::validator::encoding::hex;
use crate::validator::jose::compact::Compact;
use crate::validator::pki::algorithm::{self, Algorithm};
use crate::validator::secret::sha256;
use crate::validator::text::sanitize;

/// A token whose exact bytes were signed by a trusted issuer's key. That says nothing of time, audience or policy.
pub(crate) struct SignedActor {
    claims: SignedClaims,
    rules: Arc<IssuerRules>,
    key: Arc<TrustedKey>,
    named_its_key: bool,
    fingerprint: String,
}

/// Successful signature checks, keyed by all of a token's bytes. One cache serves one `TrustStore`,
/// and hands on to the next only what `SignedActor::holds_in` allows.
pub(crate) trait SignatureCache {
    fn get(&self, token: &str) -> Option<Arc<SignedActor>>;
    fn put(&self, token: &str, actor: &Arc<SignedActor>);
}

/// A cache that keeps nothing, so that every signature is checked.
pub(crate) struct NoCache;

impl SignatureCache for NoCache {
    fn get(&self, _: &str) -> Option<Arc<SignedActor>> {
        None
    }

    fn put(&self, _: &str, _: &Arc<SignedActor>) {}
}

/// Names a token in logs and blocks. It leaves out the signature, so it cannot be replayed.
pub(crate) fn fingerprint(message: &str) -> String {
    hex(&sha256(message.as_bytes())[..16])
}

/// Where a signed token was found.
#[derive(Clone, Copy)]
pub(super) enum TokenPosition<'a> {
    /// It is the bearer token itself.
    Alone,
    /// It is the actor of an outer token, whose claims may have had an error.
    Wrapped { outer_error: Option<&'a Malformed> },
}

impl TokenPosition<'_> {
    /// Checks that a wrapped token is an app's, in a well-formed outer token.
    /// The outer token's error is reported here so that it has the same rank on a cache hit and on a miss.
    pub(super) fn check(self, claims: &SignedClaims) -> Result<(), Malformed> {
        match self {
            Self::Alone => Ok(()),
            Self::Wrapped { outer_error: Some(error) } => Err(Malformed::InOuter(Box::new(error.clone()))),
            Self::Wrapped { outer_error: None } => ensure(claims.kind == TokenKind::App, || Malformed::NotAnActor),
        }
    }
}

impl SignedActor {
    /// Finds the token's issuer and key, and checks its signature.
    pub(super) fn verify(
        parts: &Compact<'_>,
        token: &UnverifiedToken<'_>,
        position: TokenPosition<'_>,
        trust: &TrustStore,
        site: &ExpectedAudience<'_>,
        log: &mut impl CheckLog,
    ) -> Result<Self, TokenError> {
        let signed = ensure(!token.alg.eq_ignore_ascii_case("none"), || TokenError::Unsigned);
        log.check("signed", signed, || {
            detail(format!("alg {}", sanitize(&token.alg)), "a signed token, alone or as the actor")
        })?;

        let iss = required(&token.claims, "iss").inspect_err(|error| log_claims(Some(error), log))?;
        let issuer = trust.find(&iss, site);
        // What a token must claim depends on its issuer, so the claims of an unknown issuer are not read.
        let claims = issuer.map(|(_, issuer)| {
            let claims = read_claims(token, issuer, position);
            log_claims(claims.as_ref().err(), log);
            claims
        });
        let claims = claims.transpose()?;

        // Only S2S issuers have `@` in their names.
        let is_s2s = issuer.map_or(iss.contains('@'), |(_, issuer)| issuer.rules.open_id.is_none());
        let algorithm = if is_s2s { s2s_algorithm(&token.alg) } else { open_id_algorithm(&token.alg) };
        let algorithm = log.check("algorithm", algorithm.map_err(TokenError::Algorithm), || {
            detail(sanitize(&token.alg), if is_s2s { "RS256" } else { algorithm::ALL_NAMES })
        })?;

        let known = issuer.zip(claims).ok_or_else(|| unknown_issuer(&iss, token, trust, site));
        let ((issuer_index, issuer), claims) =
            log.check("issuer", known, || detail(sanitize(&iss), diagnosis::trusted_issuers(trust, site)))?;

        let name = KeyName::read(token, issuer)?;
        let candidates = candidate_keys(&name, &iss, issuer_index, issuer, trust, log)?;
        if !is_s2s {
            check_key_algorithm(&candidates, algorithm, log)?;
        }

        let message = parts.message.as_bytes();
        let key =
            candidates.into_iter().find(|trusted| trusted.key.verifies_with(algorithm, message, &parts.signature));
        let named_its_key = name.text().is_some();
        let verified = key.ok_or_else(|| {
            let id = issuer.rules.id.clone();
            if issuer.unfetched && !named_its_key {
                TokenError::KeysUnavailable { id }
            } else {
                TokenError::BadSignature { issuer_index, id, named_its_key, mistake: diagnosis::graph(token) }
            }
        });
        let key = log.check("signature", verified, || {
            let found =
                key.map_or("made by another key, or over other bytes".into(), |key| format!("made by {}", key.label));
            detail(found, format!("made by a key of issuer {}", issuer.rules.id))
        })?;
        Ok(Self {
            claims,
            rules: issuer.rules.clone(),
            key: key.clone(),
            named_its_key,
            fingerprint: fingerprint(parts.message),
        })
    }

    /// The issuer's entry, if this site finds the same one under the token's `iss`.
    pub(super) fn issuer_at<'a>(&self, trust: &'a TrustStore, site: &ExpectedAudience<'_>) -> Option<&'a Issuer> {
        let (_, issuer) = trust.find(&self.claims.iss, site)?;
        Arc::ptr_eq(&issuer.rules, &self.rules).then_some(issuer)
    }

    /// Whether the check still stands in a later store: the issuer's rules and the key are both there, unchanged.
    pub(crate) fn holds_in(&self, trust: &TrustStore) -> bool {
        let issuer = trust.with_rules(&self.claims.iss, &self.rules);
        issuer.is_some_and(|issuer| issuer.keys.iter().any(|key| key.is_same_as(&self.key)))
    }

    /// Whether the key's certificate is valid now.
    /// A token that names no certificate may rest on any that holds its key, such as a renewed one.
    pub(super) fn has_valid_certificate(&self, issuer: &Issuer, now: i64) -> bool {
        let renewed = |other: &Arc<TrustedKey>| other.key == self.key.key && other.is_valid_at(now);
        self.key.is_valid_at(now) || (!self.named_its_key && issuer.keys.iter().any(renewed))
    }

    pub(super) fn claims(&self) -> &SignedClaims {
        &self.claims
    }

    pub(crate) fn app(&self) -> &str {
        &self.claims.app
    }

    pub(crate) fn issuer(&self) -> &IssuerRules {
        &self.rules
    }

    pub(crate) fn key(&self) -> &TrustedKey {
        &self.key
    }

    pub(crate) fn fingerprint(&self) -> &str {
        &self.fingerprint
    }
}

/// Reads the claims that this issuer's tokens need, and checks that the token may stand where it does.
fn read_claims(
    token: &UnverifiedToken<'_>,
    issuer: &Issuer,
    position: TokenPosition<'_>,
) -> Result<SignedClaims, Malformed> {
    let claims = SignedClaims::read(token, issuer.rules.open_id.as_ref())?;
    position.check(&claims)?;
    Ok(claims)
}

fn log_claims(error: Option<&Malformed>, log: &mut impl CheckLog) {
    log.record("claims", error.is_none(), || {
        detail(error.map_or("all present".into(), Malformed::to_string), "the claims that this shape needs")
    });
}

/// Accepts RS256 alone, which some clients write in lower case.
fn s2s_algorithm(name: &str) -> Result<Algorithm, WrongAlgorithm> {
    match name {
        "RS256" | "rs256" => Ok(Algorithm::RS256),
        _ => Err(WrongAlgorithm::ForS2s(sanitize(name))),
    }
}

fn open_id_algorithm(name: &str) -> Result<Algorithm, WrongAlgorithm> {
    match name {
        "rs256" => Ok(Algorithm::RS256),
        _ => algorithm::named(name).ok_or_else(|| WrongAlgorithm::Unknown(sanitize(name))),
    }
}

/// Builds the error for an `iss` that no issuer has. It may belong to a provider that has not been discovered yet.
fn unknown_issuer(
    iss: &str,
    token: &UnverifiedToken<'_>,
    trust: &TrustStore,
    site: &ExpectedAudience<'_>,
) -> TokenError {
    match trust.undiscovered(site.matched_host).filter(|_| !iss.contains('@')) {
        Some((_, issuer)) => TokenError::KeysUnavailable { id: issuer.rules.id.clone() },
        None => TokenError::UnknownIssuer { found: sanitize(iss), mistake: diagnosis::issuer(iss, token, trust, site) },
    }
}
