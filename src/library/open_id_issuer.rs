//! An OpenID provider, described in code.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::error::BuildError;
use super::parse;
use crate::validator::identity::user::UserClaim;
use crate::validator::token::key_documents;
use crate::validator::token::trust::{Issuer, IssuerRealm, IssuerRules, OpenId};

/// An OpenID provider, such as Entra ID, AD FS or Keycloak, whose access tokens are trusted by its JWK set.
///
/// It needs at least one [`audience`](Self::audience) and one [`app`](Self::app). The library fetches nothing,
/// so build a new validator when the provider publishes new keys.
///
/// ```no_run
/// use realmgate::{OpenIdIssuer, Validator};
///
/// let provider = OpenIdIssuer::new("keycloak", "https://login.example.test/realms/staff", std::fs::read("jwks.json")?)
///     .audience("https://sp.example.test")
///     .app("intranet")
///     .user_claim("sub");
/// let validator = Validator::builder()
///     .realm("52aa6841-b76b-4ed4-a3d7-a259fce1dfa2")
///     .host("sp.example.test")
///     .open_id_issuer(provider)
///     .build()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct OpenIdIssuer {
    id: String,
    iss: String,
    jwks: Vec<u8>,
    audiences: Vec<String>,
    apps: Vec<String>,
    daemons: Vec<String>,
    users: Vec<String>,
    user_claim: String,
    groups_claim: Option<String>,
    max_lifetime: Option<Duration>,
}

impl OpenIdIssuer {
    /// A provider whose tokens have exactly this `iss`, with its JWK set as JSON.
    ///
    /// `id` is a name of your choice, which [`Identity::issuer`](crate::Identity::issuer) returns.
    pub fn new(id: impl Into<String>, iss: impl Into<String>, jwks: impl Into<Vec<u8>>) -> Self {
        Self {
            id: id.into(),
            iss: iss.into(),
            jwks: jwks.into(),
            audiences: Vec::new(),
            apps: Vec::new(),
            daemons: Vec::new(),
            users: Vec::new(),
            user_claim: "upn".into(),
            groups_claim: None,
            max_lifetime: None,
        }
    }

    /// Adds a value of `aud` that stands for this service.
    pub fn audience(mut self, audience: impl Into<String>) -> Self {
        self.audiences.push(audience.into());
        self
    }

    /// Adds the id of a client whose tokens are accepted, or `*` for any.
    pub fn app(mut self, id: impl Into<String>) -> Self {
        self.apps.push(id.into());
        self
    }

    /// Marks a client as one that signs no user in, so that its tokens count as app-only. It must be an `app` too.
    pub fn daemon(mut self, id: impl Into<String>) -> Self {
        self.daemons.push(id.into());
        self
    }

    /// Adds a pattern, such as `*@example.test`, for the users who may call. With none, any user passes.
    pub fn user(mut self, pattern: impl Into<String>) -> Self {
        self.users.push(pattern.into());
        self
    }

    /// Sets the claim that names the user. The default is `upn`.
    pub fn user_claim(mut self, claim: impl Into<String>) -> Self {
        self.user_claim = claim.into();
        self
    }

    /// Sets the claim that lists a user's groups, for [`Identity::groups`](crate::Identity::groups).
    pub fn groups_claim(mut self, claim: impl Into<String>) -> Self {
        self.groups_claim = Some(claim.into());
        self
    }

    /// Refuses a token that is valid for longer than this. By default there is no limit.
    pub fn max_lifetime(mut self, lifetime: Duration) -> Self {
        self.max_lifetime = Some(lifetime);
        self
    }

    pub(super) fn build(&self) -> Result<Issuer, BuildError> {
        let id = parse::id("open_id_issuer", &self.id)?;
        let iss = parse::word("iss", &self.iss)?;
        key_documents::check_iss(&iss).map_err(|error| BuildError::invalid("iss", &iss, error))?;
        parse::required("audience", self.audiences.first())?;
        parse::required("app", self.apps.first())?;
        let keys = key_documents::parse(&self.jwks).and_then(|set| key_documents::web_keys(&set));
        let keys = keys.map_err(|error| BuildError::invalid("jwks", &format!("of issuer {id}"), error))?;
        let open_id = OpenId {
            iss: Some(iss.clone()),
            audiences: self
                .audiences
                .iter()
                .map(|audience| parse::word("audience", audience))
                .collect::<Result<_, _>>()?,
            app_claim: None,
            daemons: self
                .daemons
                .iter()
                .map(|id| parse::client_id("daemon", id).map(Into::into))
                .collect::<Result<_, _>>()?,
            user_claim: parse::word("user_claim", &self.user_claim)?,
            user_as: UserClaim::Upn,
            nii: None,
            groups_claim: self.groups_claim.as_deref().map(|claim| parse::word("groups_claim", claim)).transpose()?,
            claims: Vec::new(),
        };
        let rules = IssuerRules {
            id,
            name: None,
            realm: IssuerRealm::OfSite,
            open_id: Some(open_id),
            apps: parse::apps(&self.apps, |app| parse::client_id("app", app))?,
            users: parse::users(&self.users)?,
            sites: None,
            max_lifetime: self.max_lifetime.map(|lifetime| parse::lifetime("max_lifetime", lifetime)).transpose()?,
            signs_users: false,
        };
        Ok(Issuer { rules: Arc::new(rules), keys, iss: Some(iss), unfetched: false })
    }
}

/// Leaves out the JWK set, which is long and may hold private members by mistake.
impl fmt::Debug for OpenIdIssuer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OpenIdIssuer").field("id", &self.id).field("iss", &self.iss).finish_non_exhaustive()
    }
}
