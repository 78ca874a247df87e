//! Authenticating a user by an assertion that their own key signed, as Windows Hello does.

use super::context::BrokerContext;
use super::issuer::Broker;
use super::protocol::MAX_REQUEST_LIFETIME;
use crate::directory::accounts::Account;
use crate::oauth::audit::AuditFields;
use crate::oauth::error::{OAuthError, invalid_grant};
use crate::oauth::jwt::{ClientJwt, StartClaim};
use crate::validator::encoding::from_any_base64;
use crate::validator::identity::account::MAX_NAME_BYTES;
use crate::validator::identity::fold;
use crate::validator::text::sanitize;

const LENIENCY_ADVICE: &str = "Open clients need lenient_assertions = true.";

/// Returns the account whose key signed the request's `assertion`.
pub(super) fn authenticate(
    broker: &Broker,
    request: &ClientJwt,
    context: &BrokerContext<'_>,
    audit: &mut AuditFields,
) -> Result<Account, OAuthError> {
    let assertion = ClientJwt::parse(request.require("assertion")?)?;
    let upn = assertion.claim("iss").filter(|upn| upn.len() <= MAX_NAME_BYTES);
    let upn = upn.ok_or_else(|| invalid_grant("The assertion's `iss` names no user."))?;
    audit.claimed_user = Some(upn.into());
    if assertion.header("use") != Some("ngc") {
        return Err(invalid_grant("The assertion's header lacks use: ngc."));
    }
    if request.claim("username").is_some_and(|name| fold::strict(name) != fold::strict(upn)) {
        return Err(invalid_grant("The request's `username` is not the assertion's `iss`."));
    }
    assertion.check_times(StartClaim::IssuedAt, context.now, broker.clock_skew, MAX_REQUEST_LIFETIME)?;
    check_audience(broker, &assertion)?;
    check_nonce(broker, &assertion, request, context.now)?;

    let account = context.enabled_account(upn)?;
    let key_id = assertion.header("kid").and_then(from_any_base64);
    let user_key = account.keys.iter().find(|key| key_id.as_deref() == Some(key.id.as_slice()));
    let user_key = user_key.ok_or_else(|| invalid_grant("The user has no key with the assertion's `kid`."))?;
    if !assertion.is_signed_by(&user_key.key) {
        return Err(invalid_grant("The user's key did not make the assertion's signature."));
    }
    Ok(account)
}

/// Refuses an assertion that was made for another server, which could otherwise replay it here.
fn check_audience(broker: &Broker, assertion: &ClientJwt) -> Result<(), OAuthError> {
    let audiences = assertion.claim_list("aud");
    let is_ours = |audience: &String| {
        audience.trim_end_matches('/') == broker.issuer || (broker.lenient_assertions && audience == "common")
    };
    if audiences.iter().any(is_ours) {
        return Ok(());
    }
    let named = sanitize(&audiences.join(", "));
    Err(invalid_grant(format!("The assertion is for {named}, not for {}. {LENIENCY_ADVICE}", broker.issuer)))
}

/// Refuses an assertion that was made for another request.
fn check_nonce(broker: &Broker, assertion: &ClientJwt, request: &ClientJwt, now: i64) -> Result<(), OAuthError> {
    if assertion.claim("request_nonce") == request.claim("request_nonce") {
        Ok(())
    } else if broker.lenient_assertions {
        broker.check_nonce(assertion, now)
    } else {
        Err(invalid_grant(format!("The assertion's `request_nonce` is not the request's. {LENIENCY_ADVICE}")))
    }
}
