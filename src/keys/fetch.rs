//! One fetch of an issuer's published keys. Nothing in a token ever chooses a URL.

use std::sync::Arc;

use serde_json::Value;

use crate::net::address::{AddressError, Url};
use crate::net::http_client::{HttpClient, HttpError, HttpResponse};
use crate::net::tls::TrustRoots;
use crate::validator::token::key_documents::{self, DocumentError};
use crate::validator::token::trust::TrustedKey;

/// Where an issuer publishes its keys.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct SourceSettings {
    pub(crate) url: Url,
    pub(crate) kind: SourceKind,
    pub(crate) authorities: TrustRoots,
}

/// What a source's URL answers with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum SourceKind {
    /// An S2S issuer's `/metadata/json/1`.
    Metadata,
    /// An OpenID discovery document, which gives the `iss` and the URL of a JWK set.
    Discovery,
    /// A JWK set.
    Jwks,
}

/// The keys that a source published at one time.
pub(crate) struct KeySet {
    pub(crate) keys: Vec<Arc<TrustedKey>>,
    /// The issuer that a discovery document named.
    pub(crate) iss: Option<String>,
    /// The document that held the keys.
    pub(super) document: Value,
}

/// Why no keys came. Each message names the URL without its query.
#[derive(Debug, thiserror::Error)]
pub(crate) enum FetchError {
    #[error("{url}: {source}")]
    Http { url: Box<Url>, source: HttpError },
    #[error("{url} {source}")]
    Document { url: Box<Url>, source: DocumentError },
    #[error("the jwks_uri of {url} {source}")]
    InvalidJwksUri { url: Box<Url>, source: AddressError },
    #[error("the jwks_uri of {url} is not HTTPS")]
    InsecureJwksUri { url: Box<Url> },
}

impl KeySet {
    /// Reads the keys of a metadata document or a JWK set.
    pub(crate) fn read(kind: SourceKind, iss: Option<String>, document: Value) -> Result<Self, DocumentError> {
        let keys = match kind {
            SourceKind::Metadata => key_documents::metadata_keys(&document)?,
            SourceKind::Discovery | SourceKind::Jwks => key_documents::web_keys(&document)?,
        };
        Ok(Self { keys, iss, document })
    }

    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        self.iss == other.iss && self.document == other.document
    }
}

impl SourceSettings {
    /// Fetches the keys, and blocks meanwhile.
    pub(crate) fn fetch(&self) -> Result<KeySet, FetchError> {
        let client = HttpClient::new(&self.authorities);
        let document = get_document(&client, &self.url)?;
        if self.kind != SourceKind::Discovery {
            return KeySet::read(self.kind, None, document).map_err(invalid_document(&self.url));
        }
        let discovery = key_documents::discovery(&document).map_err(invalid_document(&self.url))?;
        let jwks_url = self.jwks_url(discovery.jwks_uri)?;
        let jwks = get_document(&client, &jwks_url)?;
        KeySet::read(self.kind, Some(discovery.iss.into()), jwks).map_err(invalid_document(&jwks_url))
    }

    /// Parses a discovery document's `jwks_uri`. One from elsewhere may not point us at this machine's plain ports.
    fn jwks_url(&self, jwks_uri: &str) -> Result<Url, FetchError> {
        let url = || Box::new(self.url.clone());
        let jwks_url = Url::parse(jwks_uri).map_err(|source| FetchError::InvalidJwksUri { url: url(), source })?;
        let stays_local = jwks_url.is_loopback() && self.url.is_loopback();
        if jwks_url.tls || stays_local { Ok(jwks_url) } else { Err(FetchError::InsecureJwksUri { url: url() }) }
    }
}

fn get_document(client: &HttpClient, url: &Url) -> Result<Value, FetchError> {
    let body = client.get(url, &[("Accept", "application/json")]).and_then(HttpResponse::document);
    let body = body.map_err(|source| FetchError::Http { url: Box::new(url.clone()), source })?;
    key_documents::parse(&body).map_err(invalid_document(url))
}

fn invalid_document(url: &Url) -> impl FnOnce(DocumentError) -> FetchError {
    |source| FetchError::Document { url: Box::new(url.clone()), source }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_local_document_may_name_a_plain_jwks_uri() {
        let allows = |discovery, jwks_uri| {
            let url = Url::parse(discovery).unwrap();
            SourceSettings { url, kind: SourceKind::Discovery, authorities: None }.jwks_url(jwks_uri).is_ok()
        };
        assert!(allows("https://id.example.test", "https://keys.example.test/jwks"));
        assert!(allows("http://localhost", "http://127.0.0.1/jwks"));
        assert!(!allows("https://id.example.test", "http://127.0.0.1/jwks"));
        assert!(!allows("http://localhost", "http://keys.example.test/jwks"));
    }
}
