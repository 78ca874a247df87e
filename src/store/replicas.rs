//! What replicas tell each other through the store: that they run, their status, and the record of a request.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::connection::{StoreConnection, StoreError};

/// The version of what this file writes. A replica passes over entries of another.
const VERSION: u32 = 1;
/// After this many seconds without a heartbeat, a replica no longer counts as running.
const SILENT_AFTER: i64 = 10;
/// The seconds for which a silent replica stays listed, and for which a status, a question or an answer is kept.
const LISTED_FOR: i64 = 600;
const MESSAGE_TIME: i64 = 30;
/// The most questions that wait for one replica.
const MAX_QUESTIONS: i64 = 64;
/// How often, and how many times, an asker looks for answers.
const ANSWER_INTERVAL: Duration = Duration::from_millis(50);
const ANSWER_POLLS: usize = 50;

/// A hash of `time entry` by each replica's id, on the store's clock. Arguments: our id, our entry, `LISTED_FOR`.
/// Answer: each entry with the seconds since its heartbeat.
const HEARTBEAT: &str = "
    local now = tonumber(redis.call('TIME')[1])
    redis.call('HSET', KEYS[1], ARGV[1], now .. ' ' .. ARGV[2])
    redis.call('EXPIRE', KEYS[1], ARGV[3])
    local all, listed = redis.call('HGETALL', KEYS[1]), {}
    for at = 1, #all, 2 do
        local time, entry = string.match(all[at + 1], '^(%d+) (.*)')
        if time and now - time <= tonumber(ARGV[3]) then
            table.insert(listed, {now - time, entry})
        else
            redis.call('HDEL', KEYS[1], all[at])
        end
    end
    return listed";
/// Appends to a bounded list that expires. Arguments: the item, the bound, the seconds.
const PUSH: &str = "
    redis.call('RPUSH', KEYS[1], ARGV[1])
    redis.call('LTRIM', KEYS[1], -ARGV[2], -1)
    redis.call('EXPIRE', KEYS[1], ARGV[3])";

/// One replica, as the status lists it.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Replica {
    /// Random for each process, since two may have one name.
    pub(crate) id: String,
    pub(crate) name: String,
    pub(crate) version: String,
    /// The hash of its configuration file.
    pub(crate) hash: String,
    /// In Unix seconds, by the reader's clock.
    pub(crate) last_contact: i64,
    /// Whether it has been heard of lately.
    pub(crate) running: bool,
}

#[derive(Serialize, Deserialize)]
struct StoredReplica {
    format: u32,
    #[serde(flatten)]
    replica: Replica,
}

/// Another replica's question for the record of a request.
pub(crate) struct Question {
    answer_to: String,
    pub(crate) request_id: String,
}

impl StoreConnection {
    /// Says that this replica runs, and returns all of them by name. `now` is in Unix seconds.
    pub(crate) async fn announce(&self, own: &Replica, now: i64) -> Result<Vec<Replica>, StoreError> {
        let entry = serde_json::to_string(&StoredReplica { format: VERSION, replica: own.clone() }).unwrap_or_default();
        let listed: Vec<(i64, Vec<u8>)> =
            self.run(self.script(HEARTBEAT, "replicas").arg(&own.id).arg(entry).arg(LISTED_FOR)).await?;
        let read = |(age, entry): (i64, Vec<u8>)| {
            let stored =
                serde_json::from_slice::<StoredReplica>(&entry).ok().filter(|stored| stored.format == VERSION)?;
            Some(Replica { last_contact: now.saturating_sub(age), running: age < SILENT_AFTER, ..stored.replica })
        };
        let mut all: Vec<_> = listed.into_iter().filter_map(read).collect();
        all.sort_by(|one, other| {
            (&one.name, other.last_contact, &one.id).cmp(&(&other.name, one.last_contact, &other.id))
        });
        // A process that was killed is listed only until one of its name takes its place.
        all.dedup_by(|later, first| !later.running && later.name == first.name);
        Ok(all)
    }

    /// Takes a replica that stops off the list.
    pub(crate) async fn withdraw(&self, id: &str) -> Result<(), StoreError> {
        self.run(self.command("HDEL", "replicas").arg(id)).await
    }

    pub(crate) async fn publish_status(&self, id: &str, status: &[u8]) -> Result<(), StoreError> {
        self.run(self.command("SET", &format!("status:{id}")).arg(status).arg("EX").arg(MESSAGE_TIME)).await
    }

    pub(crate) async fn status_of(&self, id: &str) -> Result<Option<Vec<u8>>, StoreError> {
        self.run(&self.command("GET", &format!("status:{id}"))).await
    }

    /// Asks these replicas for the record of a request. So the store holds only the records that someone wants.
    pub(crate) async fn ask_for_record(&self, ids: &[&str], request_id: &str) -> Result<Option<Vec<u8>>, StoreError> {
        let answer_to = format!("{:032x}", fastrand::u128(..));
        for id in ids {
            self.push(&format!("questions:{id}"), format!("{answer_to} {request_id}").as_bytes(), MAX_QUESTIONS)
                .await?;
        }
        for _ in 0..ANSWER_POLLS {
            let answers: Vec<Vec<u8>> =
                self.run(self.command("LRANGE", &format!("answers:{answer_to}")).arg(0).arg(-1)).await?;
            let has_all = answers.len() >= ids.len();
            let found = answers.into_iter().find(|answer| !answer.is_empty());
            if found.is_some() || has_all {
                return Ok(found);
            }
            tokio::time::sleep(ANSWER_INTERVAL).await;
        }
        Ok(None)
    }

    /// Takes the questions that wait for this replica.
    pub(crate) async fn take_questions(&self, id: &str) -> Result<Vec<Question>, StoreError> {
        let waiting: Option<Vec<String>> =
            self.run(self.command("LPOP", &format!("questions:{id}")).arg(MAX_QUESTIONS)).await?;
        let questions = waiting.iter().flatten().filter_map(|question| question.split_once(' '));
        Ok(questions
            .map(|(answer_to, request_id)| Question { answer_to: answer_to.into(), request_id: request_id.into() })
            .collect())
    }

    pub(crate) async fn answer(&self, question: &Question, record: Option<&[u8]>) -> Result<(), StoreError> {
        self.push(&format!("answers:{}", question.answer_to), record.unwrap_or_default(), i64::from(u16::MAX)).await
    }

    async fn push(&self, name: &str, item: &[u8], bound: i64) -> Result<(), StoreError> {
        self.run(self.script(PUSH, name).arg(item).arg(bound).arg(MESSAGE_TIME)).await
    }
}
