//! Builds a validator for one site from settings in code.

use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};

use super::error::BuildError;
use super::open_id_issuer::OpenIdIssuer;
use super::parse;
use super::s2s_issuer::S2sIssuer;
use super::validator::Validator;
use crate::validator::decision::Gate;
use crate::validator::encoding::{from_hex, is_guid};
use crate::validator::host::{HostMap, HostPattern};
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::policy::block::BlockLists;
use crate::validator::policy::route::{Access, RouteConstraints, RouteSpec};
use crate::validator::policy::route_table::Routes;
use crate::validator::policy::rules::{DEFAULT_CLOCK_SKEW, IdentityModes, Rules, SiteRules};
use crate::validator::request::client::Proxies;
use crate::validator::request::limits::SizeLimits;
use crate::validator::request::path::RequestPath;
use crate::validator::token::trust::{Issuer, TrustStore};

impl Validator {
    /// Starts a validator whose settings are given in code. The [crate's documentation](crate) has an example.
    pub fn builder() -> ValidatorBuilder {
        ValidatorBuilder::default()
    }
}

/// The settings of a [`Validator`] for one site. It needs a realm, a host and an issuer.
///
/// Every default is that of the configuration file. No value is checked before [`build`](Self::build).
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ValidatorBuilder {
    realm: Option<String>,
    hosts: Vec<String>,
    principal: Option<String>,
    token_paths: Vec<String>,
    s2s_issuers: Vec<S2sIssuer>,
    open_id_issuers: Vec<OpenIdIssuer>,
    blocked_apps: Vec<String>,
    blocked_users: Vec<String>,
    blocked_keys: Vec<String>,
    blocked_tokens: Vec<String>,
    clock_skew: Option<Duration>,
}

impl ValidatorBuilder {
    /// Sets the realm that tokens must be for, and that the challenge names. Most clients expect a GUID.
    ///
    /// It is put in lower case, unless it is written as `exact:Contoso`.
    pub fn realm(mut self, realm: impl Into<String>) -> Self {
        self.realm = Some(realm.into());
        self
    }

    /// Adds a host of the service, such as `sp.example.test`, `sp.example.test:8443` or `*.apps.example.test`.
    pub fn host(mut self, host: impl Into<String>) -> Self {
        self.hosts.push(host.into());
        self
    }

    /// Sets what the service is called in a token's audience: `sharepoint` (the default), `exchange`, `lync` or an id.
    ///
    /// As `sharepoint`, a token opens only SharePoint's four endpoints (`_api`, `client.svc`, `listdata.svc` and
    /// `sites.asmx`) and each [`token_path`](Self::token_path). As any other principal, it opens every path.
    pub fn principal(mut self, principal: impl Into<String>) -> Self {
        self.principal = Some(principal.into());
        self
    }

    /// Opens a path and all below it to any valid token, as a route with `access = "token"` does. `/` opens every path.
    pub fn token_path(mut self, path: impl Into<String>) -> Self {
        self.token_paths.push(path.into());
        self
    }

    /// Trusts an issuer of server-to-server tokens.
    pub fn issuer(mut self, issuer: S2sIssuer) -> Self {
        self.s2s_issuers.push(issuer);
        self
    }

    /// Trusts the access tokens of an OpenID provider.
    pub fn open_id_issuer(mut self, issuer: OpenIdIssuer) -> Self {
        self.open_id_issuers.push(issuer);
        self
    }

    /// Refuses an app, whichever issuer vouches for it.
    pub fn block_app(mut self, id: impl Into<String>) -> Self {
        self.blocked_apps.push(id.into());
        self
    }

    /// Refuses the users whose name matches a pattern, in which `*` stands for any run of characters.
    pub fn block_user(mut self, pattern: impl Into<String>) -> Self {
        self.blocked_users.push(pattern.into());
        self
    }

    /// Refuses all that a key has signed. Its thumbprint is the 40 hex digits of its certificate's SHA-1.
    pub fn block_key(mut self, thumbprint: impl Into<String>) -> Self {
        self.blocked_keys.push(thumbprint.into());
        self
    }

    /// Refuses one signed token, by its [fingerprint](crate::Identity::token_fingerprint).
    pub fn block_token(mut self, fingerprint: impl Into<String>) -> Self {
        self.blocked_tokens.push(fingerprint.into());
        self
    }

    /// Sets how far an issuer's clock may be off. The default is five minutes.
    pub fn clock_skew(mut self, skew: Duration) -> Self {
        self.clock_skew = Some(skew);
        self
    }

    /// Checks the settings and builds the validator.
    ///
    /// # Errors
    ///
    /// The error names the first setting that is missing or cannot be used.
    pub fn build(self) -> Result<Validator, BuildError> {
        let site = SiteRules {
            lookup: false,
            realm: parse::realm("realm", parse::required("realm", self.realm.as_deref())?)?,
            label: parse::required("host", self.hosts.first())?.clone(),
            principal: parse::principal(self.principal.as_deref())?,
            routes: self.routes()?,
            cors: None,
            identity: IdentityModes::default(),
            aliases: Vec::new(),
            enforce: true,
        };
        let hosts = self.host_map()?;
        let issuers = self.issuers(&site.realm)?;
        let rules = Rules {
            sites: vec![Arc::new(site)],
            hosts,
            apps: HashMap::default(),
            file_blocks: Arc::new(self.blocks()?),
            sizes: SizeLimits::default(),
            clock_skew: self.clock_skew.map_or(Ok(DEFAULT_CLOCK_SKEW), |skew| parse::seconds("clock_skew", skew))?,
            proxies: Proxies::default(),
        };
        Ok(Validator::from_gate(Gate::new(Arc::new(rules), TrustStore::new(issuers))))
    }

    fn host_map(&self) -> Result<HostMap, BuildError> {
        let mut hosts = HostMap::default();
        for host in &self.hosts {
            let invalid = || BuildError::invalid("host", host, "is no host name; write it with no scheme or path");
            hosts.insert(&HostPattern::parse(host).ok_or_else(invalid)?, 0);
        }
        Ok(hosts)
    }

    fn routes(&self) -> Result<Routes, BuildError> {
        let mut specs: Vec<RouteSpec> = Vec::new();
        for name in &self.token_paths {
            let path = RequestPath::parse(name.trim().as_bytes());
            let path = path.map_err(|error| BuildError::invalid("token_path", name, error))?;
            if name.contains(['*', '?']) || !path.can_be_route() {
                let cause = "is no plain path; write a prefix of whole segments, such as /sites/hr";
                return Err(BuildError::invalid("token_path", name, cause));
            }
            if specs.iter().any(|earlier| earlier.path.lenient() == path.lenient()) {
                return Err(BuildError::invalid("token_path", name, "is given twice"));
            }
            let constraints = RouteConstraints::default();
            specs.push(RouteSpec { name: name.clone(), path, access: Some(Access::Token), constraints });
        }
        Ok(Routes::new(specs))
    }

    /// Builds the issuers. Of two with one name or one `iss`, the second would never be asked.
    fn issuers(&self, realm: &str) -> Result<Vec<Issuer>, BuildError> {
        let s2s = self.s2s_issuers.iter().map(S2sIssuer::build);
        let open_id = self.open_id_issuers.iter().map(OpenIdIssuer::build);
        let issuers = s2s.chain(open_id).collect::<Result<Vec<_>, _>>()?;
        parse::required("issuer", issuers.first())?;
        let mut names = HashSet::default();
        for issuer in &issuers {
            let qualified_id = format!("{}@{}", issuer.rules.id, issuer.rules.realm_at(realm));
            for name in std::iter::once(qualified_id).chain(issuer.iss.clone()) {
                if !names.insert(name.clone()) {
                    return Err(BuildError::invalid("issuer", &name, "is given twice; merge the two"));
                }
            }
        }
        Ok(issuers)
    }

    fn blocks(&self) -> Result<BlockLists, BuildError> {
        let mut blocks = BlockLists::default();
        for app in &self.blocked_apps {
            // Only an OpenID client's id may hold `@`. A GUID before it is an S2S app's `id@realm`, which blocks nothing.
            let may_hold_at = !self.open_id_issuers.is_empty() && !app.split('@').next().is_some_and(is_guid);
            let read = if may_hold_at { parse::client_id } else { parse::id };
            blocks.apps.insert(read("block_app", app)?.into());
        }
        for pattern in &self.blocked_users {
            blocks.users.add(&parse::word("block_user", pattern)?);
        }
        // These errors leave out the value, which may be a key or a token that was given by mistake.
        for (index, text) in self.blocked_keys.iter().enumerate() {
            let invalid = || BuildError::invalid("block_key", &format!("number {}", index + 1), "is not 40 hex digits");
            blocks.keys.insert(Thumbprint::from_pasted(text).ok_or_else(invalid)?);
        }
        for (index, text) in self.blocked_tokens.iter().enumerate() {
            let fingerprint = text.trim().to_ascii_lowercase();
            if from_hex(&fingerprint).is_none_or(|bytes| bytes.len() != 16) {
                return Err(BuildError::invalid(
                    "block_token",
                    &format!("number {}", index + 1),
                    "is not 32 hex digits",
                ));
            }
            blocks.tokens.insert(fingerprint.into());
        }
        Ok(blocks)
    }
}
