//! `realmgate explain`, which runs the decision on one token and shows each check.

use std::io::IsTerminal;
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use zeroize::Zeroizing;

use super::error::{CliError, CliResult};
use super::explain_report;
use super::input::{self, ConfigArg, Warnings};
use super::output::{self, TextStyle, escape_error, escape_for_terminal, line, note};
use super::{block, directory};
use crate::app::config::LoadedConfig;
use crate::config::value::{self, InvalidValue};
use crate::keys::fetch::{FetchError, KeySet, SourceSettings};
use crate::keys::key_cache;
use crate::net::address::Url;
use crate::system::clock;
use crate::validator::decision::Gate;
use crate::validator::explain::{CurlLine, ExplainRequest, Explanation};
use crate::validator::identity::account::FetchedAccounts;
use crate::validator::reason::Reason;

/// Show why a token is accepted or refused: each check, the verdict and the fix
#[derive(clap::Args)]
#[command(after_help = "Example:\n  realmgate explain --url https://sp.example.test/_api/web - < token.txt")]
pub(crate) struct ExplainArgs {
    #[command(flatten)]
    config: ConfigArg,
    /// The URL that the client called [default: that of a pasted curl command]
    #[arg(long, value_parser = value::url)]
    url: Option<Url>,
    /// The request's method [default: that of a pasted curl command, or GET]
    #[arg(long, value_parser = method)]
    method: Option<String>,
    /// The client's address, for routes with `from`
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1")]
    client: IpAddr,
    /// Validate at this time: RFC 3339 or Unix seconds [default: now]
    #[arg(long, value_name = "TIME", value_parser = timestamp)]
    at: Option<i64>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// The token, a header line or a curl command; - reads stdin
    #[arg(required = true)]
    token: Vec<String>,
}

fn method(raw: &str) -> Result<String, InvalidValue> {
    let method = raw.trim().to_ascii_uppercase().parse::<http::Method>();
    method
        .map(|method| method.to_string())
        .map_err(|_| InvalidValue::new("is no HTTP method", "write one such as GET or POST"))
}

fn timestamp(raw: &str) -> Result<i64, InvalidValue> {
    let seconds = raw.trim().parse().ok().and_then(|seconds| jiff::Timestamp::from_second(seconds).ok());
    let time = seconds.or_else(|| raw.trim().parse().ok());
    time.map(|time| time.as_second()).ok_or_else(|| {
        InvalidValue::new("is no time", "write Unix seconds, or RFC 3339 with a zone, such as 2026-03-01T02:15:00Z")
    })
}

pub(super) fn run(args: ExplainArgs) -> CliResult {
    let (_, loaded) = args.config.load(Warnings::Hide)?;
    let token = read_token(&args.token.join(" "))?;
    let curl = CurlLine::find(&token);
    let url = match (args.url, &curl.url) {
        (Some(url), _) => url,
        (None, Some(url)) => {
            Url::parse(url).map_err(|cause| CliError::usage(format!("the curl command's URL {cause}")))?
        }
        (None, None) => {
            return Err(CliError::usage(
                "give the URL that the client called with --url, or paste its whole curl command",
            ));
        }
    };
    let request = ExplainRequest {
        token: &token,
        host: curl.host_for(&url.authority),
        target: &url.target,
        method: args.method.as_deref().or(curl.method.as_deref()).unwrap_or("GET"),
        client: args.client.to_canonical(),
        now: args.at.unwrap_or_else(clock::now),
    };
    let gate = gate(&loaded).with_added_blocks(Arc::new(block::known_blocks(&loaded).lists(request.now)));
    let mut explanation = Explanation::of(&gate, &request, &FetchedAccounts::default());
    let user = explanation.needs_lookup.as_ref().and_then(|caller| caller.user());
    if let Some((settings, user)) = loaded.config.gateway.lookup.as_ref().zip(user) {
        explanation = Explanation::of(&gate, &request, &directory::look_up(settings, user)?);
    }
    if args.json {
        output::json(&explanation)?;
    } else {
        explain_report::print(&explanation);
        if explanation.reason == Some(Reason::Expired.code()) && args.at.is_none() {
            line(TextStyle::Dim.on("If the call was made earlier, give its time with --at to see the other checks."));
        }
    }
    if explanation.allowed { Ok(()) } else { Err(CliError::Refused) }
}

fn read_token(argument: &str) -> Result<Zeroizing<String>, CliError> {
    if argument == "-" && std::io::stdin().is_terminal() {
        note("Paste the token, then press Enter and Ctrl-D.");
    } else if argument != "-" && Path::new(argument).is_file() {
        let file = escape_for_terminal(argument);
        return Err(CliError::usage(format!("{file} is a file, and not a token; end the command with: - < {file}")));
    }
    Ok(input::argument_or_stdin(argument)?)
}

/// Builds the gate with the published keys that a gateway would hold. All sources are asked at once.
fn gate(loaded: &LoadedConfig) -> Gate {
    let gateway = &loaded.config.gateway;
    let state_dir = loaded.startup.state_dir.as_deref();
    let published: Vec<_> = std::thread::scope(|scope| {
        let sources = gateway.issuers.iter().map(|issuer| issuer.source.as_ref());
        let fetches: Vec<_> =
            sources.map(|source| source.map(|source| (source, scope.spawn(|| source.fetch())))).collect();
        let finished = fetches.into_iter().map(|fetch| {
            let (source, thread) = fetch?;
            fetched_or_cached(thread.join().ok()?, source, state_dir).map(Arc::new)
        });
        finished.collect()
    });
    gateway.gate(|index| published.get(index)?.clone())
}

/// Returns the fetched keys, or else warns and returns those in `state_dir`.
fn fetched_or_cached(
    fetched: Result<KeySet, FetchError>,
    source: &SourceSettings,
    state_dir: Option<&Path>,
) -> Option<KeySet> {
    match fetched {
        Ok(key_set) => Some(key_set),
        Err(error) => {
            note(format_args!("warning: cannot fetch keys: {}", escape_error(&error)));
            Some(key_cache::read(state_dir?, source)?.key_set)
        }
    }
}
