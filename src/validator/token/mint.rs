//! Makes high-trust tokens: a signed actor token, and an unsigned outer token around it for each user.

mod user_info;

use std::ops::Range;

use serde_json::{Value, json};

pub(crate) use self::user_info::user_info;
use crate::validator::encoding::base64url;
use crate::validator::identity::fold;
use crate::validator::identity::user::{User, UserClaim};
use crate::validator::jose::compact;
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::pki::key::{PrivateKey, SigningFailed};

/// The seconds for which a minted token is valid. Whoever sees an actor token can name any user with it, so it is short.
pub(crate) const LIFETIME: i64 = 600;

/// What an actor token says.
pub(crate) struct ActorClaims {
    pub(crate) issuer: String,
    pub(crate) app: String,
    pub(crate) realm: String,
    pub(crate) audience: String,
    pub(crate) nbf: i64,
    pub(crate) exp: i64,
}

/// Whom an actor token is used for. An app-only token leaves delegation out, so it is a signature of its own.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ActorUse {
    AppOnly,
    ForUsers,
}

impl ActorUse {
    /// For a call that names this user, or none.
    pub(crate) fn for_user<U>(user: Option<U>) -> Self {
        if user.is_some() { Self::ForUsers } else { Self::AppOnly }
    }
}

impl ActorClaims {
    /// Signs an app-only token, or an actor for outer tokens.
    pub(crate) fn sign(
        &self,
        key: &PrivateKey,
        x5t: Option<Thumbprint>,
        usage: ActorUse,
    ) -> Result<MintedActor, SigningFailed> {
        let app = format!("{}@{}", self.app, self.realm);
        let mut claims = json!({
            "aud": self.audience, "iss": format!("{}@{}", self.issuer, self.realm), "nameid": app,
            "nbf": self.nbf.to_string(), "exp": self.exp.to_string(),
        });
        if usage == ActorUse::ForUsers {
            claims["trustedfordelegation"] = "true".into();
        }
        let token = compact::signed(&header(x5t), &claims, key)?;
        Ok(MintedActor::new(token, &app, &self.audience, self.nbf..self.exp, usage))
    }
}

/// Builds the header of a signed token.
pub(crate) fn header(x5t: Option<Thumbprint>) -> Value {
    let mut header = json!({"typ": "JWT", "alg": "RS256"});
    if let Some(thumbprint) = x5t {
        header["x5t"] = thumbprint.x5t().into();
    }
    header
}

/// A signed token of our own, ready to be sent alone or wrapped for any user.
pub(crate) struct MintedActor {
    pub(crate) token: String,
    pub(crate) usage: ActorUse,
    /// An outer token up to its user's claims, already encoded.
    outer_prefix: String,
}

impl MintedActor {
    /// `app` and `audience` must be the token's own `nameid` and `aud`.
    pub(crate) fn new(token: String, app: &str, audience: &str, validity: Range<i64>, usage: ActorUse) -> Self {
        let Range { start: nbf, end: exp } = validity;
        let shared =
            json!({"aud": audience, "iss": app, "nbf": nbf.to_string(), "exp": exp.to_string(), "actortoken": token});
        let mut claims = shared.to_string();
        claims.pop();
        // Base64 of whole groups of three bytes can simply be joined to more.
        claims.extend(std::iter::repeat_n(' ', claims.len().next_multiple_of(3) - claims.len()));
        let outer_prefix = [r#"{"typ":"JWT","alg":"none"}"#, &claims].map(base64url).join(".");
        Self { token, usage, outer_prefix }
    }

    /// Writes `prefix` and then the token for this user, or the app-only token if there is no user.
    pub(crate) fn token_for(&self, prefix: &str, user: Option<&User>) -> String {
        let Some(user) = user else { return [prefix, &self.token].concat() };
        let mut claims = Vec::with_capacity(256);
        for (name, value) in user.claims() {
            [",\"", name, "\":"].iter().for_each(|part| claims.extend_from_slice(part.as_bytes()));
            // Writing a string to memory cannot fail.
            let _ = serde_json::to_writer(&mut claims, value);
        }
        claims.push(b'}');
        [prefix, &self.outer_prefix, &base64url(claims), "."].concat()
    }
}

/// Puts every value in lower case, as MS-SPS2SAUTH 3.2.5 has a caller write them.
pub(crate) fn in_lower_case(user: &User) -> User {
    let mut lowered = User::default();
    for claim in UserClaim::ALL {
        let Some(value) = user.get(claim) else { continue };
        // Not a fold, which would also respell letters that are in lower case already.
        let value =
            if value.is_ascii() { value.to_ascii_lowercase() } else { value.chars().map(fold::lower).collect() };
        // Lower case adds no control character or white space, so the value passes as it did before.
        let _ = lowered.set(claim, &value);
    }
    lowered
}

/// Copies `nameid` to `nid`, or the reverse. MS-SPS2SAUTH's text asks for `nid`, and its example has `nameid`.
pub(crate) fn with_both_ids(mut user: User) -> User {
    for (from, to) in [(UserClaim::NameId, UserClaim::Nid), (UserClaim::Nid, UserClaim::NameId)] {
        if let (Some(name), None) = (user.get(from).map(String::from), user.get(to)) {
            // The value passed this same check when it was first set.
            let _ = user.set(to, &name);
        }
    }
    user
}
