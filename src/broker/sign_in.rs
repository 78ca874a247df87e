//! The request for a primary refresh token (MS-OAPXBC 3.2.5.1.2): a device proves itself, and then its user.

use serde_json::{Value, json};

use super::context::{BrokerContext, must_change_password};
use super::issuer::Broker;
use super::protocol::{BROKER_CLIENTS, JWT_BEARER, KdfVersion, Scopes};
use super::prt::{BY_KEY, BY_PASSWORD, DeviceBinding, Prt, SignIn};
use super::{password, user_key};
use crate::directory::accounts::{Account, device_id};
use crate::oauth::audit::AuditFields;
use crate::oauth::error::{OAuthCode, OAuthError, OfferedGrants, invalid_grant};
use crate::oauth::jwt::ClientJwt;
use crate::validator::encoding::from_any_base64;
use crate::validator::pki::certificate::Certificate;
use crate::validator::pki::key::{PublicKey, SigningFailed};
use crate::validator::text::sanitize;

/// The ways in which a user may sign in.
const GRANTS: OfferedGrants = OfferedGrants { names: &["password", JWT_BEARER, "refresh_token"], advice: "Use one of" };

/// A device that signed the request, and is enabled in the directory.
struct AuthenticatedDevice {
    id: String,
    /// When its certificate expires.
    expires: i64,
    transport_key: PublicKey,
}

impl Broker {
    /// Answers a request that is signed with a device's key, with a PRT and its session key.
    pub(super) fn sign_in(
        &self,
        request: &ClientJwt,
        context: &BrokerContext<'_>,
        audit: &mut AuditFields,
    ) -> Result<Value, OAuthError> {
        let BrokerContext { random, now, .. } = *context;
        // The device is proven before any password is tried.
        let device = self.authenticate_device(request, context, audit)?;
        let client = broker_client(request, context)?;
        audit.app = audit.claimed_app.take();

        let mut kdf_version = KdfVersion::of(request)?;
        let sign_in = match request.require("grant_type")? {
            "password" => {
                self.new_sign_in(password::authenticate(request, &device.id, context, audit)?, BY_PASSWORD, now)?
            }
            JWT_BEARER => self.new_sign_in(user_key::authenticate(self, request, context, audit)?, BY_KEY, now)?,
            "refresh_token" => {
                let previous = self.open_prt(request, now)?;
                audit.claimed_user = Some(previous.upn.clone());
                if previous.device_id != device.id {
                    return Err(invalid_grant("The refresh token belongs to another device."));
                }
                kdf_version = kdf_version.max(previous.kdf_version());
                previous.continued_sign_in(context.unchanged_account(&previous)?, now, self.clock_skew)?
            }
            other => return Err(GRANTS.unsupported(other)),
        };
        audit.user = Some(sign_in.upn.clone());
        audit.claimed_user = None;
        audit.note = Some("Issued a primary refresh token.".into());

        let session_key = &random.session_key;
        let binding = DeviceBinding { id: device.id, expires: device.expires, session_key, kdf_version };
        let mut prt = Prt::new(&self.issuer, sign_in, binding);
        let sealed = prt.seal(&self.sealing_keys, &random.salt, now)?;
        Ok(json!({
            "token_type": "pop",
            "refresh_token": *sealed.token,
            "refresh_token_expires_in": sealed.lifetime,
            "session_key_jwe": session_key.wrap(&device.transport_key, random.iv).ok_or(SigningFailed)?,
            "id_token": self.id_token(&prt, &client, now)?,
        }))
    }

    /// Starts the sign-in of a user who has just authenticated.
    fn new_sign_in(&self, account: Account, method: &str, now: i64) -> Result<SignIn, OAuthError> {
        if account.must_change_password {
            return Err(must_change_password());
        }
        Ok(SignIn::new(account, method, now, self.clock_skew))
    }

    /// The checks of a device that need no directory: its signature, the nonce, and `[block]`.
    pub(super) fn prove_device(
        &self,
        request: &ClientJwt,
        context: &BrokerContext<'_>,
    ) -> Result<(Certificate, PublicKey), OAuthError> {
        let (certificate, key) = signing_certificate(request, context.now)?;
        self.check_nonce(request, context.now)?;
        context.check_device(&certificate.thumbprint)?;
        Ok((certificate, key))
    }

    fn authenticate_device(
        &self,
        request: &ClientJwt,
        context: &BrokerContext<'_>,
        audit: &mut AuditFields,
    ) -> Result<AuthenticatedDevice, OAuthError> {
        let (certificate, key) = self.prove_device(request, context)?;
        let thumbprint = certificate.thumbprint;
        let id = device_id(&certificate, &key);
        let device = context
            .enabled_device(&id)
            .map_err(|error| error.code.with_hint(format!("{} Its certificate is {thumbprint}.", error.hint)))?;
        audit.key = Some(thumbprint.to_string());
        let transport_key = device.transport_key.map_err(|error| {
            OAuthCode::InvalidRequest.with_hint(format!("The device cannot get a session key: {error}."))
        })?;
        Ok(AuthenticatedDevice { id, expires: certificate.not_after, transport_key })
    }
}

/// Returns the certificate that signed the request, with its key. Whether the directory knows it is still open.
fn signing_certificate(request: &ClientJwt, now: i64) -> Result<(Certificate, PublicKey), OAuthError> {
    let der = request.header_list("x5c").first().and_then(|text| from_any_base64(text));
    let certificate = der.and_then(|der| Certificate::parse(&der));
    let certificate = certificate.ok_or_else(|| invalid_grant("The request's `x5c` holds no certificate."))?;
    let key = certificate.public_key().map_err(|error| invalid_grant(format!("The device's certificate {error}.")))?;
    if !request.is_signed_by(&key) {
        Err(invalid_grant("The certificate in `x5c` did not make the request's signature."))
    } else if !(certificate.not_before..certificate.not_after).contains(&now) {
        Err(invalid_grant(format!("The device's certificate {} is not valid now.", certificate.thumbprint)))
    } else {
        Ok((certificate, key))
    }
}

/// Returns the request's client id, if that is a broker's and it asks for the scopes of a sign-in.
fn broker_client(request: &ClientJwt, context: &BrokerContext<'_>) -> Result<String, OAuthError> {
    let client = request.require("client_id")?.to_ascii_lowercase();
    let scopes = Scopes(request.require("scope")?);
    if !BROKER_CLIENTS.contains(&client.as_str()) {
        return Err(OAuthCode::InvalidClient.with_hint(format!("Client {} is not a broker's id.", sanitize(&client))));
    }
    context.check_client(&client)?;
    if !scopes.contains(Scopes::PRT) || !scopes.contains(Scopes::OPENID) {
        return Err(OAuthCode::InvalidRequest.with_hint("scope must hold aza and openid."));
    }
    Ok(client)
}
