//! Making high-trust tokens.

use serde_json::{Map, Value, json};

use super::user::{User, UserClaim};
use crate::jose::certificate::Thumbprint;
use crate::jose::compact;
use crate::jose::encoding::from_any_base64;
use crate::jose::key::{PrivateKey, SigningFailed};
use crate::jose::text::clip;

/// What an actor token and its outer tokens agree on.
#[derive(Clone)]
pub struct Terms {
    pub issuer: String,
    pub app: String,
    pub realm: String,
    pub audience: String,
    pub nbf: i64,
    pub exp: i64,
}

impl Terms {
    fn claims(&self, issuer: &str) -> Map<String, Value> {
        let all = [
            ("aud", self.audience.clone()),
            ("iss", format!("{issuer}@{}", self.realm)),
            ("nbf", self.nbf.to_string()),
            ("exp", self.exp.to_string()),
        ];
        all.into_iter().map(|(name, value)| (name.into(), value.into())).collect()
    }

    /// An app-only token, or with `delegates` an actor for outer tokens.
    pub fn sign(&self, key: &PrivateKey, x5t: Option<Thumbprint>, delegates: bool) -> Result<String, SigningFailed> {
        let mut header = json!({"typ": "JWT", "alg": "RS256"});
        if let Some(thumbprint) = x5t {
            header["x5t"] = thumbprint.x5t().into();
        }
        let mut claims = self.claims(&self.issuer);
        claims.insert("nameid".into(), format!("{}@{}", self.app, self.realm).into());
        if delegates {
            claims.insert("trustedfordelegation".into(), "true".into());
        }
        compact::signed(&header, &claims.into(), key)
    }

    pub fn wrap(&self, actor: &str, user: &User) -> String {
        let mut claims = self.claims(&self.app);
        claims.extend(user.claims().map(|(name, value)| (name.into(), value.into())));
        claims.insert("actortoken".into(), actor.into());
        compact::unsigned(&claims.into())
    }
}

/// Reads serialized user information (MS-SPS2SAUTH 2.2). `None` is an app-only call.
/// The error names the field.
pub fn user_info(text: &str) -> Result<Option<User>, String> {
    let info = crate::jose::json::Object::parse(text).map_err(|_| "it is not a JSON object with each field once")?;
    match info.get("typ").map(|typ| typ.raw().trim_matches('"')) {
        Some("1") => {}
        Some("2") => return Ok(None),
        _ => return Err("`typ` must be 1 (app and user) or 2 (app only)".into()),
    }
    let field = |name| info.get(name).and_then(|value| value.string());
    let idp = field("idp").map(|idp| idp.to_ascii_lowercase());
    let idp = idp.filter(|idp| ["windows", "forms", "trusted"].contains(&idp.as_str()));
    let idp = idp.ok_or("`idp` must be windows, forms or trusted")?;
    let idk = field("idk").and_then(|idk| String::from_utf8(from_any_base64(&idk)?).ok());
    let idk = idk.ok_or("`idk` must be the base64 of UTF-8 text")?;
    let lines: Vec<_> = idk.split_terminator("\r\n").collect();
    let (pairs, []) = lines.as_chunks::<2>() else {
        return Err("`idk` must hold a claim's name and value, each ended by CR LF".into());
    };
    let mut user = User::default();
    for [name, value] in pairs {
        let mut known = UserClaim::NAMES.into_iter().chain([UserClaim::Nii]);
        let claim = known.find(|claim| claim.name().eq_ignore_ascii_case(name));
        let claim = claim.ok_or_else(|| format!("`idk` has the unknown claim {}", clip(name)))?;
        if user.get(claim).is_some() {
            return Err(format!("`idk` has `{}` twice", claim.name()));
        }
        user.set(claim, value).map_err(|fault| format!("in `idk`, {fault}"))?;
    }
    user.set(UserClaim::IdentityProvider, &idp).map_err(|fault| fault.to_string())?;
    match user.name() {
        Some(_) => Ok(Some(user)),
        None => Err("`idk` names no user".into()),
    }
}

/// MS-SPS2SAUTH's text asks for `nid` and its example has `nameid`, so a caller writes both.
pub fn with_both_ids(mut user: User) -> User {
    for (from, to) in [(UserClaim::NameId, UserClaim::Nid), (UserClaim::Nid, UserClaim::NameId)] {
        if let (Some(name), None) = (user.get(from).map(String::from), user.get(to)) {
            // The value passed this same check when it was first set.
            let _ = user.set(to, &name);
        }
    }
    user
}
