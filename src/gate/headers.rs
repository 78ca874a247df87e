//! Header names with a meaning to the gate. CGI and ASP.NET read `X_A`, `X.A` and `X-A` as one
//! name, so every comparison here folds punctuation as well as case.

use super::rules::Site;

/// Everything that the gateway writes starts so, and nothing that a client sends may.
pub const PREFIX: &str = "x-realmgate-";
pub const METHOD_OVERRIDES: [&str; 3] = ["x-http-method", "x-http-method-override", "x-method-override"];
/// IIS's URL Rewrite takes the path from these, after we have judged another.
const REWRITES: [&str; 2] = ["x-original-url", "x-rewrite-url"];
const FORWARDING: [&str; 3] = ["x-forwarded-for", "x-forwarded-proto", "x-forwarded-host"];
/// Office Online Server's second credential.
const PROOF_TOKEN: &str = "x-proof-token";

pub fn same(name: &str, other: &str) -> bool {
    let fold = |byte: u8| if byte.is_ascii_alphanumeric() { byte.to_ascii_lowercase() } else { b'-' };
    name.len() == other.len() && name.bytes().map(fold).eq(other.bytes().map(fold))
}

pub fn starts(name: &str, prefix: &str) -> bool {
    name.get(..prefix.len()).is_some_and(|start| same(start, prefix))
}

pub fn is_among(name: &str, names: &[&str]) -> bool {
    names.iter().any(|other| same(name, other))
}

/// What may cross to the backend beside the ordinary headers.
#[derive(Clone, Copy)]
pub struct Crossing {
    pub authorization: bool,
    pub proof_token: bool,
    /// What a trusted proxy said, apart from the three names that we write ourselves.
    pub forwarding: bool,
}

/// Whether an incoming header must not reach the backend.
pub fn is_removed(name: &str, site: &Site, crossing: Crossing) -> bool {
    starts(name, PREFIX)
        || is_among(name, &REWRITES)
        || is_among(name, &FORWARDING)
        || (!crossing.authorization && name == "authorization")
        || (!crossing.proof_token && same(name, PROOF_TOKEN))
        || (!crossing.forwarding && (starts(name, "x-forwarded-") || name == "forwarded"))
        || site.aliases.iter().any(|(alias, _)| same(name, alias))
}

/// Whether a name already has a job, so that it cannot carry an identity field.
pub fn is_taken(name: &str) -> bool {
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
    starts(name, PREFIX) || lists.iter().any(|names| is_among(name, names))
}
