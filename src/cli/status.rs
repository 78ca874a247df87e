//! `realmgate status`.

use std::path::PathBuf;

use super::input::{self, CaArg};
use super::output::{self, TextStyle, escape_for_terminal, line, table};
use super::{CliError, CliResult};
use crate::admin::status::{Level, Status};
use crate::config::value;
use crate::net::address::Url;
use crate::telemetry::summary::{RefusalGroup, RefusedBy};
use crate::validator::text::sanitize;
use crate::validator::token::time::{format_duration, rfc3339};

/// Show what a running gateway has been refusing, and why
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  realmgate status --admin http://127.0.0.1:9090\n  realmgate status --request 7f0c5a1e-93b2-4d6a-8c41-2e9d0b7a6f35"
)]
pub(crate) struct StatusArgs {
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

pub(crate) fn run(args: StatusArgs) -> CliResult {
    let secret =
        input::secret(args.secret_file.as_deref(), "REALMGATE_ADMIN_SECRET")?.map(|secret| format!("Bearer {secret}"));
    let headers: Vec<_> = secret.iter().map(|secret| ("Authorization", secret.as_str())).collect();
    if secret.is_some() && !args.admin.is_secure() {
        output::note("warning: this URL is plain HTTP, so anyone on the way can copy the admin secret");
    }
    // People paste the address that they have just given to curl.
    let mut base = args.admin.clone();
    base.target = base.path().trim_end_matches('/').trim_end_matches("/status").into();
    let url = base.join(&args.request.as_ref().map_or("/status".into(), |id| format!("/status/requests/{id}")));
    let unreachable = |cause| {
        CliError::Failed(format!(
            "cannot ask {}: {cause}. Give the [admin] listener's address with --admin",
            args.admin
        ))
    };
    let response = args.ca.client()?.get(&url, &headers).map_err(unreachable)?;
    let not_ours = || CliError::Failed(format!("{} is not a Realmgate admin listener of this version", args.admin));
    if response.values("x-realmgate-reason").next().is_some() {
        return Err(CliError::Failed(format!(
            "{} is the gateway's own listener; give the one under [admin]",
            args.admin
        )));
    }
    // Every reply of the admin listener has a policy. Another server's page is of no use here.
    let is_ours = response.values("content-security-policy").any(|policy| policy.starts_with("default-src 'none'"));
    let (status, body) = (response.status, response.body_up_to(64 << 20).map_err(unreachable)?);
    match status {
        200 => {}
        401 => {
            return Err(CliError::Failed(
                "the admin secret is missing or wrong; set REALMGATE_ADMIN_SECRET, or use --secret-file".into(),
            ));
        }
        _ if is_ours => return Err(CliError::Failed(sanitize(String::from_utf8_lossy(&body).trim()))),
        _ => {
            return Err(CliError::Failed(format!(
                "{} answered {status}, and is not a Realmgate admin listener",
                args.admin
            )));
        }
    }
    let document: serde_json::Value = serde_json::from_slice(&body).map_err(|_| not_ours())?;
    document.get(if args.request.is_some() { "request_id" } else { "refusals" }).ok_or_else(not_ours)?;
    if args.json || args.request.is_some() {
        output::json(&document);
    } else {
        print(&serde_json::from_value(document).map_err(|_| not_ours())?);
    }
    Ok(())
}

fn print(status: &Status) {
    let ago = |time: Option<i64>, never: &str| {
        time.map_or(never.into(), |time| format!("{} ago", format_duration(status.time.saturating_sub(time))))
    };
    print_head(status, &ago);
    let section = |title: &str, heading: &[&str], rows: Vec<Vec<String>>| {
        if !rows.is_empty() {
            line(format_args!("\n{}", TextStyle::Bold.on(title)));
            table(heading, &rows);
        }
    };
    let in_trial =
        |group: &RefusalGroup| status.sites.iter().any(|site| !site.enforce && group.site.as_ref() == Some(&site.site));
    let groups = |title, counts: &[&str], wanted: &dyn Fn(&RefusalGroup) -> bool| {
        let row = |group: &RefusalGroup| {
            let app = match &group.app {
                Some(app) if group.claimed => format!("{app} (claimed)"),
                Some(app) => app.clone(),
                None => if group.others { "(others)" } else { "-" }.into(),
            };
            let numbers = [group.count, group.backend_accepted, group.backend_refused].map(|count| count.to_string());
            let site = group.site.clone().unwrap_or("-".into());
            let rest = [site, app, ago(Some(group.last_time), ""), group.request_id.clone(), group.hint.clone()];
            [std::slice::from_ref(&group.reason), &numbers[..counts.len()], &rest].concat()
        };
        let heading = [&["REASON"], counts, &["SITE", "APP", "LAST", "REQUEST ID"]].concat();
        section(title, &heading, status.refusals.iter().filter(|group| wanted(group)).map(row).collect());
    };
    let (one, trial) = (["COUNT"], ["COUNT", "BACKEND ACCEPTED", "BACKEND REFUSED"]);
    groups("Refused by the gateway", &one, &|group| group.by == RefusedBy::Gateway);
    groups("Trial, disagreement: the backend accepts what enforcing would refuse", &trial, &|group| {
        group.by == RefusedBy::Trial && group.backend_accepted > 0
    });
    groups("Trial, disagreement: the backend refuses what enforcing would allow", &one, &|group| {
        group.by == RefusedBy::Backend && in_trial(group)
    });
    groups("Trial: enforcing would refuse these, and the backend accepted none", &trial, &|group| {
        group.by == RefusedBy::Trial && group.backend_accepted == 0
    });
    groups("Allowed here, refused by the backend", &one, &|group| group.by == RefusedBy::Backend && !in_trial(group));
    if status.refusals.is_empty() {
        line("\nNothing has been refused.");
    }
    let keys = status.keys.iter().map(|key| {
        let expires = key
            .expires
            .map_or("-".into(), |end| format!("{}{}", rfc3339(end), if end < status.time { " (expired)" } else { "" }));
        let used = if key.blocked { "blocked".into() } else { ago(key.last_use, "not since the start") };
        let issuer = key.issuer_name.as_ref().map_or(key.issuer.clone(), |name| format!("{} ({name})", key.issuer));
        vec![issuer, key.key.clone(), expires, used]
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
    let readiness = status.not_ready.as_ref().map_or(TextStyle::Green.on("ready"), |why| {
        TextStyle::Red.on(format_args!("not ready: {}", escape_for_terminal(why)))
    });
    line(format_args!(
        "Realmgate {}, started {}, {readiness}",
        escape_for_terminal(&status.version),
        ago(Some(status.started), "")
    ));
    let hash: String = escape_for_terminal(&configuration.hash).chars().take(12).collect();
    line(format_args!("Configuration {hash}, last reload {}", ago(configuration.last_reload, "none")));
    let totals: Vec<_> = status
        .totals
        .iter()
        .zip(&status.decisions)
        .map(|(count, name)| format!("{count} {}", escape_for_terminal(name)))
        .collect();
    line(format_args!("Requests: {}", totals.join(", ")));
    for alert in &status.alerts {
        let paint = match alert.level {
            Level::Error => TextStyle::Red,
            Level::Warning => TextStyle::Yellow,
            Level::Notice => TextStyle::Bold,
        };
        line(format_args!(
            "{} {}",
            paint.on(format_args!("! {}.", escape_for_terminal(&alert.title))),
            escape_for_terminal(&alert.detail)
        ));
    }
}
