//! `max_users`: how many different users an app has named lately.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crate::store::rate_limit::Rate;
use crate::store::shared::SharedStore;
use crate::store::shared_distinct::SharedDistinct;
use crate::system::lock;
use crate::validator::identity::fold;
use crate::validator::identity::user::User;
use crate::validator::rejection::Rejection;
use crate::validator::secret::sha256;
use crate::validator::token::verify::VerifiedIdentity;

/// How long after the last refusal the alert stays.
const ALERT_TIME: Duration = Duration::from_secs(3600);

/// The users of one app. The limit is an argument, so that a reload can change it and forget nobody.
pub(super) struct UserLimit {
    users: SharedDistinct,
    last_refusal: Mutex<Option<Instant>>,
}

impl UserLimit {
    pub(super) fn new(app: &str, store: Arc<SharedStore>) -> Self {
        Self { users: SharedDistinct::new(format!("users:{app}"), store), last_refusal: Mutex::default() }
    }

    pub(super) async fn admit(&self, caller: &VerifiedIdentity, limit: Rate) -> Result<(), Rejection> {
        if self.users.admit(digest(caller), limit).await {
            return Ok(());
        }
        if !self.is_alerting() {
            let app = caller.actor().app();
            tracing::warn!("app {app} names more than {} different users, which is its max_users", limit.count);
        }
        *lock(&self.last_refusal) = Some(Instant::now());
        Err(Rejection::TooManyUsers { limit: limit.count.get() })
    }

    /// Whether the app has named one user too many in the last hour.
    pub(super) fn is_alerting(&self) -> bool {
        lock(&self.last_refusal).is_some_and(|time| time.elapsed() < ALERT_TIME)
    }

    pub(super) fn memory(&self) -> usize {
        self.users.memory()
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
