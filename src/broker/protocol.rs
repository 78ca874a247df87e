//! The paths, names and limits that the broker and its client agree on.

use crate::oauth::error::{OAuthCode, OAuthError};
use crate::oauth::jwt::ClientJwt;

pub(crate) const TOKEN_PATH: &str = "/oauth2/token";
pub(crate) const DISCOVERY_PATH: &str = "/.well-known/openid-configuration";
pub(crate) const KEYS_PATH: &str = "/discovery/keys";

/// The grant type that asks for a nonce.
pub(super) const NONCE_GRANT: &str = "srv_challenge";
/// The grant type of a signed request, and of a user's assertion inside one.
pub(super) const JWT_BEARER: &str = "urn:ietf:params:oauth:grant-type:jwt-bearer";
/// The entry of `capabilities` with which a server offers [`KdfVersion::V2`].
pub(super) const KDF_V2_CAPABILITY: &str = "kdf_ver2";

/// The client id of the broker in Windows.
pub(super) const WINDOWS_BROKER: &str = "38aa3b87-a06d-4817-b275-7a316988d93b";
/// The client ids that may sign a user in: Windows' broker, and that of other systems.
pub(super) const BROKER_CLIENTS: [&str; 2] = [WINDOWS_BROKER, "29d9ed98-a469-4536-ade2-f981bc1d605e"];

/// The seconds that a signed request may have left. Clients sign one for an hour.
pub(super) const MAX_REQUEST_LIFETIME: i64 = 2 * 3600;

/// How a request's signing key is derived from the session key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum KdfVersion {
    /// The key depends on the request's `ctx` alone.
    V1,
    /// The key depends on the payload too, so that it signs no other request.
    V2,
}

impl KdfVersion {
    /// Reads a request's `kdf_ver` header, which clients write as a number or a string.
    pub(super) fn of(request: &ClientJwt) -> Result<Self, OAuthError> {
        match request.header_json("kdf_ver").map(|version| version.trim_matches('"')) {
            None | Some("1") => Ok(Self::V1),
            Some("2") => Ok(Self::V2),
            Some(_) => Err(OAuthCode::InvalidRequest.with_hint("kdf_ver must be 1 or 2.")),
        }
    }
}

/// A request's `scope`: names with spaces between them.
#[derive(Clone, Copy)]
pub(super) struct Scopes<'a>(pub(super) &'a str);

impl Scopes<'_> {
    /// The scope that asks for a primary refresh token.
    pub(super) const PRT: &'static str = "aza";
    /// The scope that asks for an ID token.
    pub(super) const OPENID: &'static str = "openid";

    pub(super) fn contains(self, name: &str) -> bool {
        self.0.split(' ').any(|scope| scope == name)
    }
}
