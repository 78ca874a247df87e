//! What this replica exchanges with the others through the store: heartbeats, its status, and the records of requests.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use tokio::time::{sleep, timeout};

use super::state::AdminState;
use super::status::Status;
use crate::store::connection::{StoreConnection, StoreError};
use crate::system::clock;

const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(1);
/// How often a replica looks for questions.
const QUESTION_INTERVAL: Duration = Duration::from_millis(250);
/// A status is published every second, and a large one less often, so that it takes about this many bytes a second.
const STATUS_BYTES_PER_SECOND: usize = 256 << 10;
const MAX_STATUS_SECONDS: usize = 10;
/// How long a view of all replicas waits for the store.
const DEADLINE: Duration = Duration::from_secs(3);

/// Tells the store that this replica runs, and learns which others do.
pub(crate) async fn send_heartbeat(state: &AdminState) {
    let replicas = &state.replicas;
    let Some(store) = replicas.store.configured() else { return replicas.listed.store(Arc::default()) };
    let announce = async |connection: Arc<StoreConnection>| {
        let listed = connection.announce(&replicas.own(&state.settings().hash), clock::now()).await?;
        let running = listed.iter().filter(|replica| replica.running).count();
        replicas.listed.store(Arc::new(listed));
        Ok(running)
    };
    store.heartbeat(announce).await;
}

pub(crate) async fn send_heartbeats(state: Arc<AdminState>) {
    sleep(HEARTBEAT_INTERVAL).await;
    while !state.replicas.has_withdrawn.load(Ordering::Relaxed) {
        send_heartbeat(&state).await;
        sleep(HEARTBEAT_INTERVAL).await;
    }
}

/// Publishes this replica's status, and answers the others' questions. The heartbeat reports a store that fails.
pub(crate) async fn share_status(state: Arc<AdminState>) {
    let mut next_status = Instant::now();
    loop {
        if let Some(connection) = state.replicas.connection() {
            if Instant::now() >= next_status {
                let status = serde_json::to_vec(&Status::of(&state)).unwrap_or_default();
                let seconds = (status.len() / STATUS_BYTES_PER_SECOND).clamp(1, MAX_STATUS_SECONDS);
                next_status = Instant::now() + Duration::from_secs(seconds as u64);
                let _ = connection.publish_status(&state.replicas.id, &status).await;
            }
            let _ = answer_questions(&state, &connection).await;
        }
        sleep(QUESTION_INTERVAL).await;
    }
}

async fn answer_questions(state: &AdminState, connection: &StoreConnection) -> Result<(), StoreError> {
    for question in connection.take_questions(&state.replicas.id).await? {
        let record = state.listeners.telemetry.summary.find(&question.request_id);
        connection.answer(&question, record.as_deref()).await?;
    }
    Ok(())
}

/// The sum of this replica's status and those that the others have published.
pub(super) async fn status_of_all(state: &AdminState) -> Status {
    let mut others = Vec::new();
    let fetch = async {
        let connection = state.replicas.connection()?;
        for replica in state.replicas.others().iter().filter(|replica| replica.running) {
            let published = connection.status_of(&replica.id).await.ok()?;
            others.extend(published.and_then(|status| serde_json::from_slice(&status).ok()));
        }
        Some(())
    };
    // The sum has an alert for each replica that it lacks.
    let _ = timeout(DEADLINE, fetch).await;
    Status::of(state).sum(others).with_alert_for_missing()
}

/// The record of a recent refusal on another replica.
pub(super) async fn find_elsewhere(state: &AdminState, request_id: &str) -> Option<Vec<u8>> {
    let others = state.replicas.others();
    let ids: Vec<_> = others.iter().filter(|replica| replica.running).map(|replica| replica.id.as_str()).collect();
    let connection = state.replicas.connection()?;
    timeout(DEADLINE, connection.ask_for_record(&ids, request_id)).await.ok()?.ok()?
}
