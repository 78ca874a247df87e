//! An issuer of server-to-server tokens, described in code.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::error::BuildError;
use super::parse;
use crate::validator::pki::certificate::leaves;
use crate::validator::pki::key_file::KeyFile;
use crate::validator::token::trust::{Apps, Issuer, IssuerRealm, IssuerRules, TrustedKey};

/// An issuer of server-to-server (S2S, "high-trust") tokens, which is trusted by its certificates.
///
/// Its values are checked by [`ValidatorBuilder::build`](crate::ValidatorBuilder::build).
#[derive(Clone)]
#[must_use]
pub struct S2sIssuer {
    id: String,
    certificates: Vec<Vec<u8>>,
    apps: Vec<String>,
    users: Vec<String>,
    max_lifetime: Option<Duration>,
}

impl S2sIssuer {
    /// An issuer with this id, which signs with the key of this certificate.
    ///
    /// A bare id is in the validator's realm, and `id@realm` is in another. The certificate is PEM, DER, base64,
    /// PKCS#7 or federation metadata. Of a chain, only the leaf is trusted.
    pub fn new(id: impl Into<String>, certificate: impl Into<Vec<u8>>) -> Self {
        Self {
            id: id.into(),
            certificates: vec![certificate.into()],
            apps: Vec::new(),
            users: Vec::new(),
            max_lifetime: None,
        }
    }

    /// Trusts one more certificate, as a rotation needs.
    pub fn certificate(mut self, certificate: impl Into<Vec<u8>>) -> Self {
        self.certificates.push(certificate.into());
        self
    }

    /// Adds an app that the issuer may vouch for, or `*` for any. With none, it vouches only for its own id.
    pub fn app(mut self, id: impl Into<String>) -> Self {
        self.apps.push(id.into());
        self
    }

    /// Adds a pattern, such as `*@example.test`, for the users whom its apps may speak for. With none, any user passes.
    pub fn user(mut self, pattern: impl Into<String>) -> Self {
        self.users.push(pattern.into());
        self
    }

    /// Refuses a token that is valid for longer than this. By default there is no limit.
    pub fn max_lifetime(mut self, lifetime: Duration) -> Self {
        self.max_lifetime = Some(lifetime);
        self
    }

    pub(super) fn build(&self) -> Result<Issuer, BuildError> {
        let (id, realm) = match self.id.split_once('@') {
            None => (self.id.as_str(), IssuerRealm::OfSite),
            Some((id, realm)) if realm.trim() == "*" => (id, IssuerRealm::Star),
            Some((id, realm)) => (id, IssuerRealm::Named(parse::realm("issuer", realm)?)),
        };
        let id = parse::id("issuer", id)?;
        let apps = if self.apps.is_empty() {
            Apps::Only([id.as_str().into()].into_iter().collect())
        } else {
            parse::apps(&self.apps, |app| parse::id("app", app))?
        };
        let keys = self.keys(&format!("of issuer {id}"))?;
        let rules = IssuerRules {
            id,
            name: None,
            realm,
            open_id: None,
            apps,
            users: parse::users(&self.users)?,
            sites: None,
            max_lifetime: self.max_lifetime.map(|lifetime| parse::lifetime("max_lifetime", lifetime)).transpose()?,
            signs_users: false,
        };
        Ok(Issuer { rules: Arc::new(rules), keys, iss: None, unfetched: false })
    }

    fn keys(&self, owner: &str) -> Result<Vec<Arc<TrustedKey>>, BuildError> {
        let mut keys = Vec::new();
        for bytes in &self.certificates {
            let file = KeyFile::read_for_issuer(bytes, None)
                .map_err(|error| BuildError::invalid("certificate", owner, error))?;
            let leaves = leaves(&file.certificates);
            if leaves.is_empty() {
                return Err(BuildError::invalid("certificate", owner, "holds no certificate that can sign tokens"));
            }
            for leaf in leaves {
                let key = TrustedKey::from_certificate(leaf);
                keys.push(Arc::new(key.map_err(|error| BuildError::invalid("certificate", owner, error))?));
            }
        }
        Ok(keys)
    }
}

/// Leaves out the certificates, since a file that holds one may hold its private key too.
impl fmt::Debug for S2sIssuer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("S2sIssuer").field("id", &self.id).field("apps", &self.apps).finish_non_exhaustive()
    }
}
