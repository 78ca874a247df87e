//! `realmgate demo`, which runs a real gateway and shows what it does with four calls.

use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde_json::Value;

use super::demo_backend::{PATH, SampleBackend};
use super::error::{CliError, CliResult};
use super::generate::{self, GeneratedKey};
use super::input::{ConfigArg, Warnings};
use super::new_files::{self, NewFile};
use super::output::{TextStyle, line, shell_quoted};
use super::serve::until_stopped;
use super::signals::Signals;
use crate::app::server::Server;
use crate::listener::kind::ListenerKind;
use crate::net::address::{AddressError, Url};
use crate::net::http_client::{HttpClient, HttpError};
use crate::system::clock;
use crate::validator::identity::login::ACTIVE_DIRECTORY;
use crate::validator::identity::name::{Audience, SHAREPOINT};
use crate::validator::identity::user::{User, UserClaim};
use crate::validator::token::mint::{ActorClaims, ActorUse};

/// The longest wait for an audit record. Records come within milliseconds, so only a stuck disk takes this long.
const AUDIT_TIMEOUT: Duration = Duration::from_secs(30);
/// The seconds for which the demo's tokens are valid, so that they last through `--stay`.
const TOKEN_LIFETIME: i64 = 12 * 3600;

/// Start the real gateway and a sample backend with fresh keys, and show four calls
#[derive(clap::Args)]
pub(crate) struct DemoArgs {
    /// Keep serving, and print curl lines to try
    #[arg(long)]
    stay: bool,
}

/// Why the demo stopped.
#[derive(Debug, thiserror::Error)]
enum DemoError {
    #[error("cannot set the demo up: {0}")]
    Setup(#[source] io::Error),
    #[error("the demo's gateway {0}")]
    Address(#[from] AddressError),
    #[error("cannot sign the demo's tokens")]
    Signing,
    #[error("the demo's call failed: {0}")]
    Call(#[from] HttpError),
    #[error("the gateway answered {status}, where {expected} was due")]
    UnexpectedStatus { status: u16, expected: u16 },
    #[error("cannot read {path}: {source}")]
    AuditLog { path: PathBuf, source: io::Error },
}

impl From<DemoError> for CliError {
    fn from(error: DemoError) -> Self {
        Self::failed(error)
    }
}

pub(super) fn run(args: DemoArgs) -> CliResult {
    let signals = Signals::catch()?;
    let folder = tempfile::Builder::new().prefix("realmgate-demo-").tempdir().map_err(DemoError::Setup)?;
    let backend = SampleBackend::start().map_err(DemoError::Setup)?;
    let issuer = DemoIssuer {
        key: GeneratedKey::new("Demo issuer")?,
        id: generate::id(),
        app: generate::id(),
        realm: generate::id(),
    };
    let configuration = configuration(&issuer, &backend.url);
    let files =
        [NewFile::public("realmgate.toml", &configuration), NewFile::public("issuer.cer", &issuer.key.certificate_pem)];
    new_files::write_all(folder.path(), &files)?;

    let config = ConfigArg { config: folder.path().join("realmgate.toml") };
    let (reloader, loaded) = config.load(Warnings::Show)?;
    let server = Server::start(&loaded.startup, loaded.config).map_err(CliError::failed)?;
    let address =
        |kind| server.address(kind).map(ToString::to_string).ok_or(DemoError::Address(AddressError::InvalidHost));
    let gateway_address = address(ListenerKind::Gateway)?;
    let admin_address = address(ListenerKind::Admin)?;
    let url = Url::parse(&format!("{gateway_address}{PATH}")).map_err(DemoError::Address)?;
    let tokens = issuer.tokens(&url.authority, &GeneratedKey::new("Forger")?).ok_or(DemoError::Signing)?;

    line(format_args!("The gateway is at {gateway_address}, before a sample backend at {}.", backend.url));
    for (index, step) in steps(&tokens).iter().enumerate() {
        line(TextStyle::Bold.on(format_args!("\n{}. {}", index + 1, step.title)));
        line(format_args!("   sent      GET {PATH} with {}", step.sent));
        let status = call(&url, step.token).map_err(DemoError::Call)?;
        // The record is written when the gateway has finished with the call, so the backend is asked after it.
        let path = folder.path().join("audit.log");
        let record = audit_record(&path, index).map_err(|source| DemoError::AuditLog { path, source })?;
        if let Some(hint) = record["hint"].as_str().filter(|_| !step.token.is_empty()) {
            show("audit log", hint.split_inclusive(". "));
        }
        show_backend_requests(&backend.take_requests());
        if status != step.expected_status {
            return Err(DemoError::UnexpectedStatus { status, expected: step.expected_status }.into());
        }
    }
    if args.stay {
        invite(folder.path(), &url, &admin_address, &tokens);
        until_stopped(server, reloader, &signals);
    } else {
        line("\nNext: `realmgate demo --stay` to try it yourself, or `realmgate init` for your own site.");
        server.drain(|| false);
    }
    Ok(())
}

/// The issuer that the demo's gateway trusts, with the app that it vouches for.
struct DemoIssuer {
    key: GeneratedKey,
    id: String,
    app: String,
    realm: String,
}

/// The tokens that the demo sends.
struct DemoTokens {
    app: String,
    user: String,
    forged: String,
}

impl DemoIssuer {
    /// Signs the demo's tokens for a host.
    /// The forged one names the issuer's certificate, and has the forger's signature.
    fn tokens(&self, host: &str, forger: &GeneratedKey) -> Option<DemoTokens> {
        let now = clock::now();
        let claims = ActorClaims {
            issuer: self.id.clone(),
            app: self.app.clone(),
            realm: self.realm.clone(),
            audience: Audience { principal: SHAREPOINT, host, realm: &self.realm }.to_string(),
            nbf: now,
            exp: now + TOKEN_LIFETIME,
        };
        let token = |signer: &GeneratedKey, user: Option<&User>| {
            let actor = claims
                .sign(&signer.key, Some(self.key.certificate.thumbprint), ActorUse::for_user(user.as_ref()))
                .ok()?;
            Some(actor.token_for("", user))
        };
        Some(DemoTokens {
            app: token(&self.key, None)?,
            user: token(&self.key, Some(&windows_user("EXAMPLE\\jane")?))?,
            forged: token(forger, Some(&windows_user("EXAMPLE\\admin")?))?,
        })
    }
}

fn windows_user(name: &str) -> Option<User> {
    let mut user = User::default();
    user.set(UserClaim::NameId, name).ok()?;
    user.set(UserClaim::Nii, ACTIVE_DIRECTORY).ok()?;
    Some(user)
}

fn configuration(issuer: &DemoIssuer, backend_url: &str) -> String {
    let DemoIssuer { id, app, realm, .. } = issuer;
    format!(
        r#"realm = "{realm}"
listen = "http://127.0.0.1:0"

[[site]]
hosts = ["127.0.0.1"]
backend = "{backend_url}"

[[issuer]]
id = "{id}"
certificates = ["issuer.cer"]
apps = ["{app}"]

[audit]
path = "audit.log"

[admin]
listen = "http://127.0.0.1:0"
"#
    )
}

/// One call of the demo.
struct DemoStep<'a> {
    title: &'static str,
    /// What is sent, in words.
    sent: &'static str,
    token: &'a str,
    expected_status: u16,
}

fn steps(tokens: &DemoTokens) -> [DemoStep<'_>; 4] {
    [
        DemoStep {
            title: "A client with no token gets the challenge",
            sent: "an empty Bearer",
            token: "",
            expected_status: 401,
        },
        DemoStep {
            title: "An app calls for itself",
            sent: "a token signed with the issuer's key",
            token: &tokens.app,
            expected_status: 200,
        },
        DemoStep {
            title: "The app calls for a user",
            sent: "an unsigned token for EXAMPLE\\jane, around the app's signed one",
            token: &tokens.user,
            expected_status: 200,
        },
        DemoStep {
            title: "A forgery",
            sent: "a token for EXAMPLE\\admin that names the right certificate, signed with another key",
            token: &tokens.forged,
            expected_status: 401,
        },
    ]
}

/// Calls the gateway, prints its decision, and returns the status.
fn call(url: &Url, token: &str) -> Result<u16, HttpError> {
    let no_roots = Some(Vec::new());
    let response = HttpClient::new(&no_roots).get(url, &[("Authorization", format!("Bearer {token}").trim_end())])?;
    let status = response.status;
    match response.values("x-realmgate-reason").next() {
        Some(reason) => line(format_args!("   decided   {}", TextStyle::Red.on(format_args!("{status} {reason}")))),
        None => line(format_args!("   decided   {}", TextStyle::Green.on(format_args!("{status} allowed")))),
    }
    if let Some(challenge) = response.values("www-authenticate").next().filter(|_| token.is_empty()) {
        show("challenge", challenge.split_inclusive("\","));
    }
    response.body()?;
    Ok(status)
}

/// Returns the record on this line of the audit log, counted from 0.
/// It waits, since the log is written after the reply.
fn audit_record(log: &Path, index: usize) -> io::Result<Value> {
    let start = Instant::now();
    while start.elapsed() < AUDIT_TIMEOUT {
        let text = std::fs::read_to_string(log)?;
        if let Some(record) = text.split_inclusive('\n').nth(index).filter(|record| record.ends_with('\n')) {
            return Ok(serde_json::from_str(record)?);
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    Err(io::Error::new(io::ErrorKind::TimedOut, "the call's record never came"))
}

/// Prints each request's first line, and the headers that name its caller.
fn show_backend_requests(requests: &[String]) {
    const CALLER_HEADERS: [&str; 3] = ["X-Realmgate-App:", "X-Realmgate-User:", "X-Realmgate-Login:"];
    if requests.is_empty() {
        show("backend", ["got nothing"]);
    }
    for request in requests {
        let request_line = format!("got {}", request.lines().next().unwrap_or(""));
        let headers = request.lines().filter(|header| CALLER_HEADERS.iter().any(|name| header.starts_with(name)));
        show("backend", [request_line.as_str()].into_iter().chain(headers));
    }
}

/// Prints the lines below each other, with the label before the first.
fn show<'a>(mut label: &str, lines: impl IntoIterator<Item = &'a str>) {
    for text in lines {
        line(format_args!("   {label:9} {}", text.trim_end()));
        label = "";
    }
}

/// Writes the tokens to files, and prints commands that use them.
fn invite(folder: &Path, url: &Url, admin: &str, tokens: &DemoTokens) {
    line(TextStyle::Bold.on("\nTry it from another terminal; Ctrl-C stops."));
    line(format_args!("  curl -i {url}"));
    for (name, token) in [("app", &tokens.app), ("user", &tokens.user), ("forged", &tokens.forged)] {
        let path = folder.join(format!("{name}.token"));
        if crate::system::file::create(&path, token.as_bytes(), 0o600).is_ok() {
            line(format_args!("  curl -i -H \"Authorization: Bearer $(cat {})\" {url}", shell_quoted(&path)));
        }
    }
    let path = |name| shell_quoted(&folder.join(name));
    line(format_args!("  realmgate explain -c {} --url {url} - < {}", path("realmgate.toml"), path("forged.token")));
    line(format_args!(
        "  realmgate status --admin {admin}\nThe admin page is {admin}/ and the audit log {}",
        path("audit.log")
    ));
}
