//! `realmgate broker login`, which signs a user in and stores the sign-in.

use std::path::PathBuf;

use super::state::StateArg;
use crate::broker::client::requests::{BrokerClient, DeviceKeys, UserCredential};
use crate::broker::client::state_file::StoredSignIn;
use crate::cli::error::{CliError, CliResult};
use crate::cli::input::{self, CaArg, PasswordArg};
use crate::cli::output::{escape_error, line};
use crate::config::value;
use crate::net::address::Url;
use crate::net::http_client::HttpClient;
use crate::oauth::client_error::OAuthClientError;
use crate::oauth::error::OAuthCode;
use crate::system::clock;
use crate::validator::token::time::format_duration;

/// Sign a user in on this device. The password comes from a prompt or stdin
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  realmgate broker login --issuer https://login.example.test/adfs --device laptop --user jane@example.test"
)]
pub(crate) struct LoginArgs {
    /// The broker's issuer URL
    #[arg(long, value_name = "URL", value_parser = value::secure_url)]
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

/// Why the broker signed nobody in.
#[derive(Debug, thiserror::Error)]
enum LoginError {
    /// The server tells only its audit log which credential was wrong.
    #[error("{}; check the user's name and password or key, and that this device is in the directory", escape_error(.0))]
    NotAccepted(#[source] OAuthClientError),
    #[error("{}", escape_error(.0))]
    Other(#[source] OAuthClientError),
}

impl From<OAuthClientError> for LoginError {
    fn from(error: OAuthClientError) -> Self {
        if error.has_code(OAuthCode::InvalidGrant) { Self::NotAccepted(error) } else { Self::Other(error) }
    }
}

pub(super) fn run(args: &LoginArgs) -> CliResult {
    let key_password = args.key_password.read()?;
    let key_password = key_password.as_deref().map(String::as_str);
    let device = device_keys(args, key_password)?;
    let roots = args.ca.trust_roots()?;
    let file = args.state.file()?;
    // A state file that cannot be used is reported before a password is asked for. Nobody types under the lock.
    drop(file.lock()?);
    file.read()?;
    let credential = match &args.user_key {
        Some(path) => UserCredential::Key(Box::new(input::signing_key(path, None, key_password)?.key)),
        None => UserCredential::Password(input::password(&format!("Password for {}: ", args.user))?),
    };

    let client = BrokerClient { http: HttpClient::new(&roots), issuer: args.issuer.clone() };
    let now = clock::now();
    let session = client.sign_in(&device, &args.user, &credential, now);
    let session = session.map_err(|error| CliError::failed(LoginError::from(error)))?;
    file.lock()?.write(&StoredSignIn::new(&args.issuer, &args.user, &roots, &session, now))?;
    let lifetime = format_duration(session.prt.lifetime);
    line(format_args!("{} is signed in for {lifetime}; `realmgate broker token` renews that.", args.user));
    Ok(())
}

/// Reads the device's keys from the files that are named, or else from the folder that is.
fn device_keys(args: &LoginArgs, password: Option<&str>) -> Result<DeviceKeys, CliError> {
    let path = |flag: &Option<PathBuf>, name: &str| flag.clone().or_else(|| Some(args.device.as_ref()?.join(name)));
    let key_path = path(&args.key, "device.key").ok_or_else(|| CliError::usage("add --device or --key"))?;
    let device = input::signing_key(&key_path, path(&args.certificate, "device.cer").as_deref(), password)?;
    let Some(certificate) = device.certificate else {
        return Err(CliError::usage("the device's key has no certificate beside it; add --certificate"));
    };
    let transport_key = match path(&args.transport_key, "transport.key") {
        Some(path) => Some(input::signing_key(&path, None, password)?.key),
        None => None,
    };
    Ok(DeviceKeys { key: device.key, certificate, transport_key })
}
