//! The paths and grant types that the token service (MS-OAUTH2EX) and its clients agree on.

/// The token endpoint, below the service's base address.
pub(crate) const TOKEN_PATH: &str = "/tokens/OAuth/2";
/// The document that publishes a server's id and signing keys.
pub(crate) const METADATA_PATH: &str = "/metadata/json/1";
/// The grant type of a client that sends a secret.
pub(crate) const CLIENT_CREDENTIALS: &str = "client_credentials";
/// The grant type of a client that sends a signed assertion.
pub(crate) const JWT_GRANT: &str = "http://oauth.net/grant_type/jwt/1.0/bearer";
