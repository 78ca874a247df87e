//! The ways in which a request can fail an allow-list, each with its hint.

use std::net::IpAddr;

use crate::validator::identity::account::NoAccount;
use crate::validator::reason::Reason;
use crate::validator::request::client::Peer;

/// What a route, app, issuer or site does not allow. Text from the request is sanitized already.
#[derive(Clone, Debug)]
pub(crate) enum PolicyViolation {
    Network(Option<IpAddr>),
    Peer(Peer),
    Closed,
    NotAnEndpoint,
    NeedsIdentity,
    Batch,
    /// The route inspects batches, and this is `ProcessQuery`, `SP.AppContextSite`, or a batch with no verified token.
    NotInspectable,
    /// The batch must be read, and whoever asked for the decision has not given its body.
    BatchUnread,
    NoEntry(Box<NoEntry>),
    Echo,
    Method(String),
    App(String),
    NoMint(String),
    NoKerberos(String),
    User(String),
    /// None of these names of an account is listed.
    Account(String),
    NoAccount {
        name: String,
        why: NoAccount,
    },
    /// The token's names lead to both of these.
    TwoAccounts([String; 2]),
    /// The token names this identity provider.
    NoWindowsUser(String),
    /// The call names no user. The value is the key of the configuration that asks for one.
    AppOnly(&'static str),
    Provider {
        nii: Option<String>,
        idp: Option<String>,
    },
    Scope(String),
    Group(NoGroup),
}

/// A request that no `[[app.allow]]` covers.
#[derive(Clone, Debug)]
pub(crate) struct NoEntry {
    /// The entry that comes nearest, as a hint shows it, and why it does not do. An app may have none.
    pub(crate) nearest: Option<(String, EntryMismatch)>,
}

/// Why an `[[app.allow]]` does not cover a request. The later ones come nearer.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum EntryMismatch {
    Path,
    Host,
    Csom,
    Method(String),
    WebSocket,
}

/// Why a caller is in none of a route's or an app's `groups`.
#[derive(Clone, Debug)]
pub(crate) enum NoGroup {
    /// The call names no user.
    AppOnly,
    /// The token's issuer has no `groups_claim`, so nothing is known of the user's groups.
    Unknown { issuer: String },
    /// Entra ID left the groups out of the token for their number.
    TooMany,
    /// The token lists other groups, or none.
    NotAMember { groups: String },
    /// The directory has the account in none of them.
    NotInDirectory { account: String },
}

impl PolicyViolation {
    pub(super) fn reason(&self) -> Reason {
        match self {
            Self::Network(_) | Self::Peer(_) => Reason::NetworkNotAllowed,
            Self::Closed | Self::NotAnEndpoint | Self::NeedsIdentity | Self::Batch => Reason::PathNotAllowed,
            Self::NotInspectable | Self::BatchUnread => Reason::PathNotAllowed,
            Self::NoEntry(no_entry) => match no_entry.nearest {
                Some((_, EntryMismatch::Method(_) | EntryMismatch::WebSocket)) => Reason::MethodNotAllowed,
                _ => Reason::PathNotAllowed,
            },
            Self::Method(_) | Self::Echo => Reason::MethodNotAllowed,
            Self::App(_) | Self::NoMint(_) | Self::NoKerberos(_) => Reason::AppNotAllowed,
            Self::User(_) | Self::AppOnly(_) | Self::Provider { .. } => Reason::UserNotAllowed,
            Self::Account(_) | Self::NoAccount { .. } | Self::TwoAccounts(_) | Self::NoWindowsUser(_) => {
                Reason::UserNotAllowed
            }
            Self::Scope(_) => Reason::ScopeMissing,
            Self::Group(_) => Reason::GroupMissing,
        }
    }

    /// The cause and the fix. `by` names the route, app, issuer or site whose list it is.
    pub(super) fn hint(&self, by: &str) -> String {
        match self {
            Self::Network(Some(client)) => format!(
                "{client} is not in `from` of {by}. Add its network; or if that is a proxy, list it in `trusted_proxies`."
            ),
            Self::Network(None) => format!(
                "The client's address is unknown, and {by} has `from`. Have a trusted proxy send X-Forwarded-For."
            ),
            Self::Peer(peer) => format!("The peer, {peer}, is not in `peers` of {by}. Add it if it is your proxy."),
            Self::Echo => format!(
                "TRACE and TRACK are refused by {by}, since the answer would hold the minted token, the Kerberos ticket or the `request_headers`."
            ),
            Self::Closed => format!("The path is closed by {by}, with access = \"deny\"."),
            Self::NotAnEndpoint => format!(
                "Under {by}, a token opens only SharePoint's four endpoints. For other paths, add a route with access = \"token\"."
            ),
            Self::NeedsIdentity => format!("The request passes with no identity, and {by} needs one."),
            Self::Batch => format!(
                "$batch, ProcessQuery and SP.AppContextSite are refused by {by}, with batch = false. Send single requests."
            ),
            Self::NotInspectable => format!(
                "Under {by}, with batch = \"inspect\", a $batch needs a verified token, and ProcessQuery and SP.AppContextSite are refused, since their target cannot be read."
            ),
            Self::BatchUnread => format!(
                "A $batch must be read for {by}, and only the proxy sees a body: forward-auth, the library and `explain` do not. Send single requests, or use the gateway as the proxy."
            ),
            Self::NoEntry(no_entry) => no_entry.hint(by),
            Self::Method(method) => format!("{method} is not in `methods` of {by}. Method overrides count too."),
            Self::App(app) => format!("App {app} is not in `apps` of {by}. Add it if that is meant."),
            Self::NoMint(app) => format!(
                "App {app} is not in `mint_apps` of {by}. Add it, or add \"token\" to `identity` so that it keeps its own."
            ),
            Self::NoKerberos(app) => {
                format!("App {app} is not in `kerberos_apps` of {by}. Add it if it may sign in as its users.")
            }
            Self::Account(names) => format!(
                "None of the account's names ({names}) matches `users` of {by}. Mail and SIP addresses do not count."
            ),
            Self::NoAccount { name, why } => format!("{name} {why}."),
            Self::TwoAccounts([one, other]) => format!(
                "The token names two accounts, {one} and {other}, and {by} allows one. Correct the app, or block it if it was taken over."
            ),
            Self::NoWindowsUser(provider) => format!(
                "The token's user is from the provider {provider}, and {by} finds only Active Directory's. Serve such users at a site without it."
            ),
            Self::User(name) => {
                format!("{name} matches nothing in `users` of {by}. Every name in the token must match, a SID too.")
            }
            Self::AppOnly(key) => format!("The call names no user, and {by} needs one: see its {key}."),
            Self::Provider { nii, idp } => format!(
                "The token has `nii` {} and `identityprovider` {}. The first must be in `providers` of {by}, and the second agree with it.",
                nii.as_deref().unwrap_or("(none)"),
                idp.as_deref().unwrap_or("(none)")
            ),
            Self::Scope(scopes) => {
                format!("The token's scopes ({scopes}) include none from `scopes` of {by}. Grant the app one of them.")
            }
            Self::Group(no_group) => no_group.hint(by),
        }
    }
}

impl NoEntry {
    fn hint(&self, by: &str) -> String {
        let Some((entry, mismatch)) = &self.nearest else {
            return format!("The `allow` of {by} is empty. Add an [[app.allow]] for what it may do.");
        };
        let why = match mismatch {
            EntryMismatch::Path => "has other `paths`".into(),
            EntryMismatch::Host => "has other `hosts`".into(),
            EntryMismatch::Csom => {
                "lacks csom = true, which lets ProcessQuery and SP.AppContextSite reach any site".into()
            }
            EntryMismatch::Method(method) => format!("lacks {method} in `methods`, where overrides count too"),
            EntryMismatch::WebSocket => "has `methods`, and so covers no WebSocket".into(),
        };
        format!(
            "No [[app.allow]] of {by} covers this. The nearest, {entry}, {why}. Widen it or add one, if that is meant."
        )
    }
}

impl NoGroup {
    fn hint(&self, by: &str) -> String {
        match self {
            Self::AppOnly => {
                format!("The call names no user, and {by} has `groups`. An app is in no group, so call for a user.")
            }
            Self::Unknown { issuer } => format!(
                "The user's groups are unknown, and {by} has `groups`: issuer {issuer} has no `groups_claim`. Only an OpenID issuer can have one; for others, give the site lookup = true."
            ),
            Self::TooMany => format!(
                "Entra ID left the groups out of the token because the user is in too many, and {by} has `groups`. Have it send only the groups assigned to the application, or use app roles with groups_claim = \"roles\"."
            ),
            Self::NotInDirectory { account } => format!(
                "In the directory, {account} is in none of `groups` of {by}. Add the user to one; that holds once `cache` of [directory] has passed."
            ),
            Self::NotAMember { groups } => format!(
                "The token's groups ({groups}) include none from `groups` of {by}. Add the user to one, or compare the issuer's `groups_claim` with the token."
            ),
        }
    }
}
