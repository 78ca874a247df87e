//! Makes server-to-server tokens from a key's bytes.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use zeroize::Zeroizing;

use super::error::{BuildError, MintError};
use super::parse;
use super::token_user::TokenUser;
use crate::validator::host::Host;
use crate::validator::identity::name::Audience;
use crate::validator::identity::user::User;
use crate::validator::pki::certificate::{Thumbprint, leaves};
use crate::validator::pki::key::PrivateKey;
use crate::validator::pki::key_file::KeyFile;
use crate::validator::token::mint::{ActorClaims, ActorUse, LIFETIME};

/// Makes server-to-server (high-trust) tokens for one app, as `realmgate mint` does.
///
/// Each token costs an RSA signature, so reuse it until shortly before it expires. The minter is `Send` and `Sync`,
/// and its clones share its key. The [crate's documentation](crate) has an example.
#[derive(Clone)]
pub struct Minter {
    key: Arc<PrivateKey>,
    thumbprint: Option<Thumbprint>,
    issuer: String,
    app: String,
    realm: String,
    principal: String,
    lifetime_seconds: i64,
}

impl Minter {
    /// Starts a minter.
    pub fn builder() -> MinterBuilder {
        MinterBuilder::default()
    }

    /// Makes a token for the app alone, valid from `now`. `host` has its port unless that is 80 or 443.
    ///
    /// # Errors
    ///
    /// It fails if `host` is no host name.
    pub fn app_only_token(&self, host: &str, now: SystemTime) -> Result<String, MintError> {
        self.mint(host, None, now)
    }

    /// Makes a token with which the app speaks for a user, valid from `now`.
    ///
    /// Only the actor token inside it is signed. Whoever holds the token can name any other user until it expires,
    /// so never give it to the user.
    ///
    /// # Errors
    ///
    /// It fails if `host` is no host name, or if one of the user's claims cannot stand in a token.
    pub fn user_token(&self, host: &str, user: &TokenUser, now: SystemTime) -> Result<String, MintError> {
        self.mint(host, Some(&user.build()?), now)
    }

    fn mint(&self, host: &str, user: Option<&User>, now: SystemTime) -> Result<String, MintError> {
        let host = Host::parse(host.trim()).ok_or(MintError::InvalidHost)?.to_string();
        let now = parse::unix_time(now);
        let claims = ActorClaims {
            issuer: self.issuer.clone(),
            app: self.app.clone(),
            realm: self.realm.clone(),
            audience: Audience { principal: &self.principal, host: &host, realm: &self.realm }.to_string(),
            nbf: now,
            exp: now + self.lifetime_seconds,
        };
        let actor =
            claims.sign(&self.key, self.thumbprint, ActorUse::for_user(user)).map_err(|_| MintError::Signing)?;
        Ok(actor.token_for("", user))
    }
}

impl fmt::Debug for Minter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Minter").field("issuer", &self.issuer).field("app", &self.app).finish_non_exhaustive()
    }
}

/// The settings of a [`Minter`]. It needs a key, an issuer, an app and a realm.
///
/// No value is checked before [`build`](Self::build). Its key and password are wiped when it is dropped.
#[derive(Default)]
#[must_use]
pub struct MinterBuilder {
    key: Option<Zeroizing<Vec<u8>>>,
    password: Option<Zeroizing<String>>,
    certificate: Option<Zeroizing<Vec<u8>>>,
    issuer: Option<String>,
    app: Option<String>,
    realm: Option<String>,
    principal: Option<String>,
    lifetime: Option<Duration>,
}

impl MinterBuilder {
    /// Sets the issuer's private RSA key, as PEM, DER or PFX.
    pub fn key(mut self, key: impl Into<Vec<u8>>) -> Self {
        self.key = Some(Zeroizing::new(key.into()));
        self
    }

    /// Sets the password of an encrypted key or a PFX.
    pub fn password(mut self, password: impl Into<String>) -> Self {
        self.password = Some(Zeroizing::new(password.into()));
        self
    }

    /// Sets the key's certificate, which tokens name in `x5t`. By default it is the one beside the key, if there is one.
    pub fn certificate(mut self, certificate: impl Into<Vec<u8>>) -> Self {
        self.certificate = Some(Zeroizing::new(certificate.into()));
        self
    }

    /// Sets the id under which the server trusts the key.
    pub fn issuer(mut self, id: impl Into<String>) -> Self {
        self.issuer = Some(id.into());
        self
    }

    /// Sets the app's client id.
    pub fn app(mut self, id: impl Into<String>) -> Self {
        self.app = Some(id.into());
        self
    }

    /// Sets the server's realm.
    ///
    /// It is put in lower case, unless it is written as `exact:Contoso`.
    pub fn realm(mut self, realm: impl Into<String>) -> Self {
        self.realm = Some(realm.into());
        self
    }

    /// Sets what the server is called in a token's audience: `sharepoint` (the default), `exchange`, `lync` or an id.
    pub fn principal(mut self, principal: impl Into<String>) -> Self {
        self.principal = Some(principal.into());
        self
    }

    /// Sets how long each token is valid. The default is ten minutes.
    pub fn lifetime(mut self, lifetime: Duration) -> Self {
        self.lifetime = Some(lifetime);
        self
    }

    /// Checks the settings, opens the key and builds the minter.
    ///
    /// # Errors
    ///
    /// The error names the first setting that is missing or cannot be used.
    pub fn build(self) -> Result<Minter, BuildError> {
        let required_id =
            |setting, value: &Option<String>| parse::id(setting, parse::required(setting, value.as_deref())?);
        let issuer = required_id("issuer", &self.issuer)?;
        let owner = format!("of issuer {issuer}");
        let key_file = self.open("key", &owner, parse::required("key", self.key.as_ref())?)?;
        let [der] = key_file.private_keys.as_slice() else {
            return Err(BuildError::invalid("key", &owner, "must hold exactly one private key"));
        };
        let key = PrivateKey::from_der(der).map_err(|error| BuildError::invalid("key", &owner, error))?;
        let thumbprint = match &self.certificate {
            None => thumbprint_for(&key, &key_file),
            Some(bytes) => {
                let mismatch = || BuildError::invalid("certificate", &owner, "was not made for this key");
                Some(thumbprint_for(&key, &self.open("certificate", &owner, bytes)?).ok_or_else(mismatch)?)
            }
        };
        Ok(Minter {
            key: Arc::new(key),
            thumbprint,
            issuer,
            app: required_id("app", &self.app)?,
            realm: parse::realm("realm", parse::required("realm", self.realm.as_deref())?)?,
            principal: parse::principal(self.principal.as_deref())?,
            lifetime_seconds: self.lifetime.map_or(Ok(LIFETIME), |lifetime| parse::lifetime("lifetime", lifetime))?,
        })
    }

    fn open(&self, setting: &'static str, owner: &str, bytes: &[u8]) -> Result<KeyFile, BuildError> {
        parse::key_file(setting, owner, bytes, self.password.as_ref().map(|password| password.as_str()))
    }
}

/// The thumbprint of the file's certificate for this key. Of several, it takes the one that lasts longest.
fn thumbprint_for(key: &PrivateKey, file: &KeyFile) -> Option<Thumbprint> {
    let matching = leaves(&file.certificates).into_iter().filter(|certificate| certificate.holds(key.public()));
    matching.max_by_key(|certificate| certificate.not_after).map(|certificate| certificate.thumbprint)
}

impl fmt::Debug for MinterBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MinterBuilder").field("issuer", &self.issuer).field("app", &self.app).finish_non_exhaustive()
    }
}
