//! One line of an audit log, of this release or an earlier one.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Deref;

use jiff::Timestamp;
use serde::{Deserialize, Deserializer};

use crate::validator::decision::{LoggedCaller, LoggedRequest};
use crate::validator::identity::account::DirectoryAccount;
use crate::validator::identity::groups::Groups;
use crate::validator::identity::user::{User, UserClaim};
use crate::validator::pki::certificate::Thumbprint;
use crate::validator::reason::Reason;
use crate::validator::request::operation::Operation;

/// A string that is borrowed from its line, unless it has escapes.
#[derive(Deserialize, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct LoggedText<'a>(#[serde(borrow)] Cow<'a, str>);

impl Deref for LoggedText<'_> {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

type ClaimMap<'a> = BTreeMap<LoggedText<'a>, LoggedText<'a>>;

/// The fields that commands read. `docs/monitoring.md` says what each holds.
#[derive(Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) struct LoggedRecord<'a> {
    #[serde(deserialize_with = "timestamp")]
    pub(crate) time: Timestamp,
    pub(crate) decision: LoggedText<'a>,
    #[serde(default)]
    pub(crate) status: u16,
    pub(crate) request_id: Option<LoggedText<'a>>,
    pub(crate) backend_request_id: Option<LoggedText<'a>>,
    role: Option<LoggedText<'a>>,
    site: Option<LoggedText<'a>>,
    host: Option<LoggedText<'a>>,
    client: Option<LoggedText<'a>>,
    pub(crate) method: Option<LoggedText<'a>>,
    pub(crate) effective_method: Option<LoggedText<'a>>,
    #[serde(default)]
    overrides: Vec<String>,
    pub(crate) path: Option<LoggedText<'a>>,
    destination: Option<String>,
    #[serde(default)]
    websocket: bool,
    preflight: Option<LoggedText<'a>>,
    #[serde(default)]
    parts: Vec<Operation>,
    #[serde(default)]
    parts_omitted: u64,
    batch_error: Option<LoggedText<'a>>,
    #[serde(default)]
    bytes_in: u64,
    pub(crate) reason: Option<LoggedText<'a>>,
    pub(crate) hint: Option<LoggedText<'a>>,
    pub(crate) app: Option<LoggedText<'a>>,
    pub(crate) app_name: Option<LoggedText<'a>>,
    pub(crate) user: Option<LoggedText<'a>>,
    #[serde(default)]
    pub(crate) names: ClaimMap<'a>,
    account: Option<LoggedAccount<'a>>,
    #[serde(default)]
    scopes: Vec<String>,
    #[serde(default)]
    groups: Vec<String>,
    no_groups: Option<LoggedText<'a>>,
    issuer: Option<LoggedText<'a>>,
    pub(crate) key: Option<LoggedText<'a>>,
    token: Option<LoggedText<'a>>,
    #[serde(default)]
    pub(crate) claimed: LoggedClaims<'a>,
}

/// The account that a user's names led to.
#[derive(Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
struct LoggedAccount<'a> {
    name: LoggedText<'a>,
    sid: LoggedText<'a>,
    upn: LoggedText<'a>,
}

/// What a refused token said of itself. Anyone can write it.
#[derive(Default, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) struct LoggedClaims<'a> {
    pub(crate) app: Option<LoggedText<'a>>,
    pub(crate) app_name: Option<LoggedText<'a>>,
    pub(crate) user: Option<LoggedText<'a>>,
    pub(crate) key: Option<LoggedText<'a>>,
    #[serde(default)]
    pub(crate) names: ClaimMap<'a>,
}

fn timestamp<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Timestamp, D::Error> {
    LoggedText::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
}

/// How the gateway let a request through that the backend did not refuse either.
pub(crate) enum Admitted<'a> {
    /// With a verified token, or with no need of one.
    Known(Box<LoggedRequest<'a>>),
    /// In a trial, with a token that was not verified or with none. Its record cannot say who called.
    Unverified,
}

impl LoggedRecord<'_> {
    /// Whether it is of a release that left out the host, the overrides, the user's other names and more.
    pub(crate) fn is_old_format(&self) -> bool {
        self.effective_method.is_none()
    }

    pub(crate) fn was_observed(&self) -> bool {
        &*self.decision == "observed"
    }

    /// Every name of the user, whether it was proven or only claimed.
    pub(crate) fn user_names(&self) -> impl Iterator<Item = &str> {
        let is_name =
            |claim: &str| ![UserClaim::Nii, UserClaim::IdentityProvider].iter().any(|other| other.name() == claim);
        let named = self.names.iter().chain(&self.claimed.names).filter(move |(claim, _)| is_name(claim));
        let of_account = self.account.iter().flat_map(|account| [&account.name, &account.sid, &account.upn]);
        self.user
            .iter()
            .chain(&self.claimed.user)
            .chain(named.map(|(_, name)| name))
            .chain(of_account)
            .map(Deref::deref)
    }

    /// `None` for a request that the gateway or the backend refused, and for the records of other roles.
    pub(crate) fn admitted(&self) -> Option<Admitted<'_>> {
        if self.role.is_some() || matches!(self.status, 401 | 403) {
            return None;
        }
        let caller = match &*self.decision {
            "passed" => None,
            "allowed" => Some(self.caller()?),
            // An app is logged once its signature holds, so only these reasons show that the rest of its token did.
            "observed" => match self.reason.as_deref().and_then(Reason::from_code) {
                Some(reason) if follows_verification(reason) && self.app.is_some() => Some(self.caller()?),
                _ => return Some(Admitted::Unverified),
            },
            _ => return None,
        };
        let operation = Operation {
            method: self.method.as_deref()?.into(),
            path: self.path.as_deref()?.into(),
            overrides: self.overrides.clone(),
            destination: self.destination.clone(),
        };
        Some(Admitted::Known(Box::new(LoggedRequest {
            host: self.host.as_deref().or(self.site.as_deref())?,
            operation,
            client: self.client.as_deref().and_then(|client| client.parse().ok()),
            is_websocket: self.websocket,
            preflight_origin: self.preflight.as_deref(),
            parts: &self.parts,
            has_all_parts: !self.parts.is_empty() && self.parts_omitted == 0 && self.batch_error.is_none(),
            batch_error: self.batch_error.as_deref(),
            body_bytes: self.bytes_in,
            caller,
        })))
    }

    fn logged_groups(&self) -> Groups {
        match self.no_groups.as_deref() {
            Some("too_many") => Groups::TooMany,
            None if self.groups.is_empty() => Groups::Unknown,
            _ => Groups::Listed(self.groups.clone()),
        }
    }

    fn caller(&self) -> Option<LoggedCaller<'_>> {
        let mut user = User::default();
        if let Some(name) = self.user.as_deref().filter(|_| self.names.is_empty()) {
            user.set(UserClaim::NameId, name).ok()?;
        }
        for (name, value) in &self.names {
            user.set(UserClaim::ALL.into_iter().find(|claim| claim.name() == &**name)?, value).ok()?;
        }
        Some(LoggedCaller {
            app: self.app.as_deref()?,
            issuer: self.issuer.as_deref()?,
            key: Thumbprint::from_pasted(self.key.as_deref()?)?,
            fingerprint: self.token.as_deref().unwrap_or_default(),
            user: user.name().is_some().then_some(user),
            account: self.account.as_ref().map(|account| DirectoryAccount {
                sid: account.sid.to_string(),
                logon_name: account.name.to_string(),
                dns_logon_name: account.name.to_string(),
                upn: account.upn.to_string(),
                implicit_upn: account.upn.to_string(),
                mail: None,
                addresses: Vec::new(),
                groups: self.logged_groups(),
                is_sensitive: false,
            }),
            scopes: (!self.scopes.is_empty()).then(|| self.scopes.join(" ")),
            groups: self.logged_groups(),
        })
    }
}

fn follows_verification(reason: Reason) -> bool {
    reason.is_policy()
        || matches!(reason, Reason::DirectoryUnavailable | Reason::RateLimited | Reason::BadRequest | Reason::TooLarge)
}
