//! A gateway's status, laid out for a terminal.

use super::output::{TextStyle, escape_for_terminal, line, table};
use crate::admin::status::{BlockStatus, Level, Status};
use crate::telemetry::summary::{RefusalGroup, RefusedBy};
use crate::validator::token::time::{format_duration, rfc3339};

/// The headings of the counts in a table of refusals.
const COUNT: &[&str] = &["COUNT"];
const TRIAL_COUNTS: &[&str] = &["COUNT", "BACKEND ACCEPTED", "BACKEND REFUSED"];

pub(super) fn print(status: &Status) {
    print_summary(status);
    print_replicas(status);
    print_refusals(status);
    print_blocks(&status.blocks);
    print_keys(status);
    print_certificates(status);
    print_apps(status);
    print_backends(status);
    print_services(status);
}

fn print_summary(status: &Status) {
    let readiness = match &status.not_ready {
        Some(cause) => TextStyle::Red.on(format_args!("not ready: {}", escape_for_terminal(cause))),
        None => TextStyle::Green.on("ready"),
    };
    let version = escape_for_terminal(&status.version);
    line(format_args!("Realmgate {version}, started {}, {readiness}", ago(status, status.started)));

    let hash: String = escape_for_terminal(&status.configuration.hash).chars().take(12).collect();
    let last_reload = status.configuration.last_reload.map_or("none".into(), |time| ago(status, time));
    line(format_args!("Configuration {hash}, last reload {last_reload}"));

    let totals = status.totals.iter().zip(&status.decisions);
    let totals: Vec<_> = totals.map(|(count, name)| format!("{count} {}", escape_for_terminal(name))).collect();
    line(format_args!("Requests: {}", totals.join(", ")));
    let failed = status.failed.iter().fold(0, |sum, count| count.saturating_add(sum));
    if failed > 0 {
        line(format_args!("Of those let through, {failed} then failed with a 5xx."));
    }

    for alert in &status.alerts {
        let style = match alert.level {
            Level::Error => TextStyle::Red,
            Level::Warning => TextStyle::Yellow,
            Level::Notice => TextStyle::Bold,
        };
        let title = style.on(format_args!("! {}.", escape_for_terminal(&alert.title)));
        line(format_args!("{title} {}", escape_for_terminal(&alert.detail)));
    }
}

fn print_replicas(status: &Status) {
    let replicas = status.replicas.iter().filter(|_| status.replicas.len() > 1).map(|replica| {
        let state = match (replica.running, status.summed.contains(&replica.id)) {
            (_, true) => "counted here",
            (true, false) => "running",
            (false, false) => "SILENT",
        };
        let hash = replica.hash.chars().take(12).collect();
        vec![replica.name.clone(), replica.version.clone(), hash, ago(status, replica.last_contact), state.into()]
    });
    print_section("Replicas", &["NAME", "VERSION", "CONFIGURATION", "LAST CONTACT", "STATE"], replicas);
}

pub(super) fn print_blocks(blocks: &[BlockStatus]) {
    let rows = blocks.iter().map(|block| {
        let until = block.until.map_or("removed".into(), rfc3339);
        let by = block.by.clone().unwrap_or("[block] in the file".into());
        vec![block.kind.clone(), block.value.clone(), until, by, block.note.clone().unwrap_or_default()]
    });
    print_section("Blocks", &["KIND", "VALUE", "UNTIL", "BY"], rows);
}

fn print_refusals(status: &Status) {
    let is_in_trial =
        |group: &RefusalGroup| status.sites.iter().any(|site| !site.enforce && group.site.as_ref() == Some(&site.site));
    let print_groups = |title, counts: &[&str], belongs: &dyn Fn(&RefusalGroup) -> bool| {
        let heading = [&["REASON"], counts, &["SITE", "APP", "LAST", "REQUEST ID"]].concat();
        let groups = status.refusals.iter().filter(|group| belongs(group));
        print_section(title, &heading, groups.map(|group| refusal_row(status, group, counts.len())));
    };
    print_groups("Refused by the gateway", COUNT, &|group| group.by == RefusedBy::Gateway);
    print_groups("Trial, disagreement: the backend accepts what enforcing would refuse", TRIAL_COUNTS, &|group| {
        group.by == RefusedBy::Trial && group.backend_accepted > 0
    });
    print_groups("Trial, disagreement: the backend refuses what enforcing would allow", COUNT, &|group| {
        group.by == RefusedBy::Backend && is_in_trial(group)
    });
    print_groups("Trial: enforcing would refuse these, and the backend accepted none", TRIAL_COUNTS, &|group| {
        group.by == RefusedBy::Trial && group.backend_accepted == 0
    });
    print_groups("Allowed here, refused by the backend", COUNT, &|group| {
        group.by == RefusedBy::Backend && !is_in_trial(group)
    });
    if status.refusals.is_empty() {
        line("\nNothing has been refused.");
    }
}

fn refusal_row(status: &Status, group: &RefusalGroup, count_columns: usize) -> Vec<String> {
    let app = match &group.app {
        Some(app) if group.claimed => format!("{app} (claimed)"),
        Some(app) => app.clone(),
        None if group.others => "(others)".into(),
        None => "-".into(),
    };
    let site = group.site.clone().unwrap_or("-".into());
    let counts = [group.count, group.backend_accepted, group.backend_refused];
    let mut row = vec![group.reason.clone()];
    row.extend(counts.iter().take(count_columns).map(ToString::to_string));
    row.extend([site, app, ago(status, group.last_time), group.request_id.clone(), group.hint.clone()]);
    row
}

fn print_keys(status: &Status) {
    let keys = status.keys.iter().map(|key| {
        let expires = key.expires.map_or("-".into(), |expires| validity(status, key.starts, expires));
        let last_use = match key.last_use {
            _ if key.blocked => "blocked".into(),
            Some(time) => ago(status, time),
            None => "not since the start".into(),
        };
        vec![with_name(&key.issuer, key.issuer_name.as_deref()), key.key.clone(), expires, last_use]
    });
    print_section("Keys", &["ISSUER", "THUMBPRINT", "EXPIRES", "LAST USE"], keys);

    let sources = status.key_sources.iter().map(|source| {
        let fetched = source.last_success.map_or("never".into(), |time| ago(status, time));
        [source.issuer.clone(), source.url.clone(), fetched].into_iter().chain(source.error.clone()).collect()
    });
    print_section("Published keys", &["ISSUER", "URL", "FETCHED"], sources);
}

fn print_certificates(status: &Status) {
    let rows = status.certificates.iter().map(|own| {
        vec![own.used_for.clone(), own.name.clone(), own.key.clone(), validity(status, Some(own.starts), own.expires)]
    });
    print_section("The gateway's own certificates", &["USE", "NAME", "THUMBPRINT", "EXPIRES"], rows);
}

/// When a certificate expires, with a mark if it is not valid now.
fn validity(status: &Status, starts: Option<i64>, expires: i64) -> String {
    let mark = match starts {
        _ if expires < status.time => " (expired)",
        Some(starts) if starts > status.time => " (not valid yet)",
        _ => "",
    };
    format!("{}{mark}", rfc3339(expires))
}

fn print_apps(status: &Status) {
    let apps = status.apps.iter().map(|app| {
        let name = with_name(&app.app, app.name.as_deref());
        let key = app.key.chars().take(8).collect();
        let calls = &app.calls;
        let mut row = vec![name, app.issuer.clone(), key, calls.count.to_string(), ago(status, calls.last_time)];
        row.extend([calls.refused.to_string(), calls.users.to_string(), calls.in_flight.to_string()]);
        row
    });
    print_section("Apps seen", &["APP", "ISSUER", "KEY", "REQUESTS", "LAST", "REFUSED", "USERS", "IN FLIGHT"], apps);
}

fn print_backends(status: &Status) {
    let backends = status.backends.iter().map(|backend| {
        let health = if backend.up { "up" } else { "DOWN" };
        let draining = if backend.draining { ", draining" } else { "" };
        vec![
            backend.site.clone(),
            backend.backend.clone(),
            format!("{health}{draining}"),
            backend.in_flight.to_string(),
        ]
    });
    print_section("Backends", &["SITE", "BACKEND", "HEALTH", "IN FLIGHT"], backends);
}

fn print_services(status: &Status) {
    let services = status.services.iter().map(|service| {
        let health = if service.error.is_some() { "DOWN" } else { "up" };
        let answered = service.last_success.map_or("never".into(), |time| ago(status, time));
        vec![service.service.clone(), service.address.clone(), health.into(), answered]
    });
    print_section("Services", &["SERVICE", "ADDRESS", "HEALTH", "LAST ANSWER"], services);
}

/// Prints a table under its title, unless it has no rows.
fn print_section(title: &str, heading: &[&str], rows: impl Iterator<Item = Vec<String>>) {
    let rows: Vec<_> = rows.collect();
    if !rows.is_empty() {
        line(format_args!("\n{}", TextStyle::Bold.on(title)));
        table(heading, &rows);
    }
}

/// Says how long ago a time was, by the gateway's clock.
fn ago(status: &Status, time: i64) -> String {
    format!("{} ago", format_duration(status.time.saturating_sub(time)))
}

fn with_name(id: &str, name: Option<&str>) -> String {
    name.map_or(id.into(), |name| format!("{id} ({name})"))
}
