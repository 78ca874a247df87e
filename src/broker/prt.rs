//! Nonces and primary refresh tokens. Both are sealed, so the broker stores nothing.

use serde::{Deserialize, Serialize};

use super::session_key::SessionKey;
use crate::oauth::form::OAuthError;
use crate::oauth::jwt::refused;
use crate::validator::encoding::{base64url, from_base64url};
use crate::validator::jose::kdf::Key;
use crate::validator::jose::seal::{Salt, SealingKeys};
use crate::validator::pki::key::SigningFailed;

const NONCE_LIFE: i64 = 600;
const PRT_LIFE: i64 = 7 * 86_400;
/// From the sign-in. No renewal passes it.
const ABSOLUTE_LIFE: i64 = 90 * 86_400;
const NONCE: &str = "realmgate broker nonce";
const PRT: &str = "realmgate broker prt";
/// One client takes a PRT without a dot for base64, and decodes it.
const PREFIX: &str = "prt.";

pub(crate) fn nonce(keys: &SealingKeys, salt: &Salt, now: i64) -> Result<String, SigningFailed> {
    keys.seal(NONCE, salt, &now.to_be_bytes()).ok_or(SigningFailed)
}

/// `skew` allows for a replica whose clock is ahead.
pub(crate) fn check_nonce(keys: &SealingKeys, text: &str, now: i64, skew: i64) -> Result<(), OAuthError> {
    let issued = keys.open(NONCE, text).and_then(|bytes| bytes.try_into().ok()).map(i64::from_be_bytes);
    match issued.map(|issued| now.saturating_sub(issued)) {
        None => Err(refused("The nonce is missing, or was not sealed with one of `sealing_keys`.")),
        Some(age) if (-skew..=NONCE_LIFE).contains(&age) => Ok(()),
        Some(..0) => Err(refused("The nonce is from the future. Compare the replicas' clocks.")),
        Some(_) => Err(refused("The nonce is more than ten minutes old. The client must ask for a new one.")),
    }
}

/// These names are a stored format.
#[derive(Serialize, Deserialize)]
pub(crate) struct Prt {
    pub(crate) issuer: String,
    pub(crate) upn: String,
    pub(crate) stamp: String,
    pub(crate) device: String,
    /// When the device's certificate ends.
    pub(crate) device_until: i64,
    session_key: String,
    /// It was asked for with key derivation version 2, and refuses version 1.
    pub(crate) kdf2: bool,
    pub(crate) signed_in: i64,
    /// `pwd` or `ngc`.
    pub(crate) method: String,
    expires: i64,
}

/// What a user proved, and when.
pub(crate) struct SignIn {
    pub(crate) upn: String,
    pub(crate) stamp: String,
    pub(crate) time: i64,
    pub(crate) method: String,
}

impl Prt {
    pub(crate) fn new(
        issuer: &str,
        user: SignIn,
        (device, device_until): (String, i64),
        session_key: &Key,
        kdf2: bool,
    ) -> Self {
        let SignIn { upn, stamp, time, method } = user;
        Self {
            issuer: issuer.into(),
            upn,
            stamp,
            device,
            device_until,
            session_key: base64url(session_key),
            kdf2,
            signed_in: time,
            method,
            expires: 0,
        }
    }

    /// Gives it a new lease, and returns the token with its life in seconds.
    pub(crate) fn seal(&mut self, keys: &SealingKeys, salt: &Salt, now: i64) -> Result<(String, i64), SigningFailed> {
        self.expires = (now + PRT_LIFE).min(self.signed_in.saturating_add(ABSOLUTE_LIFE)).min(self.device_until);
        let sealed = serde_json::to_vec(self).ok().and_then(|json| keys.seal(PRT, salt, &json)).ok_or(SigningFailed)?;
        Ok((format!("{PREFIX}{sealed}"), self.expires - now))
    }

    pub(crate) fn open(keys: &SealingKeys, issuer: &str, text: &str, now: i64) -> Result<Self, OAuthError> {
        let opened =
            text.strip_prefix(PREFIX).and_then(|sealed| serde_json::from_slice::<Self>(&keys.open(PRT, sealed)?).ok());
        match opened {
            None => Err(refused(
                "The refresh token is damaged, or was not sealed with one of `sealing_keys`. The user must sign in again.",
            )),
            Some(prt) if prt.issuer != issuer => Err(refused("The refresh token is from another issuer.")),
            Some(prt) if now >= prt.expires => {
                Err(refused("The refresh token has expired. The user must sign in again."))
            }
            Some(prt) => Ok(prt),
        }
    }

    pub(crate) fn session_key(&self) -> Result<SessionKey, SigningFailed> {
        from_base64url(&self.session_key).and_then(|bytes| bytes.try_into().ok()).map(SessionKey).ok_or(SigningFailed)
    }

    /// The thumbprint inside the device's id.
    pub(crate) fn device_thumbprint(&self) -> &str {
        self.device.split_once('>').and_then(|(_, rest)| rest.get(..40)).unwrap_or_default()
    }
}
