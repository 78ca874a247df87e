//! `max_users`: how many different users an app has named lately.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::store::distinct::DistinctWindow;
use crate::store::rate_limit::Rate;
use crate::system::lock;
use crate::validator::identity::fold;
use crate::validator::identity::user::User;
use crate::validator::rejection::Rejection;
use crate::validator::secret::sha256;
use crate::validator::token::verify::VerifiedIdentity;

/// How long after the last refusal the alert stays.
const ALERT_TIME: Duration = Duration::from_secs(3600);

/// The users of one app. The limit is an argument, so that a reload can change it and forget nobody.
#[derive(Default)]
pub(super) struct UserLimit(Mutex<NamedUsers>);

#[derive(Default)]
struct NamedUsers {
    window: DistinctWindow,
    last_refusal: Option<Instant>,
}

impl NamedUsers {
    fn is_alerting(&self) -> bool {
        self.last_refusal.is_some_and(|time| time.elapsed() < ALERT_TIME)
    }
}

impl UserLimit {
    pub(super) fn admit(&self, caller: &VerifiedIdentity, limit: Rate) -> Result<(), Rejection> {
        let app = caller.actor().app();
        let digest = digest(caller);
        let now = Instant::now();
        let mut users = lock(&self.0);
        if users.window.admit(digest, limit, now) {
            return Ok(());
        }
        if !users.is_alerting() {
            tracing::warn!("app {app} names more than {} different users, which is its max_users", limit.count);
        }
        users.last_refusal = Some(now);
        Err(Rejection::TooManyUsers { limit: limit.count.get() })
    }

    /// Whether the app has named one user too many in the last hour.
    pub(super) fn is_alerting(&self) -> bool {
        lock(&self.0).is_alerting()
    }

    pub(super) fn memory(&self) -> usize {
        lock(&self.0).window.memory()
    }
}

/// It is the account's. Without one it covers every claim, since the backend may read any of them:
/// one known name must not cover for a new one.
fn digest(caller: &VerifiedIdentity) -> [u8; 16] {
    let mut text = caller.account().map(|account| account.sid.clone()).unwrap_or_default();
    for (claim, value) in caller.user().filter(|_| caller.account().is_none()).into_iter().flat_map(User::claims) {
        text.extend([claim, "=", &fold::strict(value), "\n"]);
    }
    sha256(text.as_bytes()).first_chunk().copied().unwrap_or_default()
}
