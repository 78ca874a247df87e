//! `realmgate status`.

use std::path::PathBuf;

use super::input::{self, CaArg};
use super::output::{self, Paint, foreign, line, table};
use super::{Ending, Failure};
use crate::config::value;
use crate::net::address::Url;
use crate::s2s::time::{rfc3339, span};
use crate::server::status::Status;
use crate::telemetry::summary::Group;

/// Show what a running gateway has been refusing, and why
#[derive(clap::Args)]
pub struct Args {
    /// The admin listener
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:9090", value_parser = value::url)]
    admin: Url,
    /// A file with the admin secret [default: $REALMGATE_ADMIN_SECRET]
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
    /// Show the record of one recent refusal instead
    #[arg(long, value_name = "ID", value_parser = value::id)]
    request: Option<String>,
    #[command(flatten)]
    ca: CaArg,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Ending {
    let secret =
        input::secret(args.secret_file.as_deref(), "REALMGATE_ADMIN_SECRET")?.map(|secret| format!("Bearer {secret}"));
    let headers: Vec<_> = secret.iter().map(|secret| ("Authorization", secret.as_str())).collect();
    let url = args.admin.join(&args.request.as_ref().map_or("/status".into(), |id| format!("/status/requests/{id}")));
    let unreachable = |cause| {
        Failure::No(format!("cannot ask {}: {cause}. Give the [admin] listener's address with --admin", args.admin))
    };
    let response = args.ca.client()?.get(&url, &headers).map_err(unreachable)?;
    let (status, body) = (response.status, response.body().map_err(unreachable)?);
    let not_ours = |_| Failure::No(format!("{} is not a Realmgate admin listener", args.admin));
    match status {
        200 => {}
        401 => {
            return Err(Failure::No(
                "the admin secret is missing or wrong; set REALMGATE_ADMIN_SECRET, or use --secret-file".into(),
            ));
        }
        _ => {
            return Err(Failure::No(format!(
                "{} answered {status}: {}",
                args.admin,
                foreign(String::from_utf8_lossy(&body).trim())
            )));
        }
    }
    let document: serde_json::Value = serde_json::from_slice(&body).map_err(not_ours)?;
    if args.json || args.request.is_some() {
        output::json(&document);
    } else {
        print(&serde_json::from_value(document).map_err(not_ours)?);
    }
    Ok(())
}

fn print(status: &Status) {
    let ago = |time: Option<i64>, never: &str| {
        time.map_or(never.into(), |time| format!("{} ago", span(status.time.saturating_sub(time))))
    };
    print_head(status, &ago);
    let section = |title: &str, heading: &[&str], rows: Vec<Vec<String>>| {
        if !rows.is_empty() {
            line(format_args!("\n{}", Paint::Bold.on(title)));
            table(heading, &rows);
        }
    };
    let groups = |is_theirs: bool, is_trial: bool| {
        let wanted = |group: &&Group| (group.is_backends(), group.decision == "observed") == (is_theirs, is_trial);
        let row = |group: &Group| {
            let app = group
                .app
                .as_ref()
                .map_or("-".into(), |app| if group.claimed { format!("{app} (claimed)") } else { app.clone() });
            let count = if is_trial {
                format!("{} / {}", group.count, group.backend_accepted)
            } else {
                group.count.to_string()
            };
            let site = group.site.clone().unwrap_or("-".into());
            vec![
                group.reason.clone(),
                count,
                site,
                app,
                ago(Some(group.last_time), ""),
                group.request_id.clone(),
                group.hint.clone(),
            ]
        };
        status.refusals.iter().filter(wanted).map(row).collect()
    };
    let heading = |count| ["REASON", count, "SITE", "APP", "LAST", "REQUEST ID"];
    section("Refused by the gateway", &heading("COUNT"), groups(false, false));
    section("In trial: would be refused", &heading("COUNT / BACKEND ACCEPTED"), groups(false, true));
    section("Allowed here, refused by the backend", &heading("COUNT"), groups(true, false));
    if status.refusals.is_empty() {
        line("\nNothing has been refused.");
    }
    let keys = status.keys.iter().map(|key| {
        let expires = key
            .expires
            .map_or("-".into(), |end| format!("{}{}", rfc3339(end), if end < status.time { " (expired)" } else { "" }));
        let used = if key.blocked { "blocked".into() } else { ago(key.last_use, "not since the start") };
        vec![key.issuer.clone(), key.key.clone(), expires, used]
    });
    section("Keys", &["ISSUER", "THUMBPRINT", "EXPIRES", "LAST USE"], keys.collect());
    let sources = status.key_sources.iter().map(|source| {
        vec![
            source.issuer.clone(),
            source.url.clone(),
            ago(source.last_success, "never"),
            source.error.clone().unwrap_or_default(),
        ]
    });
    section("Published keys", &["ISSUER", "URL", "FETCHED"], sources.collect());
    let apps = status.apps.iter().map(|app| {
        let name = app.name.as_ref().map_or(app.app.clone(), |name| format!("{} ({name})", app.app));
        vec![
            name,
            app.issuer.clone(),
            app.key.chars().take(8).collect(),
            app.count.to_string(),
            ago(Some(app.last_time), ""),
        ]
    });
    section("Apps seen", &["APP", "ISSUER", "KEY", "REQUESTS", "LAST"], apps.collect());
    let backends = status
        .backends
        .iter()
        .map(|row| vec![row.site.clone(), row.backend.clone(), if row.up { "up" } else { "DOWN" }.into()]);
    section("Backends", &["SITE", "BACKEND", "HEALTH"], backends.collect());
}

fn print_head(status: &Status, ago: &dyn Fn(Option<i64>, &str) -> String) {
    let configuration = &status.configuration;
    let readiness = status
        .not_ready
        .as_ref()
        .map_or(Paint::Green.on("ready"), |why| Paint::Red.on(format_args!("not ready: {}", foreign(why))));
    line(format_args!(
        "Realmgate {}, started {}, {readiness}",
        foreign(&status.version),
        ago(Some(status.started), "")
    ));
    let hash: String = foreign(&configuration.hash).chars().take(12).collect();
    line(format_args!("Configuration {hash}, last reload {}", ago(configuration.last_reload, "none")));
    let totals: Vec<_> =
        status.totals.iter().zip(&status.decisions).map(|(count, name)| format!("{count} {}", foreign(name))).collect();
    line(format_args!("Requests: {}", totals.join(", ")));
    let trials = status
        .sites
        .iter()
        .filter(|site| !site.enforce)
        .map(|site| format!("{} is in a trial, and refuses almost nothing", site.site));
    let alerts = (configuration.reload_error.iter().map(|error| format!("The last reload failed: {error}")))
        .chain(configuration.needs_restart.iter().map(|what| format!("A restart is needed for {what}")))
        .chain((status.audit_dropped > 0).then(|| format!("{} audit record(s) were dropped", status.audit_dropped)));
    alerts.chain(trials).for_each(|alert| line(Paint::Yellow.on(foreign(&alert))));
}
