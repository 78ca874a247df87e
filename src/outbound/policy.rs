//! The client role's decisions: who may call, for whom, and what the target's challenge means for us.

use crate::validator::identity::name::{IdError, parse_id, parse_principal};
use crate::validator::identity::pattern::AllowedUsers;
use crate::validator::identity::user::{User, UserClaim};
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::policy::block::Blocks;
use crate::validator::policy::identity_fields::{FIELDS, IdentityField};
use crate::validator::reason::Reason;
use crate::validator::request::body_length::BodyLength;
use crate::validator::request::credential::Credential;
use crate::validator::request::headers::{HeaderSource, PREFIX, only_value};
use crate::validator::request::limits::SizeLimits;
use crate::validator::request::methods::{is_echoed, overrides};
use crate::validator::request::path::split_absolute;
use crate::validator::request::raw::RawRequest;
use crate::validator::secret::Secret;
use crate::validator::text::sanitize;
use crate::validator::token::challenge::BearerChallenge;
use crate::validator::token::mint::{in_lower_case, user_info, with_both_ids};

const USER_INFO: &str = "X-Realmgate-User-Info";

pub(crate) struct OutboundRules {
    pub(crate) secret: Secret,
    pub(crate) users: Option<AllowedUsers>,
    pub(crate) app_only: bool,
    pub(crate) realm: Option<String>,
    pub(crate) principal: Option<String>,
}

/// The caller is local and has the secret, or is told no more than that it lacks it.
#[derive(Clone, Debug)]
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

impl OutboundRules {
    /// The user whom this call is for, if any.
    pub(crate) fn admit(&self, headers: &impl HeaderSource) -> Result<Option<User>, OutboundError> {
        let how = "Send the listener's `secret` as Authorization: Bearer <secret>.";
        match single_header(headers, "authorization")?.map(Credential::read) {
            Some(Credential::Token(offered)) if self.secret.matches(offered) => {}
            Some(Credential::Token(_)) => return Err(OutboundError::new(401, Reason::BadSecret, how)),
            _ => return Err(OutboundError::new(401, Reason::NoToken, how)),
        }
        let refused = |text| Err(OutboundError::new(403, Reason::UserNotAllowed, text));
        let Some(user) = named_user(headers)? else {
            let text = "The call names no user. Send X-Realmgate-User, or set app_only = true on this [[outbound]].";
            return if self.app_only { Ok(None) } else { refused(text.into()) };
        };
        if let Some(name) = self.users.as_ref().and_then(|allowed| user.names().find(|name| !allowed.allows(name))) {
            return refused(format!("{} matches nothing in `users` of this [[outbound]].", sanitize(name)));
        }
        Ok(Some(user))
    }

    /// `issuer` is ours, where we sign for ourselves. The realm never falls back to our own.
    pub(crate) fn party(&self, challenge: &BearerChallenge, issuer: Option<&str>) -> Result<TargetIdentity, String> {
        let pick = |own: &Option<String>,
                    theirs: &Option<String>,
                    read: fn(&str) -> Result<String, IdError>,
                    names: [&str; 2]| {
            let [parameter, key] = names;
            match (own, theirs) {
                (Some(own), _) => Ok(own.clone()),
                (None, Some(theirs)) => read(theirs)
                    .map_err(|cause| format!("has a `{parameter}` that {cause}. Set `{key}` on this [[outbound]].")),
                (None, None) => Err(format!("has no `{parameter}`. Set `{key}` on this [[outbound]].")),
            }
        };
        let realm = pick(&self.realm, &challenge.realm, parse_id, ["realm", "realm"])?;
        let principal = pick(&self.principal, &challenge.principal, parse_principal, ["client_id", "principal"])?;
        let names = |entry: &String, issuer: &str| {
            let (id, own_realm) = entry.split_once('@').unwrap_or((entry, "*"));
            id.trim().eq_ignore_ascii_case(issuer)
                && (own_realm.trim() == "*" || own_realm.trim().eq_ignore_ascii_case(&realm))
        };
        // Some servers list no issuers at all, which tells nothing.
        match issuer.filter(|issuer| {
            !challenge.issuers.is_empty() && !challenge.issuers.iter().any(|entry| names(entry, issuer))
        }) {
            Some(issuer) => Err(format!(
                "lacks our issuer {issuer}@{realm} among its trusted_issuers ({}). Register the signer's certificate there under that id, or set the signer's `issuer` to the id that it has there.",
                sanitize(&challenge.issuers.join(", "))
            )),
            None => Ok(TargetIdentity { principal, realm }),
        }
    }
}

/// Refuses a call whose token would name a blocked app or user, or be signed under a blocked certificate.
pub(crate) fn check_blocks(
    blocks: &Blocks,
    app: &str,
    user: Option<&User>,
    certificate: Option<&Thumbprint>,
) -> Result<(), OutboundError> {
    let check = || {
        blocks.check_app(app)?;
        user.into_iter().flat_map(User::names).try_for_each(|name| blocks.check_user(name))?;
        certificate.map_or(Ok(()), |thumbprint| blocks.check_certificate(thumbprint))
    };
    check().map_err(|blocked| OutboundError::new(blocked.status(), blocked.reason(), blocked.hint()))
}

/// Refuses what cannot be forwarded faithfully, or safely. Paths are the target's to judge.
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

/// With every value in lower case, as MS-SPS2SAUTH asks.
fn named_user(headers: &impl HeaderSource) -> Result<Option<User>, OutboundError> {
    let mut user: Option<User> = None;
    let is_ours =
        |name: &[u8]| name.get(..PREFIX.len()).is_some_and(|start| start.eq_ignore_ascii_case(PREFIX.as_bytes()));
    for (name, value) in headers.fields().filter(|(name, _)| is_ours(name)) {
        let (claim, header) = match FIELDS.iter().find(|(.., header)| header.as_bytes().eq_ignore_ascii_case(name)) {
            Some((IdentityField::User, _, header)) => (UserClaim::NameId, header),
            Some((IdentityField::Claim(claim), _, header)) => (*claim, header),
            _ => continue,
        };
        let (user, text) = (user.get_or_insert_default(), percent_encoding::percent_decode(value).decode_utf8());
        // An empty name must not turn a user's call into an app-only one.
        if user.get(claim).is_some() || !text.is_ok_and(|text| !text.is_empty() && user.set(claim, &text).is_ok()) {
            let text = format!(
                "{header} is empty, repeated or not UTF-8, or has a control character or white space at one end."
            );
            return Err(OutboundError::bad_request(text));
        }
    }
    let user = match (single_header(headers, USER_INFO)?, user) {
        (Some(_), Some(_)) => {
            return Err(OutboundError::bad_request(format!(
                "{USER_INFO} and other headers both name a user. Send one form."
            )));
        }
        (Some(info), None) => serialized(info)
            .map_err(|cause| OutboundError::bad_request(format!("{USER_INFO} is malformed: {cause}.")))?,
        (None, user) => user,
    };
    match user {
        Some(user) if user.name().is_none() => {
            Err(OutboundError::bad_request("The headers describe a user without a name. Send X-Realmgate-User."))
        }
        user => Ok(user.map(|user| with_both_ids(in_lower_case(&user)))),
    }
}

fn serialized(info: &[u8]) -> Result<Option<User>, String> {
    user_info(str::from_utf8(info).map_err(|_| "it is not UTF-8")?).map_err(|error| error.to_string())
}
