//! Primary refresh tokens (PRTs). Each holds its whole sign-in, sealed, so the broker stores nothing.

use serde::{Deserialize, Serialize};
use zeroize::{Zeroize, Zeroizing};

use super::protocol::KdfVersion;
use super::session_key::SessionKey;
use crate::directory::accounts::Account;
use crate::oauth::error::{OAuthError, invalid_grant};
use crate::validator::encoding::{base64url, from_base64url};
use crate::validator::jose::seal::{Salt, SealingKeys};
use crate::validator::pki::key::SigningFailed;

/// The seconds for which a PRT is valid after it is issued or renewed.
const LIFETIME: i64 = 7 * 86_400;
/// The seconds after a sign-in that no renewal passes.
const ABSOLUTE_LIFETIME: i64 = 90 * 86_400;
/// The `amr` of a sign-in by password, and by the user's key.
pub(super) const BY_PASSWORD: &str = "pwd";
pub(super) const BY_KEY: &str = "ngc";
/// The sealing purpose, which is part of the stored format.
const PURPOSE: &str = "realmgate broker prt";
/// The start of every PRT. One client takes a PRT without a dot for base64, and decodes it.
const PREFIX: &str = "prt.";

/// The contents of a primary refresh token, wiped on drop. The serialized names are a stored format.
#[derive(Serialize, Deserialize)]
pub(super) struct Prt {
    issuer: String,
    pub(super) upn: String,
    /// The account's security stamp at the sign-in.
    #[serde(rename = "stamp")]
    pub(super) security_stamp: String,
    /// The device's id in the directory.
    #[serde(rename = "device")]
    pub(super) device_id: String,
    /// When the device's certificate expires.
    #[serde(rename = "device_until")]
    device_expires: i64,
    /// The session key in base64url.
    session_key: String,
    /// Whether it was asked for with key derivation version 2, and so refuses version 1.
    kdf2: bool,
    /// When the user last proved who they are.
    pub(super) signed_in: i64,
    /// How they proved it: `pwd` or `ngc`.
    pub(super) method: String,
    expires: i64,
    /// When the sign-in ends at the latest. It follows from the account, and so is not stored.
    #[serde(skip)]
    sign_in_ends: i64,
}

impl Drop for Prt {
    fn drop(&mut self) {
        for text in [&mut self.session_key, &mut self.upn, &mut self.security_stamp, &mut self.device_id] {
            text.zeroize();
        }
    }
}

/// What a user proved, and when.
pub(super) struct SignIn {
    pub(super) upn: String,
    pub(super) security_stamp: String,
    pub(super) time: i64,
    pub(super) method: String,
    /// When it ends at the latest.
    ends: i64,
}

impl SignIn {
    /// Describes a sign-in at `time`. `method` goes into the `amr` claim of the user's tokens.
    ///
    /// One by password ends early if the password may have been the one before the last change. `clock_skew` allows
    /// for the directory's clock.
    pub(super) fn new(account: Account, method: &str, time: i64, clock_skew: i64) -> Self {
        let ends = match account.old_password_until.filter(|_| method == BY_PASSWORD) {
            Some(until) if time < until => until,
            Some(until) if time < until.saturating_add(clock_skew) => until.saturating_add(clock_skew),
            _ => time.saturating_add(ABSOLUTE_LIFETIME),
        };
        Self { upn: account.upn, security_stamp: account.security_stamp, time, method: method.into(), ends }
    }
}

/// The device that a PRT is bound to, and how that device proves it.
pub(super) struct DeviceBinding<'a> {
    pub(super) id: String,
    /// When the device's certificate expires.
    pub(super) expires: i64,
    pub(super) session_key: &'a SessionKey,
    pub(super) kdf_version: KdfVersion,
}

/// A PRT as a client holds it.
pub(crate) struct RefreshToken {
    pub(crate) token: Zeroizing<String>,
    /// The seconds from its issue until it expires.
    pub(crate) lifetime: i64,
}

impl Prt {
    /// Makes the contents of a new PRT. It gets its expiry when it is sealed.
    pub(super) fn new(issuer: &str, sign_in: SignIn, device: DeviceBinding<'_>) -> Self {
        Self {
            issuer: issuer.into(),
            upn: sign_in.upn,
            security_stamp: sign_in.security_stamp,
            device_id: device.id,
            device_expires: device.expires,
            session_key: base64url(device.session_key.0.as_slice()),
            kdf2: device.kdf_version == KdfVersion::V2,
            signed_in: sign_in.time,
            method: sign_in.method,
            expires: 0,
            sign_in_ends: sign_in.ends,
        }
    }

    /// Sets a new expiry, which passes neither the sign-in's nor the device's, and seals the token.
    pub(super) fn seal(&mut self, keys: &SealingKeys, salt: &Salt, now: i64) -> Result<RefreshToken, SigningFailed> {
        self.expires = (now + LIFETIME).min(self.sign_in_ends).min(self.device_expires);
        let json = Zeroizing::new(serde_json::to_vec(self).map_err(|_| SigningFailed)?);
        let sealed = keys.seal(PURPOSE, salt, &json).ok_or(SigningFailed)?;
        Ok(RefreshToken { token: format!("{PREFIX}{sealed}").into(), lifetime: self.expires - now })
    }

    /// Opens a token that this issuer sealed, and that has not expired.
    pub(super) fn open(keys: &SealingKeys, issuer: &str, token: &str, now: i64) -> Result<Self, OAuthError> {
        let json = token.strip_prefix(PREFIX).and_then(|sealed| keys.open(PURPOSE, sealed)).map(Zeroizing::new);
        let Some(prt) = json.and_then(|json| serde_json::from_slice::<Self>(&json).ok()) else {
            return Err(invalid_grant(
                "The refresh token is damaged, or was not sealed with one of `sealing_keys`. The user must sign in again.",
            ));
        };
        if prt.issuer != issuer {
            return Err(invalid_grant("The refresh token is from another issuer."));
        }
        if now >= prt.expires {
            return Err(invalid_grant("The refresh token has expired. The user must sign in again."));
        }
        Ok(prt)
    }

    /// Returns the sign-in with its original time, so that a PRT made from it expires no later than this one could.
    /// It is refused if, by what the account shows now, it has ended.
    pub(super) fn continued_sign_in(&self, account: Account, now: i64, clock_skew: i64) -> Result<SignIn, OAuthError> {
        let sign_in = SignIn::new(account, &self.method, self.signed_in, clock_skew);
        if now >= sign_in.ends {
            return Err(invalid_grant(
                "The sign-in was made within an hour of a password's change, when the old password worked too. The user must sign in again.",
            ));
        }
        Ok(sign_in)
    }

    /// Takes over the stamp and the end of its continued sign-in, before it is sealed again.
    pub(super) fn update(&mut self, sign_in: SignIn) {
        self.security_stamp = sign_in.security_stamp;
        self.sign_in_ends = sign_in.ends;
    }

    pub(super) fn session_key(&self) -> Result<SessionKey, SigningFailed> {
        from_base64url(&self.session_key).and_then(SessionKey::from_bytes).ok_or(SigningFailed)
    }

    /// Returns the lowest version of key derivation that a request with this PRT may use.
    pub(super) fn kdf_version(&self) -> KdfVersion {
        if self.kdf2 { KdfVersion::V2 } else { KdfVersion::V1 }
    }

    /// Returns the certificate's thumbprint from inside the device's id, or nothing if the id has another form.
    pub(super) fn device_thumbprint(&self) -> &str {
        self.device_id.split_once('>').and_then(|(_, rest)| rest.get(..40)).unwrap_or("")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DAY: i64 = 86_400;

    fn keys() -> SealingKeys {
        SealingKeys(vec![[1; 32]])
    }

    /// Seals the PRT of a sign-in at time 0.
    fn seal_at(now: i64, device_expires: i64) -> RefreshToken {
        let sign_in = SignIn::new(Account::default(), BY_PASSWORD, 0, 0);
        let session_key = &SessionKey([9; 32]);
        let device =
            DeviceBinding { id: "d".into(), expires: device_expires, session_key, kdf_version: KdfVersion::V2 };
        Prt::new("issuer", sign_in, device).seal(&keys(), &[0; 24], now).unwrap()
    }

    #[test]
    fn a_prt_lasts_a_week_unless_the_sign_in_or_the_device_expires_first() {
        assert_eq!(seal_at(0, i64::MAX).lifetime, 7 * DAY);
        assert_eq!(seal_at(88 * DAY, i64::MAX).lifetime, 2 * DAY);
        assert_eq!(seal_at(0, DAY).lifetime, DAY);
    }

    #[test]
    fn a_prt_opens_only_for_its_issuer_and_until_it_expires() {
        let token = seal_at(0, i64::MAX).token;
        let prt = Prt::open(&keys(), "issuer", &token, 7 * DAY - 1).unwrap();
        assert_eq!(prt.session_key().unwrap().0, [9; 32]);
        assert_eq!(prt.kdf_version(), KdfVersion::V2);
        assert!(Prt::open(&keys(), "issuer", &token, 7 * DAY).is_err());
        assert!(Prt::open(&keys(), "another", &token, 0).is_err());
    }

    #[test]
    fn a_sign_in_that_the_old_password_could_have_made_ends_with_that_password() {
        let account = Account { old_password_until: Some(3600), ..Account::default() };
        let ends = |method, time| SignIn::new(account.clone(), method, time, 300).ends;
        assert_eq!([0, 3599, 3600, 3900].map(|time| ends(BY_PASSWORD, time)), [3600, 3600, 3900, 3900 + 90 * DAY]);
        assert_eq!(ends(BY_KEY, 0), 90 * DAY);
    }

    #[test]
    fn a_change_of_password_that_shows_later_ends_the_sign_in_then() {
        let prt = Prt::open(&keys(), "issuer", &seal_at(0, i64::MAX).token, 0).unwrap();
        let account = Account { old_password_until: Some(3600), ..Account::default() };
        assert_eq!([3599, 3600].map(|now| prt.continued_sign_in(account.clone(), now, 0).is_ok()), [true, false]);
    }

    #[test]
    fn the_stored_names_stay() {
        let stored = r#"{"issuer":"i","upn":"u","stamp":"s","device":"d","device_until":2,"session_key":"k","kdf2":true,"signed_in":1,"method":"pwd","expires":3}"#;
        assert_eq!(serde_json::to_string(&serde_json::from_str::<Prt>(stored).unwrap()).unwrap(), stored);
    }
}
