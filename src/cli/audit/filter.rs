//! The flags that choose records.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::Offset;

use crate::cli::audit_log::{LoggedRecord, LoggedText};
use crate::config::quantity;
use crate::config::value::{self, InvalidValue};
use crate::telemetry::record::is_id;
use crate::validator::decision::Outcome;
use crate::validator::encoding::is_guid;
use crate::validator::identity::fold;
use crate::validator::identity::name::guid;
use crate::validator::identity::pattern::BlockedUsers;
use crate::validator::pki::certificate::Thumbprint;

#[derive(clap::Args)]
pub(crate) struct FilterArgs {
    /// A name, or a pattern with *. It is tried on every name of a token, also on those that a refused one claims
    #[arg(long, value_name = "PATTERN", value_parser = value::word)]
    user: Option<String>,
    /// An app's id or name
    #[arg(long, value_parser = value::word)]
    app: Option<String>,
    /// The thumbprint of a signing certificate
    #[arg(long, value_name = "THUMBPRINT", value_parser = value::thumbprint)]
    key: Option<Thumbprint>,
    /// A request's id, ours or the backend's, or its first eight characters
    #[arg(long, value_name = "ID", value_parser = value::word)]
    request: Option<String>,
    /// A reason code, such as expired
    #[arg(long, value_name = "CODE", value_parser = value::word)]
    reason: Option<String>,
    /// allowed, challenged, refused, passed or observed
    #[arg(long, value_parser = outcome)]
    decision: Option<Outcome>,
    /// From this time on: 2026-03-01, "2026-03-01 14:02" (both UTC), RFC 3339, or a time ago such as 7d
    #[arg(long, value_name = "TIME", value_parser = moment)]
    since: Option<Timestamp>,
    /// Up to this time
    #[arg(long, value_name = "TIME", value_parser = moment)]
    until: Option<Timestamp>,
}

fn outcome(raw: &str) -> Result<Outcome, InvalidValue> {
    value::choice(&Outcome::ALL.map(|outcome| (outcome.name(), outcome)), raw)
}

fn moment(raw: &str) -> Result<Timestamp, InvalidValue> {
    let raw = raw.trim();
    let ago = || Timestamp::now().checked_sub(quantity::duration(raw).ok()?).ok();
    let civil = || raw.parse::<DateTime>().ok().or_else(|| raw.parse::<Date>().ok().map(DateTime::from));
    let in_utc = || Offset::UTC.to_timestamp(civil()?).ok();
    let remedy = "write 2026-03-01, \"2026-03-01 14:02\" in UTC, 2026-03-01T14:02:00+01:00, or a time ago such as 7d";
    ago().or_else(|| raw.parse().ok()).or_else(in_utc).ok_or_else(|| InvalidValue::new("is no time", remedy))
}

/// The flags, ready to be tried on many records. A record must meet all of them.
pub(super) struct RecordFilter {
    args: FilterArgs,
    /// As a block folds names, so that no spelling hides one.
    users: BlockedUsers,
    /// `--app` as a name, and as an id.
    app: Option<(String, String)>,
    key: Option<String>,
}

impl RecordFilter {
    pub(super) fn new(args: FilterArgs) -> Self {
        let mut users = BlockedUsers::default();
        args.user.iter().for_each(|pattern| users.add(pattern));
        let app = args.app.as_deref().map(|app| {
            let id = Some(guid(app)).filter(|id| is_guid(id));
            (fold::strict(app).into_owned(), id.unwrap_or_else(|| app.into()))
        });
        Self { users, app, key: args.key.map(|key| key.to_string()), args }
    }

    pub(super) fn matches(&self, record: &LoggedRecord<'_>) -> bool {
        let FilterArgs { user, request, reason, decision, since, until, .. } = &self.args;
        let is_app = |(name, id): &(String, String)| {
            let mut names = record.app_name.iter().chain(&record.claimed.app_name);
            is_any(id, [&record.app, &record.claimed.app]) || names.any(|logged| fold::strict(logged) == **name)
        };
        let is_request = |wanted: &String| {
            let mut ids = record.request_id.iter().chain(&record.backend_request_id);
            ids.any(|id| is_id(id, wanted))
        };
        since.is_none_or(|since| record.time >= since)
            && until.is_none_or(|until| record.time <= until)
            && decision.is_none_or(|decision| decision.name() == &*record.decision)
            && reason.as_ref().is_none_or(|reason| is_any(reason, [&record.reason]))
            && request.as_ref().is_none_or(is_request)
            && self.key.as_ref().is_none_or(|key| is_any(key, [&record.key, &record.claimed.key]))
            && self.app.as_ref().is_none_or(is_app)
            && (user.is_none() || record.user_names().any(|name| self.users.blocks(name)))
    }
}

fn is_any<const N: usize>(wanted: &str, fields: [&Option<LoggedText<'_>>; N]) -> bool {
    fields.into_iter().flatten().any(|field| field.eq_ignore_ascii_case(wanted))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_without_a_zone_is_in_utc() {
        for (raw, time) in [
            ("2026-03-01", "2026-03-01T00:00:00Z"),
            ("2026-03-01 14:02", "2026-03-01T14:02:00Z"),
            ("2026-03-01T14:02:00+01:00", "2026-03-01T13:02:00Z"),
        ] {
            assert_eq!(moment(raw).unwrap().to_string(), time);
        }
        assert!(moment("7d").unwrap() < moment("1h").unwrap());
        assert!(moment("yesterday").is_err());
    }
}
