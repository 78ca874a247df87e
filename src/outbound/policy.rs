//! The outbound role's decisions: who may call, for whom, and what the target's challenge means for us.

use std::fmt::Display;

use crate::signing::signer::Signer;
use crate::validator::identity::name::{IdError, parse_id, parse_principal};
use crate::validator::identity::pattern::AllowedUsers;
use crate::validator::identity::user::{User, UserClaim};
use crate::validator::policy::block::Blocks;
use crate::validator::policy::identity_fields::{FIELDS, IdentityField};
use crate::validator::reason::Reason;
use crate::validator::request::body_length::BodyLength;
use crate::validator::request::credential::Credential;
use crate::validator::request::headers::{HeaderSource, PREFIX, only_value, starts};
use crate::validator::request::limits::SizeLimits;
use crate::validator::request::methods::{is_echoed, overrides};
use crate::validator::request::path::split_absolute;
use crate::validator::request::raw::RawRequest;
use crate::validator::secret::Secret;
use crate::validator::text::sanitize;
use crate::validator::token::challenge::BearerChallenge;
use crate::validator::token::mint::{in_lower_case, user_info, with_both_ids};

const USER_INFO: &str = "X-Realmgate-User-Info";

/// Who may call one outbound listener, and what is configured about its target.
pub(crate) struct OutboundRules {
    pub(crate) secret: Secret,
    pub(crate) users: Option<AllowedUsers>,
    pub(crate) app_only: bool,
    pub(crate) realm: Option<String>,
    pub(crate) principal: Option<String>,
}

/// Why an outbound call failed. The caller sees the text: it has the secret, or is told only that it lacks it.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{text}")]
pub(crate) struct OutboundError {
    pub(crate) status: u16,
    pub(crate) reason: Reason,
    pub(crate) text: String,
}

impl OutboundError {
    pub(crate) fn new(status: u16, reason: Reason, text: impl Into<String>) -> Self {
        Self { status, reason, text: text.into() }
    }

    pub(crate) fn bad_request(text: impl Into<String>) -> Self {
        Self::new(400, Reason::BadRequest, text)
    }

    /// The target, or the token service, is down or answers nonsense.
    pub(crate) fn upstream(text: impl Into<String>) -> Self {
        Self::new(502, Reason::BackendUnreachable, text)
    }
}

/// What a target is called in tokens.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TargetIdentity {
    pub(crate) principal: String,
    pub(crate) realm: String,
}

/// Why a target's challenge does not tell how to address it. The message reads on from "The challenge".
#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum TargetChallengeError {
    #[error("has no `{parameter}`. Set `{key}` on this [[outbound]].")]
    Missing { parameter: &'static str, key: &'static str },
    #[error("has a `{parameter}` that {source}. Set `{key}` on this [[outbound]].")]
    Invalid { parameter: &'static str, key: &'static str, source: IdError },
    #[error(
        "lacks our issuer {issuer}@{realm} among its trusted_issuers ({listed}). Register the signer's certificate there under that id, or set the signer's `issuer` to the id that it has there."
    )]
    IssuerNotTrusted { issuer: String, realm: String, listed: String },
}

/// A parameter of a challenge, and the key of `[[outbound]]` that overrides it.
struct ChallengeParameter {
    name: &'static str,
    key: &'static str,
    parse: fn(&str) -> Result<String, IdError>,
}

const REALM: ChallengeParameter = ChallengeParameter { name: "realm", key: "realm", parse: parse_id };
const PRINCIPAL: ChallengeParameter =
    ChallengeParameter { name: "client_id", key: "principal", parse: parse_principal };

impl OutboundRules {
    /// Checks the caller's secret, and returns the user whom the call is for, if any.
    pub(crate) fn admit(&self, headers: &impl HeaderSource) -> Result<Option<User>, OutboundError> {
        let hint = "Send the listener's `secret` as Authorization: Bearer <secret>.";
        match single_header(headers, "authorization")?.map(Credential::read) {
            Some(Credential::Token(offered)) if self.secret.matches(offered) => {}
            Some(Credential::Token(_)) => return Err(OutboundError::new(401, Reason::BadSecret, hint)),
            _ => return Err(OutboundError::new(401, Reason::NoToken, hint)),
        }
        let refused = |text| Err(OutboundError::new(403, Reason::UserNotAllowed, text));
        let Some(user) = named_user(headers)? else {
            let text = "The call names no user. Send X-Realmgate-User, or set app_only = true on this [[outbound]].";
            return if self.app_only { Ok(None) } else { refused(text.into()) };
        };
        if let Some(name) = self.users.as_ref().and_then(|allowed| allowed.first_unlisted(user.names())) {
            return refused(format!("{} matches nothing in `users` of this [[outbound]].", sanitize(name)));
        }
        Ok(Some(user))
    }

    /// Works out what the target is called in tokens, from the settings and its challenge. The realm never falls
    /// back to our own. `issuer` is our signer's, if we sign for ourselves.
    pub(crate) fn target_identity(
        &self,
        challenge: &BearerChallenge,
        issuer: Option<&str>,
    ) -> Result<TargetIdentity, TargetChallengeError> {
        let realm = REALM.choose(self.realm.as_deref(), challenge.realm.as_deref())?;
        let principal = PRINCIPAL.choose(self.principal.as_deref(), challenge.principal.as_deref())?;
        // Some servers list no issuers at all, which tells nothing.
        if let Some(issuer) = issuer
            && !challenge.issuers.is_empty()
            && !challenge.issuers.iter().any(|entry| names_issuer(entry, issuer, &realm))
        {
            let listed = sanitize(&challenge.issuers.join(", "));
            return Err(TargetChallengeError::IssuerNotTrusted { issuer: issuer.into(), realm, listed });
        }
        Ok(TargetIdentity { principal, realm })
    }
}

impl ChallengeParameter {
    /// The configured value, or else the one that the challenge offers.
    fn choose(&self, configured: Option<&str>, offered: Option<&str>) -> Result<String, TargetChallengeError> {
        if let Some(configured) = configured {
            return Ok(configured.into());
        }
        let offered = offered.ok_or(TargetChallengeError::Missing { parameter: self.name, key: self.key })?;
        (self.parse)(offered).map_err(|source| TargetChallengeError::Invalid {
            parameter: self.name,
            key: self.key,
            source,
        })
    }
}

/// Whether an entry of `trusted_issuers` names this issuer in this realm.
fn names_issuer(entry: &str, issuer: &str, realm: &str) -> bool {
    let (listed_id, listed_realm) = entry.split_once('@').unwrap_or((entry, "*"));
    let listed_realm = listed_realm.trim();
    listed_id.trim().eq_ignore_ascii_case(issuer) && (listed_realm == "*" || listed_realm.eq_ignore_ascii_case(realm))
}

/// Refuses a call whose token would name a blocked app or user, or be signed with a blocked key.
pub(crate) fn check_blocks(
    blocks: &Blocks,
    app: &str,
    user: Option<&User>,
    signer: Option<&Signer>,
) -> Result<(), OutboundError> {
    let check = || {
        blocks.check_app(app)?;
        user.into_iter().flat_map(User::names).try_for_each(|name| blocks.check_user(name))?;
        let mut certificates = signer.into_iter().flat_map(Signer::certificates_of_its_key);
        certificates.try_for_each(|certificate| blocks.check_certificate(&certificate.thumbprint))
    };
    check().map_err(|blocked| OutboundError::new(blocked.status(), blocked.reason(), blocked.hint()))
}

/// Refuses what cannot be forwarded faithfully, or safely. Paths are the target's to check.
pub(crate) fn check_form(request: &RawRequest<'_, impl HeaderSource>, sizes: &SizeLimits) -> Result<(), OutboundError> {
    if request.method == "CONNECT" || !split_absolute(request.target).1.starts_with(b"/") {
        return Err(OutboundError::bad_request("Call this listener as you would call the target, with a path."));
    }
    if std::iter::once(request.method.as_bytes()).chain(overrides(request.headers)).any(is_echoed) {
        let text = "The target would answer this method with our token, which can name any user.";
        return Err(OutboundError::new(403, Reason::MethodNotAllowed, text));
    }
    let body = BodyLength::read(request.headers.values("content-length"), request.headers.values("transfer-encoding"))
        .map_err(|unclear| OutboundError::bad_request(unclear.to_string()))?;
    sizes
        .check(request, body)
        .map_err(|error| OutboundError::new(error.what.status(), Reason::TooLarge, error.to_string()))
}

/// The value of a header that may come once.
fn single_header<'a>(headers: &'a impl HeaderSource, name: &str) -> Result<Option<&'a [u8]>, OutboundError> {
    only_value(headers, name)
        .map_err(|_| OutboundError::bad_request(format!("The request has {name} twice. Send it once.")))
}

/// The user whom the headers name, with every value in lower case, as MS-SPS2SAUTH asks.
fn named_user(headers: &impl HeaderSource) -> Result<Option<User>, OutboundError> {
    let from_fields = user_from_fields(headers)?;
    let user = match single_header(headers, USER_INFO)? {
        None => from_fields,
        Some(info) if from_fields.is_none() => user_from_info(info)?,
        Some(_) => {
            let text = format!("{USER_INFO} and other headers both name a user. Send one form.");
            return Err(OutboundError::bad_request(text));
        }
    };
    if user.as_ref().is_some_and(|user| user.name().is_none()) {
        return Err(OutboundError::bad_request("The headers describe a user without a name. Send X-Realmgate-User."));
    }
    Ok(user.map(|user| with_both_ids(in_lower_case(&user))))
}

/// Reads a user from headers such as `X-Realmgate-User` and `X-Realmgate-Smtp`, each of which gives one claim.
fn user_from_fields(headers: &impl HeaderSource) -> Result<Option<User>, OutboundError> {
    let mut user: Option<User> = None;
    for (name, value) in headers.fields().filter(|(name, _)| starts(name, PREFIX)) {
        let (claim, header) = match FIELDS.iter().find(|(.., header)| header.as_bytes().eq_ignore_ascii_case(name)) {
            Some((IdentityField::User, _, header)) => (UserClaim::NameId, header),
            Some((IdentityField::Claim(claim), _, header)) => (*claim, header),
            _ => continue,
        };
        let user = user.get_or_insert_default();
        let text = percent_encoding::percent_decode(value).decode_utf8();
        // An empty name must not turn a user's call into an app-only one.
        if user.get(claim).is_some() || !text.is_ok_and(|text| !text.is_empty() && user.set(claim, &text).is_ok()) {
            let text = format!(
                "{header} is empty, repeated or not UTF-8, or has a control character or white space at one end."
            );
            return Err(OutboundError::bad_request(text));
        }
    }
    Ok(user)
}

/// Reads a user from the serialized form in `X-Realmgate-User-Info`.
fn user_from_info(info: &[u8]) -> Result<Option<User>, OutboundError> {
    let malformed = |cause: &dyn Display| OutboundError::bad_request(format!("{USER_INFO} is malformed: {cause}."));
    let text = str::from_utf8(info).map_err(|_| malformed(&"it is not UTF-8"))?;
    user_info(text).map_err(|error| malformed(&error))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Headers whose names keep their letter case, as they do on the wire.
    struct WireHeaders(&'static [(&'static str, &'static str)]);

    impl HeaderSource for WireHeaders {
        fn fields(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
            self.0.iter().map(|(name, value)| (name.as_bytes(), value.as_bytes()))
        }

        fn values(&self, name: &str) -> impl DoubleEndedIterator<Item = &[u8]> {
            self.0
                .iter()
                .filter(|(candidate, _)| candidate.eq_ignore_ascii_case(name))
                .map(|(_, value)| value.as_bytes())
        }
    }

    fn admit(headers: &'static [(&'static str, &'static str)]) -> Result<Option<User>, Reason> {
        let users = Some(AllowedUsers::new(["jane*"]));
        let rules = OutboundRules { secret: Secret::new("s"), users, app_only: true, realm: None, principal: None };
        rules.admit(&WireHeaders(headers)).map_err(|error| error.reason)
    }

    const SECRET: (&str, &str) = ("AUTHORIZATION", "Bearer s");

    #[test]
    fn a_user_is_read_from_headers_in_any_letter_case() {
        assert_eq!(admit(&[SECRET, ("X-REALMGATE-User", "Jane")]).unwrap().unwrap().name(), Some("jane"));
        assert_eq!(admit(&[SECRET]), Ok(None));
    }

    #[test]
    fn a_repeated_header_or_one_unlisted_name_refuses_the_call() {
        assert_eq!(admit(&[SECRET, ("authorization", "Bearer s")]), Err(Reason::BadRequest));
        assert_eq!(
            admit(&[SECRET, ("X-Realmgate-User", "jane"), ("x-realmgate-user", "jane")]),
            Err(Reason::BadRequest)
        );
        assert_eq!(
            admit(&[SECRET, ("X-Realmgate-User", "jane"), ("X-Realmgate-Smtp", "joe")]),
            Err(Reason::UserNotAllowed)
        );
    }
}
