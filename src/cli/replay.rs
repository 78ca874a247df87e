//! `realmgate check --against`, which replays logged requests and lists whom a configuration would break.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::path::PathBuf;

use super::audit_log::{Admitted, LogReader, LoggedRecord, Tally};
use super::error::{CliError, CliResult};
use super::output::{TextStyle, escape_for_terminal, line};
use crate::gateway::settings::GatewaySettings;
use crate::validator::decision::{Gate, LoggedRequest, Replayed};
use crate::validator::identity::user::User;
use crate::validator::reason::Reason;
use crate::validator::rejection::{PolicyViolation, Rejection};

/// The most groups of refused callers that are listed.
const MAX_GROUPS: usize = 10_000;

/// Why a record could not be replayed in full.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Gap {
    Unverified,
    OldFormat,
    BatchParts,
    LongPath,
    Person,
}

impl Gap {
    fn text(self) -> &'static str {
        match self {
            Self::Unverified => {
                "a trial forwarded them with no valid token, and only the token could show whether that has changed"
            }
            Self::OldFormat => {
                "an older release logged them with no host, overrides or further names, so only the rest was checked"
            }
            Self::BatchParts => {
                "they are batches whose parts were not all logged; a trial, or enforce = false on the app, logs them"
            }
            Self::LongPath => "the log has only the start of their paths",
            Self::Person => {
                "they were logged without `lookup` or `groups_claim`, so the user's account or groups are unknown"
            }
        }
    }
}

/// Who is refused, and for which reason.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct BrokenCaller {
    app: String,
    user: String,
    reason: Reason,
    /// The hint, without the part of a batch that it is about.
    cause: String,
    /// Only once a site's or an app's trial ends.
    is_in_trial: bool,
}

/// The requests of one such caller, with the first of them.
struct BrokenCalls {
    tally: Tally,
    example: String,
    hint: String,
}

/// What the replay has found so far.
#[derive(Default)]
struct ReplayReport {
    replayed: u64,
    /// They were refused then, or belong to another role.
    left_out: u64,
    /// A trial reported them for the same reason, and still does.
    still_observed: u64,
    broken: BTreeMap<BrokenCaller, BrokenCalls>,
    broken_count: u64,
    /// Each with the id of its first request.
    gaps: BTreeMap<Gap, (Tally, String)>,
}

pub(super) fn run(gateway: &GatewaySettings, files: &[PathBuf]) -> CliResult {
    let gate = gateway.gate(|_| None);
    let mut report = ReplayReport::default();
    LogReader::new(files)?.for_each(|record, _, _| {
        match record.admitted() {
            Some(Admitted::Known(request)) => report.replay(&gate, record, *request),
            Some(Admitted::Unverified) => report.add_gap(Gap::Unverified, record),
            None => report.left_out += 1,
        }
        ControlFlow::Continue(())
    })?;
    report.print();
    line(
        "A record holds no token, so changes to how tokens are read, such as `audiences` or `user_claim`, are not replayed.",
    );
    if gateway.rules.sites.iter().any(|site| site.lookup) {
        line("The directory is not asked, so a record has only those groups that the configuration named at its time.");
    }
    let limits = &gateway.app_limits;
    if !limits.listed.is_empty() || limits.defaults != Default::default() {
        line("`rate`, `concurrency` and `max_users` are not replayed.");
    }
    if report.broken_count == 0 { Ok(()) } else { Err(CliError::Refused) }
}

impl ReplayReport {
    fn replay(&mut self, gate: &Gate, record: &LoggedRecord<'_>, request: LoggedRequest<'_>) {
        // An old record has its site's first host, which may be a wildcard.
        let host = request.host.replacen('*', "any", 1);
        let request = LoggedRequest { host: &host, ..request };
        if request.parts.iter().chain([&request.operation]).any(|operation| operation.may_be_cut()) {
            return self.add_gap(Gap::LongPath, record);
        }
        self.replayed += 1;
        if record.is_old_format() {
            self.add_gap(Gap::OldFormat, record);
        }
        let (rejection, is_in_trial) = match gate.replay(&request) {
            Replayed::Passes => return,
            Replayed::LacksParts => return self.add_gap(Gap::BatchParts, record),
            Replayed::LacksPerson => return self.add_gap(Gap::Person, record),
            Replayed::Observed(rejection) => (rejection, true),
            Replayed::Refused(rejection) => (rejection, false),
        };
        if is_in_trial && record.was_observed() && record.reason.as_deref() == Some(rejection.reason().code()) {
            self.still_observed += 1;
        } else if !(record.is_old_format() && needs_new_fields(&rejection)) {
            self.add_refusal(record, &request, &rejection, is_in_trial);
        }
    }

    fn add_refusal(
        &mut self,
        record: &LoggedRecord<'_>,
        request: &LoggedRequest<'_>,
        rejection: &Rejection,
        is_in_trial: bool,
    ) {
        self.broken_count += 1;
        let app = match (record.app.as_deref(), record.app_name.as_deref()) {
            (Some(id), Some(name)) => format!("app {id} ({name})"),
            (Some(id), None) => format!("app {id}"),
            (None, _) => "callers with no token".into(),
        };
        let user = request.caller.as_ref().and_then(|caller| caller.user.as_ref());
        let user = user.map(|user| format!(" for {}", distinct_names(user).join(", "))).unwrap_or_default();
        let caller = BrokenCaller { app, user, reason: rejection.reason(), cause: cause_of(rejection), is_in_trial };
        if self.broken.len() < MAX_GROUPS || self.broken.contains_key(&caller) {
            let example = format!("{} {}{}", request.operation.method, request.host, request.operation.path);
            let first = || BrokenCalls { tally: Tally::default(), example, hint: rejection.hint() };
            self.broken.entry(caller).or_insert_with(first).tally.add(record);
        }
    }

    fn add_gap(&mut self, gap: Gap, record: &LoggedRecord<'_>) {
        let first = || (Tally::default(), record.request_id.as_deref().unwrap_or("-").into());
        self.gaps.entry(gap).or_insert_with(first).0.add(record);
    }

    fn print(&self) {
        line("");
        for (BrokenCaller { app, user, reason, is_in_trial, .. }, BrokenCalls { tally, example, hint }) in &self.broken
        {
            let when = if *is_in_trial { " once the trial ends" } else { "" };
            let who = escape_for_terminal(&format!("{app}{user}"));
            line(format_args!("{}{when}: {who}, {tally}", TextStyle::Red.on(reason.code())));
            line(format_args!("    such as {}\n    {}", escape_for_terminal(example), escape_for_terminal(hint)));
        }
        if self.broken.len() == MAX_GROUPS {
            line(format_args!("Only the first {MAX_GROUPS} callers are listed."));
        }
        line(format_args!("Replayed {} request(s): {} would newly be refused.", self.replayed, self.broken_count));
        if self.still_observed > 0 {
            line(format_args!(
                "{} more were reported by a trial, and still would be. To see them, check a copy without `enforce = false`.",
                self.still_observed
            ));
        }
        if self.left_out > 0 {
            line(format_args!(
                "Left out {} record(s) that were refused at the time, or are not the gateway's.",
                self.left_out
            ));
        }
        for (gap, (tally, id)) in &self.gaps {
            line(format_args!(
                "Could not replay {tally}, such as request {}: {}.",
                escape_for_terminal(id),
                gap.text()
            ));
        }
    }
}

fn cause_of(rejection: &Rejection) -> String {
    match rejection {
        Rejection::InBatch { rejection, .. } => rejection.hint(),
        _ => rejection.hint(),
    }
}

/// Clients often send one name in several claims.
fn distinct_names(user: &User) -> Vec<&str> {
    let mut seen = BTreeSet::new();
    user.names().filter(|name| seen.insert(*name)).collect()
}

/// Whether a refusal may only be due to what an old record lacks.
fn needs_new_fields(rejection: &Rejection) -> bool {
    use PolicyViolation::{Group, Provider, Scope};
    matches!(rejection, Rejection::Denied { denial: Provider { .. } | Scope(_) | Group(_), .. })
}
