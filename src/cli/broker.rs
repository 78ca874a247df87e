//! `realmgate broker`.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use argon2::{Argon2, PasswordHasher};

use super::broker_state::{BrokerState, StateArg, VERSION};
use super::generate::{self, NewFile, no_randomness};
use super::input::{self, CaArg, PasswordArg};
use super::output::{escape_for_terminal, line, note};
use super::{CliError, CliResult, keygen};
use crate::broker::client::{AccessTokenRequest, BrokerClient, DeviceKeys, RefreshToken, SignedIn, UserCredential};
use crate::broker::session_key::SessionKey;
use crate::config::value;
use crate::net::address::Url;
use crate::net::http_client::HttpClient;
use crate::system::{clock, random};
use crate::validator::encoding::{base64, from_any_base64};
use crate::validator::token::time::format_duration;

/// Sign in through a device broker and get tokens, or make what a broker needs
#[derive(clap::Subcommand)]
pub(crate) enum BrokerCommand {
    Login(LoginArgs),
    Token(TokenArgs),
    /// Print the Argon2 hash of a password from a prompt or stdin, for the directory file
    HashPassword,
    /// Make a device's keys: device.key, device.cer, transport.key and transport.cer
    Device {
        /// Where to write them; created if missing
        dir: PathBuf,
    },
    /// Write a new sealing key
    SealingKey {
        /// It is never overwritten
        file: PathBuf,
    },
}

/// Sign a user in on this device. The password comes from a prompt or stdin
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  realmgate broker login --issuer https://login.example.test/adfs --device laptop --user jane@example.test"
)]
pub(crate) struct LoginArgs {
    /// The broker's issuer URL
    #[arg(long, value_name = "URL", value_parser = value::private_url)]
    issuer: Url,
    /// The user's principal name
    #[arg(long, value_name = "UPN")]
    user: String,
    /// A folder that `broker device` wrote
    #[arg(long, value_name = "DIR", required_unless_present = "key", conflicts_with_all = ["key", "certificate", "transport_key"])]
    device: Option<PathBuf>,
    /// The device's private key, in place of --device
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// The device's certificate [default: the one in the key's file]
    #[arg(long, value_name = "FILE")]
    certificate: Option<PathBuf>,
    /// The device's private transport key [default: --key]
    #[arg(long, value_name = "FILE")]
    transport_key: Option<PathBuf>,
    /// The user's private key, in place of a password
    #[arg(long, value_name = "FILE")]
    user_key: Option<PathBuf>,
    #[command(flatten)]
    key_password: PasswordArg,
    #[command(flatten)]
    ca: CaArg,
    #[command(flatten)]
    state: StateArg,
}

/// Print an access token for the user who is signed in, and renew the sign-in when it is due
#[derive(clap::Args)]
pub(crate) struct TokenArgs {
    /// What the token is for
    #[arg(long, value_name = "URI")]
    resource: String,
    /// The app that will use it
    #[arg(long, value_name = "ID", value_parser = value::id)]
    client: String,
    /// A scope to ask for; may be repeated [default: all that the resource lists]
    #[arg(long)]
    scope: Vec<String>,
    #[command(flatten)]
    state: StateArg,
}

pub(crate) fn run(command: BrokerCommand) -> CliResult {
    match command {
        BrokerCommand::Login(args) => login(&args),
        BrokerCommand::Token(args) => token(&args),
        BrokerCommand::HashPassword => {
            let salt = random::bytes::<16>().ok_or_else(no_randomness)?;
            let hash = Argon2::default().hash_password_with_salt(password("New password: ")?.as_bytes(), &salt);
            hash.map(line).map_err(|error| CliError::Failed(format!("cannot hash the password: {error}")))
        }
        BrokerCommand::Device { dir } => {
            keygen::write_pairs(&dir, &["device", "transport"])?;
            let [certificate, transport] =
                ["device.cer", "transport.cer"].map(|name| serde_json::Value::from(dir.join(name).to_string_lossy()));
            note(format_args!(
                "\nAdd it to the directory file:\n\n[[device]]\ncertificate = {certificate}\ntransport_key = {transport}"
            ));
            Ok(())
        }
        BrokerCommand::SealingKey { file } => {
            let content = base64(random::bytes::<32>().ok_or_else(no_randomness)?) + "\n";
            let name = file
                .file_name()
                .and_then(|name| name.to_str())
                .ok_or_else(|| CliError::Usage("FILE must end in a file's name".into()))?;
            generate::write_all(
                file.parent().unwrap_or(Path::new("")),
                &[NewFile { name, content: &content, private: true }],
            )?;
            line(format_args!("Wrote {}", file.display()));
            Ok(())
        }
    }
}

fn password(prompt: &str) -> Result<String, CliError> {
    let typed = match std::io::stdin().is_terminal() {
        true => rpassword::prompt_password(prompt)
            .map_err(|error| CliError::Usage(format!("cannot read the password: {error}")))?,
        false => input::stdin()?.lines().next().unwrap_or_default().into(),
    };
    if typed.is_empty() { Err(CliError::Usage("the password is empty".into())) } else { Ok(typed) }
}

fn device_keys(args: &LoginArgs, password: Option<&str>) -> Result<DeviceKeys, CliError> {
    let path = |own: &Option<PathBuf>, name: &str| own.clone().or_else(|| Some(args.device.as_ref()?.join(name)));
    let (key, certificate) = (path(&args.key, "device.key").unwrap_or_default(), path(&args.certificate, "device.cer"));
    let (key, certificate) = input::signing_key(&key, certificate.as_deref(), password)?;
    let certificate = certificate
        .ok_or_else(|| CliError::Usage("the device's key has no certificate beside it; add --certificate".into()))?;
    let transport_key =
        path(&args.transport_key, "transport.key").map(|path| input::signing_key(&path, None, password)).transpose()?;
    Ok(DeviceKeys { key, certificate, transport_key: transport_key.map(|(key, _)| key) })
}

fn login(args: &LoginArgs) -> CliResult {
    let key_password = args.key_password.read()?;
    let (device, authorities) = (device_keys(args, key_password.as_deref())?, args.ca.authorities()?);
    let file = args.state.file()?;
    // Before a password is asked for. The lock is not held while someone types.
    file.lock()?;
    file.read()?;
    let proof = match &args.user_key {
        Some(path) => UserCredential::Key(Box::new(input::signing_key(path, None, key_password.as_deref())?.0)),
        None => UserCredential::Password(password(&format!("Password for {}: ", args.user))?),
    };
    let (client, now) =
        (BrokerClient { http: HttpClient::new(&authorities), issuer: args.issuer.clone() }, clock::now());
    let SignedIn { prt, session_key, kdf2 } = client.sign_in(&device, &args.user, &proof, now).map_err(|refused| {
        // The server tells only its audit log which it was.
        let advice = match refused.code.as_deref() {
            Some("invalid_grant") => {
                "; check the user's name and password or key, and that this device is in the directory"
            }
            _ => "",
        };
        CliError::Failed(format!("{}{advice}", escape_for_terminal(&refused.text)))
    })?;
    file.lock()?.write(&BrokerState {
        version: VERSION,
        issuer: args.issuer.to_string(),
        user: args.user.clone(),
        authorities: authorities.map(|all| all.iter().map(base64).collect()),
        refresh_token: prt.token,
        session_key: base64(session_key.0),
        kdf2,
        renew_at: renew_at(now, prt.life),
        expires: now + prt.life,
    })?;
    line(format_args!(
        "{} is signed in for {}; `realmgate broker token` renews that.",
        args.user,
        format_duration(prt.life)
    ));
    Ok(())
}

/// Early, so that a laptop that is then shut for days has nearly the whole life left.
fn renew_at(now: i64, life: i64) -> i64 {
    now + (life / 2).min(4 * 3600)
}

fn token(args: &TokenArgs) -> CliResult {
    const AGAIN: &str = "run `realmgate broker login`";
    let file = args.state.file()?;
    let (mut state, now) =
        (file.read()?.ok_or_else(|| CliError::Failed(format!("nobody is signed in; {AGAIN}")))?, clock::now());
    if now >= state.expires {
        return Err(CliError::Failed(format!("the sign-in has expired; {AGAIN}")));
    }
    let damaged = || CliError::Usage(format!("the state file is damaged; {AGAIN}"));
    let session_key = from_any_base64(&state.session_key)
        .and_then(|bytes| bytes.try_into().ok())
        .map(SessionKey)
        .ok_or_else(damaged)?;
    let authorities =
        state.authorities.as_ref().map(|all| all.iter().filter_map(|text| from_any_base64(text)).collect());
    let client = BrokerClient {
        http: HttpClient::new(&authorities),
        issuer: value::private_url(&state.issuer).map_err(|_| damaged())?,
    };
    let signed_in = SignedIn {
        prt: RefreshToken { token: state.refresh_token.clone(), life: state.expires - now },
        session_key,
        kdf2: state.kdf2,
    };
    let wish = AccessTokenRequest {
        client: &args.client,
        resource: &args.resource,
        scopes: &args.scope,
        renew: now >= state.renew_at,
    };
    let (token, renewed) =
        client.token(&signed_in, &wish, &random::bytes::<24>().ok_or_else(no_randomness)?, now).map_err(|refused| {
            let is_over = matches!(refused.code.as_deref(), Some("invalid_grant" | "interaction_required"));
            CliError::Failed(format!(
                "{}{}",
                escape_for_terminal(&refused.text),
                if is_over { format!("; {AGAIN}") } else { String::new() }
            ))
        })?;
    if let Some(prt) = renewed {
        (state.refresh_token, state.renew_at, state.expires) = (prt.token, renew_at(now, prt.life), now + prt.life);
        // The old refresh token still works, so the caller gets its token either way.
        if let Err(CliError::Failed(cause) | CliError::Usage(cause)) = file.renew(&signed_in.prt.token, &state) {
            note(format_args!("warning: the renewal is not saved: {cause}"));
        }
    }
    line(token);
    Ok(())
}
