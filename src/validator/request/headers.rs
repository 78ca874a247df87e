//! Header names with a meaning to the gate. CGI and ASP.NET read `X_A`, `X.A` and `X-A` as one
//! name, so every comparison here folds punctuation as well as case.

use http::HeaderMap;

use crate::validator::policy::identity_fields::{GROUPS_HEADER, IdentityField};
use crate::validator::policy::rules::SiteRules;
use crate::validator::token::trust::TrustStore;

/// Everything that the gateway writes starts so, and nothing that a client sends may.
pub(crate) const PREFIX: &str = "x-realmgate-";
pub(crate) const METHOD_OVERRIDES: [&str; 3] = ["x-http-method", "x-http-method-override", "x-method-override"];
/// IIS's URL Rewrite takes the path from these, after we have judged another.
const REWRITES: [&str; 2] = ["x-original-url", "x-rewrite-url"];
const FORWARDING: [&str; 3] = ["x-forwarded-for", "x-forwarded-proto", "x-forwarded-host"];
/// Office Online Server's second credential.
const PROOF_TOKEN: &str = "x-proof-token";

/// The headers of a message, however the server that read them keeps them.
pub(crate) trait HeaderSource {
    /// Each header as its name and its value. A name may be in any letter case.
    fn fields(&self) -> impl Iterator<Item = (&[u8], &[u8])>;

    /// The values of the headers with this name, whatever its letter case, in the order in which they came.
    fn values(&self, name: &str) -> impl DoubleEndedIterator<Item = &[u8]>;
}

impl HeaderSource for HeaderMap {
    fn fields(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.iter().map(|(name, value)| (name.as_str().as_bytes(), value.as_bytes()))
    }

    fn values(&self, name: &str) -> impl DoubleEndedIterator<Item = &[u8]> {
        self.get_all(name).into_iter().map(|value| value.as_bytes())
    }
}

/// A header that may come once came more often.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("the header came more than once")]
pub(crate) struct RepeatedHeader;

/// The value of a header that may come once. Of two values, each server might believe another.
pub(crate) fn only_value<'a>(headers: &'a impl HeaderSource, name: &str) -> Result<Option<&'a [u8]>, RepeatedHeader> {
    only(headers.values(name))
}

/// The one value among these, if there is any.
pub(super) fn only<'a>(mut values: impl Iterator<Item = &'a [u8]>) -> Result<Option<&'a [u8]>, RepeatedHeader> {
    let first = values.next();
    if values.next().is_some() { Err(RepeatedHeader) } else { Ok(first) }
}

/// Whether a backend might read these two as one name.
pub(crate) fn same(name: &[u8], other: &str) -> bool {
    let fold = |byte: u8| if byte.is_ascii_alphanumeric() { byte.to_ascii_lowercase() } else { b'-' };
    name.len() == other.len() && name.iter().zip(other.bytes()).all(|(left, right)| fold(*left) == fold(right))
}

/// Whether a backend might read this name as starting with `prefix`.
pub(crate) fn starts(name: &[u8], prefix: &str) -> bool {
    name.get(..prefix.len()).is_some_and(|start| same(start, prefix))
}

/// Whether a backend might read this name as one of `names`.
pub(crate) fn is_among(name: &[u8], names: &[&str]) -> bool {
    names.iter().any(|other| same(name, other))
}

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
        self.claims.iter().any(|own| same(name, own))
    }

    /// The first header of a request that poses as groups or as a claim, where either is configured.
    ///
    /// A proxy in front of forward-auth removes only the names that its own file lists, and older files lack these.
    pub(crate) fn forged<'a>(&self, headers: &'a impl HeaderSource, site: &SiteRules) -> Option<&'a [u8]> {
        let aliases = || site.aliases.iter().filter(|(_, field)| *field == IdentityField::Groups);
        if !self.groups && self.claims.is_empty() && aliases().next().is_none() {
            return None;
        }
        let is_groups = |name: &[u8]| same(name, GROUPS_HEADER) || aliases().any(|(alias, _)| same(name, alias));
        headers.fields().map(|(name, _)| name).find(|name| is_groups(name) || self.is_claim(name))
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

/// Whether a name already has a job, so that it cannot carry an identity field.
pub(crate) fn is_reserved(name: &str) -> bool {
    const HTTP: [&str; 14] = [
        "authorization",
        "connection",
        "content-length",
        "cookie",
        "destination",
        "expect",
        "host",
        "keep-alive",
        "proxy-authorization",
        "proxy-connection",
        "te",
        "trailer",
        "transfer-encoding",
        "upgrade",
    ];
    let lists: [&[&str]; 5] = [&HTTP, &METHOD_OVERRIDES, &REWRITES, &FORWARDING, &[PROOF_TOKEN]];
    starts(name.as_bytes(), PREFIX) || lists.iter().any(|names| is_among(name.as_bytes(), names))
}
