//! The common mistakes of clients, each with the sentence that says how to fix it.

use std::fmt;

/// A guess at why a check failed, which replaces the general advice in a hint.
#[derive(Clone, Debug)]
pub(crate) enum LikelyMistake {
    LetterCase,
    RealmCase {
        expected: String,
    },
    /// The id has braces or white space around it.
    BracesOrSpaces,
    /// The token comes from an OpenID provider that is not configured.
    UnknownProvider,
    NoHost,
    NotSha1,
    OtherRealm {
        expected: String,
    },
    NoRealm {
        expected: String,
    },
    NotForThisSite,
    IdsSwapped,
    /// The certificate belongs to the issuer with this id.
    KeyOfIssuer(String),
    IssuerForApp,
    HexThumbprint,
    TruncatedThumbprint(String),
    MissingPort(u16),
    OtherPort,
    OtherProduct(&'static str),
    UrlAsHost,
    Graph,
    ProviderAudience,
    /// The key's JWK names this other `issuer`.
    KeyForOtherIss(String),
    /// The clock is off by this many hours, which is positive if the client is ahead.
    TimeZone(i64),
}

impl fmt::Display for LikelyMistake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::LetterCase => f.write_str(
                "Only the letter case differs: ids and realms are case-sensitive, so write GUIDs in lower case.",
            ),
            Self::RealmCase { expected } => write!(
                f,
                "Only the letter case differs: the client must use realm {expected}. If the farm's realm is as the client has it, put `exact:` before that spelling in `realm`."
            ),
            Self::BracesOrSpaces => f.write_str("The id has braces or white space around it: write the bare GUID."),
            Self::UnknownProvider => f.write_str(
                "This looks like a token of an OpenID provider, such as AD FS or Entra ID. It needs an [[issuer]] with `discovery`, whose document names exactly this issuer, or with `jwks` and this `iss`; Entra's v1 and v2 differ.",
            ),
            Self::NoHost => f.write_str("The host is missing: `aud` is principal/host@realm."),
            Self::NotSha1 => f.write_str(
                "That is no thumbprint: `x5t` is the base64url of the 20 bytes of the certificate's SHA-1, not hex and not SHA-256.",
            ),
            Self::OtherRealm { expected } => {
                write!(f, "Its realm is an old one or another farm's: the client must use realm {expected}.")
            }
            Self::NoRealm { expected } => write!(f, "The realm is missing: add @{expected}."),
            Self::NotForThisSite => f.write_str("The issuer is known, but this host is not among its `sites`."),
            Self::IdsSwapped => f.write_str(
                "The client id and the issuer id are swapped: `iss` takes the issuer id, and `nameid` the client id.",
            ),
            Self::KeyOfIssuer(id) => write!(
                f,
                "That certificate belongs to another issuer, {id}: use that issuer id, or trust the certificate for this one."
            ),
            Self::IssuerForApp => f.write_str("The outer `iss` has the issuer id, where the client id belongs."),
            Self::HexThumbprint => {
                f.write_str("The thumbprint is right, but written in hex: `x5t` is the base64url of its 20 bytes.")
            }
            Self::TruncatedThumbprint(key) => {
                write!(f, "It is the start of {key}, truncated: `x5t` needs all 20 bytes.")
            }
            Self::MissingPort(port) => write!(f, "The port is missing: the host in `aud` needs :{port}."),
            Self::OtherPort => f.write_str("The port in `aud` is not this site's."),
            Self::OtherProduct(name) => {
                write!(f, "The principal is {name}'s: correct the client, or the site's `principal`.")
            }
            Self::UrlAsHost => f.write_str("`aud` is principal/host@realm, and takes the bare host name, with no scheme or path."),
            Self::Graph => f.write_str(
                "This is a token for Microsoft Graph, which only Graph can check: ask for one for this site.",
            ),
            Self::ProviderAudience => f.write_str(
                "Have the client ask for a token for this site (in Keycloak, add an audience mapper), or add the value to the issuer's `audiences` if it means this site.",
            ),
            Self::KeyForOtherIss(iss) => write!(
                f,
                "That key is published for the issuer {iss} alone: use the key set of the token's own tenant and version."
            ),
            Self::TimeZone(hours) => write!(
                f,
                "The client's clock may be {} whole hour(s) {}: check its time zone, and that it writes UTC and not local time.",
                hours.abs(),
                if *hours > 0 { "ahead" } else { "behind" }
            ),
        }
    }
}
