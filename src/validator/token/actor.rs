//! The signature check: the only place that makes a `SignedActor`.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::claims::{SignedClaims, TokenKind};
use super::error::{Malformed, TokenError, WrongAlgorithm};
use super::likely_mistake::{self, LikelyMistake};
use super::trust::{ExpectedAudience, Issuer, IssuerRules, TrustStore, TrustedKey};
use super::unverified::{UnverifiedToken, optional, required};
use crate::validator::check_log::{CheckLog, detail, ensure};
use crate::validator::encoding::hex;
use crate::validator::jose::compact::Compact;
use crate::validator::pki::algorithm::{self, Algorithm};
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::secret::sha256;
use crate::validator::text::sanitize;

/// These exact bytes were signed by this issuer's key. It says nothing of time, audience or policy.
pub(crate) struct SignedActor {
    claims: SignedClaims,
    issuer: usize,
    rules: Arc<IssuerRules>,
    key: Arc<TrustedKey>,
    named_its_key: bool,
    fingerprint: String,
}

/// Successful signature checks, keyed by all of a token's bytes. One cache serves one `TrustStore`.
pub(crate) trait SignatureCache {
    fn get(&self, token: &str) -> Option<Arc<SignedActor>>;
    fn put(&self, token: &str, actor: &Arc<SignedActor>);
}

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

impl SignedActor {
    /// `wrapper` says how the outer token fared, if there is one: its faults rank with the actor's own.
    pub(super) fn verify(
        parts: &Compact<'_>,
        token: &UnverifiedToken<'_>,
        wrapper: Option<Result<(), Malformed>>,
        trust: &TrustStore,
        site: &ExpectedAudience<'_>,
        trace: &mut impl CheckLog,
    ) -> Result<Self, TokenError> {
        let signed = ensure(!token.alg.eq_ignore_ascii_case("none"), || TokenError::Unsigned);
        trace.check("signed", signed, || {
            detail(format!("alg {}", sanitize(&token.alg)), "a signed token, alone or as the actor")
        })?;

        let iss = required(&token.claims, "iss");
        let issuer = iss.as_ref().ok().and_then(|iss| trust.find(iss, site));
        // What a token must claim depends on its issuer, so a stranger's claims are not judged.
        let claims = iss.and_then(|iss| {
            let read = |(_, issuer): (usize, &Issuer)| {
                let claims = SignedClaims::read(token, issuer.rules.open_id.as_ref())?;
                wrapper.map_or(Ok(()), |outer| outer.and(check_is_actor(&claims)))?;
                Ok::<_, Malformed>(claims)
            };
            Ok((iss, issuer.map(read).transpose()?))
        });
        if issuer.is_some() || claims.is_err() {
            trace.record("claims", claims.is_ok(), || match &claims {
                Ok(_) => detail("all present", "the claims that this shape needs"),
                Err(fault) => detail(fault, "the claims that this shape needs"),
            });
        }
        let (iss, claims) = claims?;

        // Only S2S issuers have `@` in their names.
        let is_s2s = issuer.map_or(iss.contains('@'), |(_, issuer)| issuer.rules.open_id.is_none());
        let algorithm =
            trace.check("algorithm", read_algorithm(&token.alg, is_s2s).map_err(TokenError::Algorithm), || {
                detail(sanitize(&token.alg), if is_s2s { "RS256" } else { algorithm::ALL_NAMES })
            })?;

        let known = issuer.zip(claims).ok_or_else(|| unknown_issuer(&iss, token, trust, site));
        let ((number, issuer), claims) =
            trace.check("issuer", known, || detail(sanitize(&iss), likely_mistake::trusted_issuers(trust, site)))?;

        let name = KeyName::read(token, issuer)?;
        let candidates = candidate_keys(&name, &iss, (number, issuer), trust, trace)?;
        if !is_s2s {
            check_key_algorithm(&candidates, algorithm, trace)?;
        }

        let message = parts.message.as_bytes();
        let key =
            candidates.into_iter().find(|trusted| trusted.key.verifies_with(algorithm, message, &parts.signature));
        let named_its_key = name.text().is_some();
        let verified = key.ok_or_else(|| match issuer.unfetched && !named_its_key {
            true => TokenError::KeysUnavailable { id: issuer.rules.id.clone() },
            false => TokenError::BadSignature {
                number,
                id: issuer.rules.id.clone(),
                named_its_key,
                near: likely_mistake::graph(token),
            },
        });
        let key = trace.check("signature", verified, || {
            let found =
                key.map_or("made by another key, or over other bytes".into(), |key| format!("made by {}", key.label));
            detail(found, format!("made by a key of issuer {}", issuer.rules.id))
        })?;
        Ok(Self {
            claims,
            issuer: number,
            rules: issuer.rules.clone(),
            key: key.clone(),
            named_its_key,
            fingerprint: fingerprint(parts.message),
        })
    }

    /// The issuer's entry, if this site finds the same one under the token's `iss`.
    pub(super) fn issuer_at<'a>(&self, trust: &'a TrustStore, site: &ExpectedAudience<'_>) -> Option<&'a Issuer> {
        let (number, issuer) = trust.find(&self.claims.iss, site)?;
        (number == self.issuer).then_some(issuer)
    }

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

fn read_algorithm(name: &str, is_s2s: bool) -> Result<Algorithm, WrongAlgorithm> {
    match name {
        "RS256" | "rs256" => Ok(Algorithm::RS256),
        _ if is_s2s => Err(WrongAlgorithm::ForS2s(sanitize(name))),
        _ => algorithm::named(name).ok_or_else(|| WrongAlgorithm::Unknown(sanitize(name))),
    }
}

/// The issuer's keys that have this name and sign for this `iss`. There is at least one.
fn candidate_keys<'a>(
    name: &KeyName,
    iss: &str,
    (number, issuer): (usize, &'a Issuer),
    trust: &TrustStore,
    trace: &mut impl CheckLog,
) -> Result<Vec<&'a Arc<TrustedKey>>, TokenError> {
    let id = || issuer.rules.id.clone();
    let unknown_key = |near| TokenError::UnknownKey { number, id: id(), found: name.to_string(), near };
    let mut keys: Vec<_> = issuer.keys.iter().filter(|key| name.fits(key)).collect();
    let has_key = ensure(!keys.is_empty(), || {
        if issuer.keys.is_empty() || issuer.unfetched {
            TokenError::KeysUnavailable { id: id() }
        } else {
            unknown_key(likely_mistake::key(name.text(), issuer, trust))
        }
    });
    trace.check("key", has_key, || detail(name, likely_mistake::keys_of(issuer)))?;

    if let Some(own) = keys.iter().copied().find_map(|key| key.issuer.as_deref()) {
        keys.retain(|key| key.signs_for(iss));
        let signs_for_it = ensure(!keys.is_empty(), || unknown_key(Some(LikelyMistake::KeyForOtherIss(sanitize(own)))));
        trace.check("key's issuer", signs_for_it, || detail(sanitize(own), sanitize(iss)))?;
    }
    Ok(keys)
}

fn check_key_algorithm(
    keys: &[&Arc<TrustedKey>],
    algorithm: Algorithm,
    trace: &mut impl CheckLog,
) -> Result<(), TokenError> {
    let algorithms = || keys.iter().flat_map(|trusted| trusted.key.algorithms());
    let found = || format!("{algorithm:?}");
    let allowed = || {
        let names: BTreeSet<_> = algorithms().map(|own| format!("{own:?}")).collect();
        Vec::from_iter(names).join(" or ")
    };
    let fits = ensure(algorithms().any(|own| *own == algorithm), || {
        TokenError::Algorithm(WrongAlgorithm::ForKey { found: found(), allowed: allowed() })
    });
    trace.check("key's algorithm", fits, || detail(found(), allowed()))
}

pub(super) fn check_is_actor(claims: &SignedClaims) -> Result<(), Malformed> {
    ensure(claims.shape == TokenKind::App, || Malformed::NotAnActor)
}

fn unknown_issuer(
    iss: &str,
    token: &UnverifiedToken<'_>,
    trust: &TrustStore,
    site: &ExpectedAudience<'_>,
) -> TokenError {
    match trust.undiscovered(site.place).filter(|_| !iss.contains('@')) {
        Some((_, issuer)) => TokenError::KeysUnavailable { id: issuer.rules.id.clone() },
        None => {
            TokenError::UnknownIssuer { found: sanitize(iss), near: likely_mistake::issuer(iss, token, trust, site) }
        }
    }
}

/// How a token's header points at its key.
enum KeyName {
    None,
    X5t(String, Option<Thumbprint>),
    Kid(String),
}

impl KeyName {
    fn read(token: &UnverifiedToken<'_>, issuer: &Issuer) -> Result<Self, Malformed> {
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
                Some(own) => own == kid,
                None => Thumbprint::from_x5t(kid) == Some(key.thumbprint),
            },
        }
    }

    fn text(&self) -> Option<&str> {
        match self {
            Self::None => None,
            Self::X5t(text, _) | Self::Kid(text) => Some(text),
        }
    }
}

impl std::fmt::Display for KeyName {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::None => f.write_str("no key named"),
            Self::X5t(_, Some(thumbprint)) => write!(f, "thumbprint {thumbprint}"),
            Self::X5t(text, None) => write!(f, "x5t {}", sanitize(text)),
            Self::Kid(text) => write!(f, "kid {}", sanitize(text)),
        }
    }
}
