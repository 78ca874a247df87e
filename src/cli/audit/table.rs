//! Records as a table for people. Its columns have fixed widths, so that rows can be printed as they are found.

use std::io::{self, Write};

use crate::cli::audit_log::{LoggedRecord, LoggedText};
use crate::cli::output::{TextStyle, escape_for_terminal};

pub(super) fn write_heading(out: &mut impl Write) -> io::Result<()> {
    let heading = row(["time (UTC)", "status", "decision", "reason", "app", "user", "request"]);
    writeln!(out, "{}", TextStyle::Dim.on(heading))
}

/// Writes the record's row, and its hint below.
pub(super) fn write_record(out: &mut impl Write, record: &LoggedRecord<'_>) -> io::Result<()> {
    let app = record.app_name.as_deref().or(record.app.as_deref());
    let method = record.effective_method.as_deref().or(record.method.as_deref());
    let cells = [
        record.time.strftime("%F %T").to_string(),
        record.status.to_string(),
        record.decision.to_string(),
        record.reason.as_deref().unwrap_or("-").into(),
        proven_or_claimed(app, &record.claimed.app),
        proven_or_claimed(readable_name(record), &record.claimed.user),
        format!("{} {}", method.unwrap_or("-"), record.path.as_deref().unwrap_or_default()),
    ];
    writeln!(out, "{}", row(cells.map(|cell| escape_for_terminal(&cell)).each_ref().map(String::as_str)))?;
    let Some(hint) = &record.hint else { return Ok(()) };
    let id = record.request_id.as_deref().unwrap_or("-");
    writeln!(out, "    {}", TextStyle::Dim.on(escape_for_terminal(&format!("{} (request {id})", &**hint))))
}

fn row([time, status, decision, reason, app, user, request]: [&str; 7]) -> String {
    format!("{time:19}  {status:6}  {decision:10}  {reason:18}  {app:36}  {user:28}  {request}")
}

/// A mail-like name says more to a person than a SID.
fn readable_name<'a>(record: &'a LoggedRecord<'_>) -> Option<&'a str> {
    let named = |wanted: &str| record.names.iter().find(|(claim, _)| &***claim == wanted).map(|(_, name)| &**name);
    named("upn").or_else(|| named("smtp")).or(record.user.as_deref())
}

fn proven_or_claimed(proven: Option<&str>, claimed: &Option<LoggedText<'_>>) -> String {
    let claimed = || claimed.as_deref().map(|name| format!("(claimed) {name}"));
    proven.map(Into::into).or_else(claimed).unwrap_or_else(|| "-".into())
}
