//! `realmgate demo`.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use serde_json::Value;

use super::generate::{self, GeneratedKey, NewFile};
use super::init::quoted;
use super::input::ConfigArg;
use super::output::{TextStyle, line};
use super::serve::{Signals, until_stopped};
use super::{CliError, CliResult};
use crate::app::server::Server;
use crate::listener::kind::ListenerKind;
use crate::net::address::Url;
use crate::net::http_client::HttpClient;
use crate::system::clock;
use crate::validator::identity::login::ACTIVE_DIRECTORY;
use crate::validator::identity::name::{Audience, SHAREPOINT};
use crate::validator::identity::user::{User, UserClaim};
use crate::validator::token::mint::ActorClaims;

const PATH: &str = "/_api/web";
/// Records reach the audit log within milliseconds, so only a stuck disk takes this long.
const AUDIT_PATIENCE: Duration = Duration::from_secs(30);
/// How many requests the sample backend remembers until it is asked about them.
const REMEMBERED_REQUESTS: usize = 16;

/// Start the real gateway and a sample backend with fresh keys, and show four calls
#[derive(clap::Args)]
pub(crate) struct DemoArgs {
    /// Keep serving, and print curl lines to try
    #[arg(long)]
    stay: bool,
}

pub(crate) fn run(args: DemoArgs) -> CliResult {
    let failed = |error: std::io::Error| CliError::Failed(format!("cannot set the demo up: {error}"));
    let signals = Signals::catch()?;
    let folder = tempfile::Builder::new().prefix("realmgate-demo-").tempdir().map_err(failed)?;
    let backend = SampleBackend::start().map_err(failed)?;
    let (issuer, realm, issuer_id, app) =
        (GeneratedKey::new("Demo issuer")?, generate::id(), generate::id(), generate::id());
    let backend_url = &backend.url;
    let configuration = format!(
        "realm = \"{realm}\"\nlisten = \"http://127.0.0.1:0\"\n\n[[site]]\nhosts = [\"127.0.0.1\"]\nbackend = \"{backend_url}\"\n\n\
         [[issuer]]\nid = \"{issuer_id}\"\ncertificates = [\"issuer.cer\"]\napps = [\"{app}\"]\n\n\
         [audit]\npath = \"audit.log\"\n\n[admin]\nlisten = \"http://127.0.0.1:0\"\n"
    );
    let files = [("realmgate.toml", &configuration), ("issuer.cer", &issuer.certificate_pem)];
    generate::write_all(folder.path(), &files.map(|(name, content)| NewFile { name, content, private: false }))?;
    let config = ConfigArg { config: folder.path().join("realmgate.toml") };
    let (reloader, loaded) = config.load(true)?;
    let server = Server::start(&loaded.startup, loaded.config).map_err(CliError::Failed)?;
    let address = |purpose| server.address(purpose).map(ToString::to_string).unwrap_or_default();
    let url = Url::parse(&format!("{}{PATH}", address(ListenerKind::Gateway)))
        .map_err(|cause| CliError::Failed(cause.into()))?;

    let (audience, now) =
        (Audience { principal: SHAREPOINT, host: &url.authority, realm: &realm }.to_string(), clock::now());
    let tokens =
        Tokens::new(&ActorClaims { issuer: issuer_id, app, realm, audience, nbf: now, exp: now + 12 * 3600 }, &issuer)?;
    line(format_args!(
        "The gateway is at {}, before a sample backend at {backend_url}.",
        address(ListenerKind::Gateway)
    ));
    let scenes = [
        ("A client with no token gets the challenge", "an empty Bearer", "", 401),
        ("An app calls for itself", "a token signed with the issuer's key", &tokens.app, 200),
        (
            "The app calls for a user",
            "an unsigned token for EXAMPLE\\jane, around the app's signed one",
            &tokens.user,
            200,
        ),
        (
            "A forgery",
            "a token for EXAMPLE\\admin that names the right certificate, signed with another key",
            &tokens.forged,
            401,
        ),
    ];
    for (number, (title, sent, token, expected)) in scenes.into_iter().enumerate() {
        line(TextStyle::Bold.on(format_args!("\n{}. {title}", number + 1)));
        line(format_args!("   sent      GET {PATH} with {sent}"));
        let status = call(&url, token).map_err(|cause| CliError::Failed(format!("the demo's call failed: {cause}")))?;
        // The record is written when the gateway has finished with the call, so the backend is asked after it.
        let record = audit_record(&folder.path().join("audit.log"), number)?;
        if let Some(hint) = record["hint"].as_str().filter(|_| !token.is_empty()) {
            show("audit log", hint.split_inclusive(". "));
        }
        backend.report();
        if status != expected {
            return Err(CliError::Failed(format!("the gateway answered {status}, where {expected} was due")));
        }
    }
    if !args.stay {
        line("\nNext: `realmgate demo --stay` to try it yourself, or `realmgate init` for your own site.");
        server.drain(|| false);
        return Ok(());
    }
    invite(folder.path(), &url, &address(ListenerKind::Admin), &tokens);
    until_stopped(server, reloader, &signals);
    Ok(())
}

struct Tokens {
    app: String,
    user: String,
    forged: String,
}

impl Tokens {
    fn new(terms: &ActorClaims, issuer: &GeneratedKey) -> Result<Self, CliError> {
        let forger = GeneratedKey::new("Forger")?;
        let make = || {
            let sign = |signer: &GeneratedKey, delegates| {
                terms.sign(&signer.key, Some(issuer.certificate.thumbprint), delegates).ok()
            };
            let for_user = |signer, name| {
                let mut user = User::default();
                user.set(UserClaim::NameId, name).and(user.set(UserClaim::Nii, ACTIVE_DIRECTORY)).ok()?;
                Some(sign(signer, true)?.token_for("", Some(&user)))
            };
            Some(Self {
                app: sign(issuer, false)?.token,
                user: for_user(issuer, "EXAMPLE\\jane")?,
                forged: for_user(&forger, "EXAMPLE\\admin")?,
            })
        };
        make().ok_or_else(|| CliError::Failed("cannot sign the demo's tokens".into()))
    }
}

/// Calls the gateway, prints its decision, and returns the status.
fn call(url: &Url, token: &str) -> Result<u16, String> {
    let response =
        HttpClient::new(&Some(Vec::new())).get(url, &[("Authorization", format!("Bearer {token}").trim_end())])?;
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

/// The record on this line of the audit log, counted from 0. It waits, since the log is written after the reply.
fn audit_record(log: &Path, number: usize) -> Result<Value, CliError> {
    let unreadable =
        |cause: &dyn std::fmt::Display| CliError::Failed(format!("cannot read {}: {cause}", log.display()));
    let start = Instant::now();
    while start.elapsed() < AUDIT_PATIENCE {
        let text = std::fs::read_to_string(log).map_err(|error| unreadable(&error))?;
        if let Some(record) = text.split_inclusive('\n').nth(number).filter(|record| record.ends_with('\n')) {
            return serde_json::from_str(record).map_err(|error| unreadable(&error));
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    Err(unreadable(&"the call's record never came"))
}

/// Prints the lines below each other, with the label before the first.
fn show<'a>(mut label: &str, lines: impl IntoIterator<Item = &'a str>) {
    for text in lines {
        line(format_args!("   {label:9} {}", text.trim_end()));
        label = "";
    }
}

fn invite(folder: &Path, url: &Url, admin: &str, tokens: &Tokens) {
    line(TextStyle::Bold.on("\nTry it from another terminal; Ctrl-C stops."));
    line(format_args!("  curl -i {url}"));
    for (name, token) in [("app", &tokens.app), ("user", &tokens.user), ("forged", &tokens.forged)] {
        let path = folder.join(format!("{name}.token"));
        if crate::system::file::create(&path, token.as_bytes(), 0o600).is_ok() {
            line(format_args!("  curl -i -H \"Authorization: Bearer $(cat {})\" {url}", quoted(&path)));
        }
    }
    let path = |name| quoted(&folder.join(name));
    line(format_args!("  realmgate explain -c {} --url {url} - < {}", path("realmgate.toml"), path("forged.token")));
    line(format_args!(
        "  realmgate status --admin {admin}\nThe admin page is {admin}/ and the audit log {}",
        path("audit.log")
    ));
}

/// A backend that answers with the head of the request that it got, and remembers those of the demo's calls.
struct SampleBackend {
    url: String,
    heads: Receiver<String>,
}

impl SampleBackend {
    fn start() -> std::io::Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0")?;
        let url = format!("http://{}", listener.local_addr()?);
        let (sender, heads) = sync_channel(REMEMBERED_REQUESTS);
        std::thread::Builder::new().spawn(move || {
            for stream in listener.incoming().flatten() {
                let sender = sender.clone();
                let _ = std::thread::Builder::new().spawn(move || echo(stream, &sender));
            }
        })?;
        Ok(Self { url, heads })
    }

    /// Prints what has arrived since the last report.
    fn report(&self) {
        let heads: Vec<_> = self.heads.try_iter().collect();
        if heads.is_empty() {
            show("backend", ["got nothing"]);
        }
        for head in heads {
            let names_the_caller = |header: &&str| {
                ["X-Realmgate-App:", "X-Realmgate-User:", "X-Realmgate-Login:"]
                    .iter()
                    .any(|name| header.starts_with(name))
            };
            let request_line = format!("got {}", head.lines().next().unwrap_or_default());
            show("backend", [request_line.as_str()].into_iter().chain(head.lines().filter(names_the_caller)));
        }
    }
}

fn echo(mut stream: TcpStream, heads: &SyncSender<String>) -> std::io::Result<()> {
    let lines = BufReader::new((&stream).take(1 << 20)).lines().map_while(Result::ok);
    let head: String = lines.take_while(|line| !line.is_empty()).map(|line| line + "\n").collect();
    // The gateway's health checks ask for another path. Under `--stay` nobody asks, and a full channel drops the rest.
    if head.split(' ').nth(1) == Some(PATH) {
        let _ = heads.try_send(head.clone());
    }
    write!(
        stream,
        "HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{head}",
        head.len()
    )?;
    stream.shutdown(std::net::Shutdown::Write)?;
    std::io::copy(&mut stream, &mut std::io::sink()).map(drop)
}
