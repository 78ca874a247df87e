//! `realmgate explain`.

use std::io::IsTerminal;
use std::net::IpAddr;
use std::sync::Arc;

use serde_json::Value;

use super::input::{self, ConfigArg};
use super::output::{self, TextStyle, escape_for_terminal, line, note};
use super::{CliError, CliResult};
use crate::app::config::LoadedConfig;
use crate::config::value::{self, InvalidValue};
use crate::keys::key_cache;
use crate::net::address::Url;
use crate::system::clock;
use crate::validator::decision::Gate;
use crate::validator::explain::{Decoded, ExplainRequest, Explanation};
use crate::validator::reason::Reason;
use crate::validator::token::time::rfc3339;

/// Show every check that a token meets, the verdict and the fix
#[derive(clap::Args)]
#[command(after_help = "Example:\n  realmgate explain --url https://sp.example.test/_api/web - < token.txt")]
pub(crate) struct ExplainArgs {
    #[command(flatten)]
    config: ConfigArg,
    /// The URL that the client called
    #[arg(long, value_parser = value::url)]
    url: Url,
    /// The request's method
    #[arg(long, default_value = "GET", value_parser = method)]
    method: String,
    /// The client's address, for routes with `from`
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1")]
    client: IpAddr,
    /// Judge at this moment: RFC 3339 or Unix seconds [default: now]
    #[arg(long, value_name = "TIME", value_parser = moment)]
    at: Option<i64>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// The token, or a whole header line; - reads stdin
    #[arg(required = true)]
    token: Vec<String>,
}

fn method(typed: &str) -> Result<String, InvalidValue> {
    let method = typed.trim().to_ascii_uppercase().parse::<http::Method>();
    method
        .map(|method| method.to_string())
        .map_err(|_| InvalidValue::new("is no HTTP method", "write one such as GET or POST"))
}

fn moment(typed: &str) -> Result<i64, InvalidValue> {
    let seconds = typed.trim().parse().ok().and_then(|seconds| jiff::Timestamp::from_second(seconds).ok());
    let time = seconds.or_else(|| typed.trim().parse().ok());
    time.map(|time| time.as_second()).ok_or_else(|| {
        InvalidValue::new("is no time", "write Unix seconds, or RFC 3339 with a zone, such as 2026-03-01T02:15:00Z")
    })
}

pub(crate) fn run(args: ExplainArgs) -> CliResult {
    let (_, loaded) = args.config.load(false)?;
    let typed = args.token.join(" ");
    if typed == "-" && std::io::stdin().is_terminal() {
        note("Paste the token, then press Enter and Ctrl-D.");
    } else if typed != "-" && std::path::Path::new(&typed).is_file() {
        return Err(CliError::Usage(format!(
            "{0} is a file, and not a token; end the command with: - < {0}",
            escape_for_terminal(&typed)
        )));
    }
    let token = input::pasted(typed)?;
    let (method, now) = (args.method, args.at.unwrap_or_else(clock::now));
    let question = ExplainRequest {
        token: &token,
        host: &args.url.authority,
        target: &args.url.target,
        method: &method,
        client: args.client.to_canonical(),
        now,
    };
    let explanation = Explanation::of(&gate(&loaded), &question);
    if args.json {
        output::json(&explanation);
    } else {
        print(&explanation);
        if explanation.reason == Some(Reason::Expired.code()) && args.at.is_none() {
            line(TextStyle::Dim.on("If the call was made earlier, give its time with --at to see the other checks."));
        }
    }
    if explanation.allowed { Ok(()) } else { Err(CliError::Failed(String::new())) }
}

/// With the published keys that a gateway would hold: fresh ones, or else those in `state_dir`.
fn gate(loaded: &LoadedConfig) -> Gate {
    let published: Vec<_> = std::thread::scope(|scope| {
        let fetches =
            loaded.config.gateway.issuers.iter().map(|issuer| {
                Some((issuer.source.as_ref()?, scope.spawn(|| issuer.source.as_ref().map(|s| s.fetch()))))
            });
        let fetches: Vec<_> = fetches.collect();
        let results = fetches.into_iter().map(|fetch| {
            let (source, fetch) = fetch?;
            let fetched = fetch
                .join()
                .ok()??
                .inspect_err(|cause| note(format_args!("warning: cannot fetch keys: {}", escape_for_terminal(cause))));
            fetched.ok().or_else(|| Some(key_cache::read(loaded.startup.state_dir.as_ref()?, source)?.0)).map(Arc::new)
        });
        results.collect()
    });
    loaded.config.gateway.gate(|number| published.get(number)?.clone())
}

fn print(explanation: &Explanation) {
    explanation.tokens.iter().for_each(print_token);
    line(TextStyle::Bold.on(format_args!("Checks at {}", rfc3339(explanation.time))));
    let width = explanation.checks.iter().map(|step| step.check.len()).max().unwrap_or(0);
    for step in &explanation.checks {
        let (found, expected) = (escape_for_terminal(&step.found), escape_for_terminal(&step.expected));
        if step.passed {
            let expected = if found == expected {
                String::new()
            } else {
                TextStyle::Dim.on(format_args!("  (expected {expected})"))
            };
            line(format_args!("  {}  {:width$}  {found}{expected}", TextStyle::Green.on("ok  "), step.check));
        } else {
            line(format_args!(
                "  {}  {:width$}  found     {found}\n        {:width$}  expected  {expected}",
                TextStyle::Red.on("FAIL"),
                step.check,
                ""
            ));
        }
    }
    match (explanation.reason, explanation.status) {
        (Some(reason), Some(status)) => {
            let trial =
                if explanation.decision == "observed" { " (once enforced; this site's trial forwards it)" } else { "" };
            line(format_args!("\n{}{trial}", TextStyle::Red.on(format_args!("Refused: {status} {reason}"))));
            line(escape_for_terminal(explanation.hint.as_deref().unwrap_or_default()));
        }
        _ if explanation.identity.is_empty() => line(format_args!(
            "\n{}",
            TextStyle::Yellow.on("Allowed with no identity: this route does not judge the token")
        )),
        _ => line(format_args!("\n{}", TextStyle::Green.on("Allowed"))),
    }
    for (field, value) in &explanation.identity {
        line(format_args!("  {field:9} {}", shown(value)));
    }
    if let Some(fingerprint) = &explanation.fingerprint {
        line(TextStyle::Dim.on(format_args!("The audit log and [block] know this token as {fingerprint}.")));
    }
}

fn print_token(token: &Decoded) {
    line(TextStyle::Bold.on(format_args!("The {}", token.part)));
    line(format_args!("  {:20} {}", "(header)", shown(&token.header)));
    let Value::Object(claims) = &token.claims else { return line(format_args!("  {}\n", shown(&token.claims))) };
    for (name, value) in claims {
        let seconds = shown(value)
            .parse()
            .ok()
            .filter(|seconds| (0..1 << 35).contains(seconds) && matches!(name.as_str(), "nbf" | "exp" | "iat"));
        let date = seconds.map_or(String::new(), |seconds| TextStyle::Dim.on(format_args!("  {}", rfc3339(seconds))));
        line(format_args!("  {:20} {}{date}", escape_for_terminal(name), shown(value)));
    }
    line("");
}

fn shown(value: &Value) -> String {
    value.as_str().map_or_else(|| escape_for_terminal(&value.to_string()), escape_for_terminal)
}
