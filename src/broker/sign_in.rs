//! The request for a primary refresh token (MS-OAPXBC 3.2.5.1.2).

use serde_json::{Value, json};

use super::exchange::{
    Broker, ExchangeContext, LONGEST_REQUEST, enabled_device, must_change, same_account, wants_kdf2,
};
use super::prt::{Prt, SignIn};
use super::session_key::{BROKER_CLIENTS, JWT_BEARER};
use crate::directory::accounts::{Account, PasswordCheck, device_id};
use crate::oauth::form::{AuditFields, OAuthCode, OAuthError, unsupported_grant};
use crate::oauth::jwt::{self, Jwt, refused};
use crate::validator::encoding::from_any_base64;
use crate::validator::identity::fold;
use crate::validator::pki::certificate::Certificate;
use crate::validator::pki::key::SigningFailed;
use crate::validator::text::sanitize;

/// Active Directory's limits on a UPN and on a password.
const MAX_UPN: usize = 1024;
const MAX_PASSWORD: usize = 1024;

impl Broker {
    pub(super) fn sign_in(
        &self,
        request: &Jwt<'_>,
        context: &ExchangeContext<'_>,
        parties: &mut AuditFields,
    ) -> Result<Value, OAuthError> {
        let ExchangeContext { directory, random, now, .. } = *context;
        // The device is proven before any password is tried.
        let (id, certificate) = signing_device(request, now)?;
        self.check_nonce(request, now)?;
        context.check_device(&certificate.thumbprint)?;
        let thumbprint = certificate.thumbprint.to_string();
        let named = |error: OAuthError| OAuthError {
            hint: format!("{} Its certificate is {thumbprint}.", error.hint),
            ..error
        };
        let device = enabled_device(directory, &id).map_err(named)?;
        parties.key = Some(thumbprint);
        let transport_key = device.transport_key.map_err(|why| {
            OAuthCode::InvalidRequest.with_hint(format!("The device cannot get a session key: {why}."))
        })?;

        let (client, scope) = (request.need("client_id")?.to_ascii_lowercase(), request.need("scope")?);
        if !BROKER_CLIENTS.contains(&&*client) {
            return Err(
                OAuthCode::InvalidClient.with_hint(format!("Client {} is not a broker's id.", sanitize(&client)))
            );
        }
        context.check_client(&client)?;
        if !["aza", "openid"].iter().all(|needed| scope.split(' ').any(|asked| asked == *needed)) {
            return Err(OAuthCode::InvalidRequest.with_hint("scope must hold aza and openid."));
        }
        parties.app = parties.claimed_app.take();

        let mut kdf2 = wants_kdf2(request)?;
        let fresh = |account: Account, method: &str| match account.must_change_password {
            true => Err(must_change()),
            false => Ok(SignIn { upn: account.upn, stamp: account.stamp, time: now, method: method.into() }),
        };
        let user = match &*request.need("grant_type")? {
            "password" => fresh(by_password(request, &id, context, parties)?, "pwd")?,
            JWT_BEARER => fresh(self.by_user_key(request, context, parties)?, "ngc")?,
            "refresh_token" => {
                let old = Prt::open(&self.sealing_keys, &self.issuer, &request.need("refresh_token")?, now)?;
                parties.claimed_user = Some(old.upn.clone());
                if old.device != id {
                    return Err(refused("The refresh token belongs to another device."));
                }
                same_account(directory, &old)?;
                kdf2 |= old.kdf2;
                // The old sign-in's time, so that this is no way past the absolute life.
                SignIn { upn: old.upn, stamp: old.stamp, time: old.signed_in, method: old.method }
            }
            other => return Err(unsupported_grant(other, &["password", JWT_BEARER, "refresh_token"])),
        };
        // As the directory spells the name.
        context.check_user(&user.upn)?;
        (parties.user, parties.claimed_user) = (Some(user.upn.clone()), None);
        parties.note = Some("Issued a primary refresh token.".into());

        let mut prt = Prt::new(&self.issuer, user, (id, certificate.not_after), &random.session_key, kdf2);
        let (token, life) = prt.seal(&self.sealing_keys, &random.salt, now)?;
        Ok(json!({
            "token_type": "pop", "refresh_token": token, "refresh_token_expires_in": life,
            "session_key_jwe": prt.session_key()?.wrap(&transport_key, random.iv).ok_or(SigningFailed)?,
            "id_token": self.id_token(&prt, &client, now)?,
        }))
    }

    fn by_user_key(
        &self,
        request: &Jwt<'_>,
        context: &ExchangeContext<'_>,
        parties: &mut AuditFields,
    ) -> Result<Account, OAuthError> {
        let text = request.need("assertion")?;
        let parts = jwt::split(&text)?;
        let assertion = Jwt::read(&parts)?;
        let upn = assertion
            .text("iss")
            .filter(|upn| upn.len() <= MAX_UPN)
            .ok_or_else(|| refused("The assertion's `iss` names no user."))?;
        parties.claimed_user = Some(upn.to_string());
        if assertion.head("use").as_deref() != Some("ngc") {
            return Err(refused("The assertion's header lacks use: ngc."));
        }
        if request.text("username").is_some_and(|name| fold::strict(&name) != fold::strict(&upn)) {
            return Err(refused("The request's `username` is not the assertion's `iss`."));
        }
        assertion.check_times("iat", context.now, self.clock_skew, LONGEST_REQUEST)?;
        self.check_binding(&assertion, request, context.now)?;

        let account = context
            .directory
            .user(&upn)?
            .ok_or_else(|| refused("The user is not in the directory, or is disabled."))?;
        let kid = assertion.head("kid").and_then(|kid| from_any_base64(&kid)).unwrap_or_default();
        match account.keys.iter().find(|own| own.id[..] == kid) {
            None => Err(refused("The user has no key with the assertion's `kid`.")),
            Some(own) if !assertion.is_signed_by(&own.key) => {
                Err(refused("The user's key did not make the assertion's signature."))
            }
            Some(_) => Ok(account),
        }
    }

    /// An assertion is for this server and this request, so that it cannot be replayed elsewhere.
    fn check_binding(&self, assertion: &Jwt<'_>, request: &Jwt<'_>, now: i64) -> Result<(), OAuthError> {
        let leniency = "Open clients need lenient_assertions = true.";
        let audiences = assertion.claims.get("aud").and_then(|aud| aud.strings()).unwrap_or_default();
        let is_ours =
            |aud: &String| aud.trim_end_matches('/') == self.issuer || (self.lenient_assertions && aud == "common");
        if !audiences.iter().any(is_ours) {
            return Err(refused(format!(
                "The assertion is for {}, not for {}. {leniency}",
                sanitize(&audiences.join(", ")),
                self.issuer
            )));
        }
        match assertion.text("request_nonce") == request.text("request_nonce") {
            true => Ok(()),
            false if self.lenient_assertions => self.check_nonce(assertion, now),
            false => Err(refused(format!("The assertion's `request_nonce` is not the request's. {leniency}"))),
        }
    }
}

/// The device whose certificate signed the request. Whether the directory knows it is still open.
fn signing_device(request: &Jwt<'_>, now: i64) -> Result<(String, Certificate), OAuthError> {
    let chain = request.header.get("x5c").and_then(|x5c| x5c.strings()).unwrap_or_default();
    let certificate = chain.first().and_then(|text| Certificate::parse(&from_any_base64(text)?));
    let certificate = certificate.ok_or_else(|| refused("The request's `x5c` holds no certificate."))?;
    let key = certificate.public_key().map_err(|error| refused(format!("The device's certificate {error}.")))?;
    if !request.is_signed_by(&key) {
        Err(refused("The certificate in `x5c` did not make the request's signature."))
    } else if !(certificate.not_before..certificate.not_after).contains(&now) {
        Err(refused(format!("The device's certificate {} is not valid now.", certificate.thumbprint)))
    } else {
        Ok((device_id(&certificate, &key), certificate))
    }
}

fn ends_in_domain(name: &str) -> bool {
    let last_label = name.split_once('@').and_then(|(_, domain)| domain.rsplit_once('.'));
    last_label.is_some_and(|(_, label)| label.len() > 1 && label.chars().all(char::is_alphabetic))
}

fn by_password(
    request: &Jwt<'_>,
    device: &str,
    context: &ExchangeContext<'_>,
    parties: &mut AuditFields,
) -> Result<Account, OAuthError> {
    let (upn, password) = (request.need("username")?, request.text("password").unwrap_or_default());
    // In LDAP an empty password is an anonymous bind, and succeeds. Some servers stop reading at a NUL.
    if password.is_empty() || password.contains('\0') || password.len() > MAX_PASSWORD || upn.len() > MAX_UPN {
        return Err(refused("The password is empty, or it or the user name is malformed."));
    }
    // People type passwords into the name's field, and those seldom end in a domain.
    parties.claimed_user = ends_in_domain(&upn).then(|| upn.to_string());
    // Before the password is tried, so that a blocked account can be neither guessed at nor locked out.
    // The hint does not quote the name, which may be a password in the wrong field.
    context.check_user(&upn).map_err(|_| refused("The user's name matches `users` in [block]."))?;
    let counted = fold::aggressive(upn.trim());
    if !context.attempts.reserve(device, &counted) {
        return Err(
            OAuthCode::SlowDown.with_hint("This device or this user has had too many wrong passwords in five minutes.")
        );
    }
    let tried = context
        .directory
        .user(&upn)
        .and_then(|account| Ok((context.directory.try_password(account.as_ref(), &password)?, account)));
    if !matches!(tried, Ok((PasswordCheck::Invalid, _) | (_, None))) {
        context.attempts.refund(device, &counted);
    }
    let (outcome, account) = tried?;
    if let Some(account) = &account {
        parties.claimed_user = Some(account.upn.clone());
    }
    match (outcome, account) {
        (_, None) => Err(refused("The user is not in the directory, or is disabled.")),
        (PasswordCheck::Invalid, _) => Err(refused("The password is wrong.")),
        (PasswordCheck::MustChange, _) => Err(must_change()),
        (PasswordCheck::Valid, Some(account)) => Ok(account),
    }
}
