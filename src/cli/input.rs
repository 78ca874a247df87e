//! What commands read: the configuration, key files, tokens and secrets.

use std::io::Read;
use std::path::{Path, PathBuf};

use super::{CliError, output};
use crate::app::config::LoadedConfig;
use crate::app::reload::Reloader;
use crate::config::files::Content;
use crate::config::key_files;
use crate::config::report::Severity;
use crate::config::value::InvalidValue;
use crate::net::http_client::HttpClient;
use crate::net::tls::TrustRoots;
use crate::validator::pki::certificate::{Certificate, leaves};
use crate::validator::pki::key::PrivateKey;
use crate::validator::pki::key_file::{KeyFile, KeyFileError};
use crate::validator::text;

#[derive(clap::Args)]
pub(crate) struct ConfigArg {
    /// The configuration file
    #[arg(short, long, value_name = "FILE", default_value = "realmgate.toml")]
    pub(crate) config: PathBuf,
}

impl ConfigArg {
    /// Prints every error, and with `warn` the warnings too.
    pub(crate) fn load(&self, warn: bool) -> Result<(Reloader, LoadedConfig), CliError> {
        let (started, problems) = Reloader::start(&self.config);
        problems.iter().filter(|problem| warn || problem.severity == Severity::Error).for_each(output::note);
        started.ok_or(CliError::Usage(String::new()))
    }
}

#[derive(clap::Args)]
pub(crate) struct CaArg {
    /// Trust this authority's certificate for HTTPS, in place of the system's
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
}

impl CaArg {
    pub(crate) fn authorities(&self) -> Result<TrustRoots, CliError> {
        let read =
            |path: &PathBuf| key_files::authorities_in(certificates(path, None)?).map_err(|flaw| flawed(path, flaw));
        self.ca.as_ref().map(read).transpose()
    }

    pub(crate) fn client(&self) -> Result<HttpClient, CliError> {
        Ok(HttpClient::new(&self.authorities()?))
    }
}

/// A password is never an argument, where every user of the machine could read it.
#[derive(clap::Args)]
pub(crate) struct PasswordArg {
    /// A file with the key file's password [default: $REALMGATE_KEY_PASSWORD]
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
}

impl PasswordArg {
    pub(crate) fn read(&self) -> Result<Option<String>, CliError> {
        secret(self.password_file.as_deref(), "REALMGATE_KEY_PASSWORD")
    }
}

/// From a file, or else from the environment.
pub(crate) fn secret(file: Option<&Path>, variable: &str) -> Result<Option<String>, CliError> {
    let Some(path) = file else { return Ok(std::env::var(variable).ok().filter(|value| !value.is_empty())) };
    let text = if path == Path::new("-") { Some(stdin()?) } else { text::decode(&bytes(path)?) };
    let text = text.ok_or_else(|| flawed(path, InvalidValue::new("is not text", "save it as UTF-8")))?;
    Ok(Some(text.trim_end_matches(['\r', '\n']).into()))
}

pub(crate) fn flawed(path: &Path, flaw: InvalidValue) -> CliError {
    CliError::Usage(format!("{} {}; {}", path.display(), flaw.cause, flaw.remedy))
}

pub(crate) fn bytes(path: &Path) -> Result<std::sync::Arc<[u8]>, CliError> {
    match Content::read(path) {
        Content::Bytes(bytes) => Ok(bytes),
        Content::Missing => Err(flawed(path, InvalidValue::new("does not exist", "correct the path"))),
        Content::Unreadable(cause) => {
            Err(flawed(path, InvalidValue::new(format!("cannot be read: {cause}"), "name a file that you may read")))
        }
    }
}

fn key_file(path: &Path, password: Option<&str>) -> Result<KeyFile, CliError> {
    KeyFile::read(&bytes(path)?, password).map_err(|error| {
        let remedy = match error {
            KeyFileError::NeedsPassword | KeyFileError::WrongPassword => {
                "give its password in REALMGATE_KEY_PASSWORD, or with --password-file"
            }
            _ => error.remedy(),
        };
        flawed(path, InvalidValue::new(error.to_string(), remedy))
    })
}

pub(crate) fn certificates(path: &Path, password: Option<&str>) -> Result<KeyFile, CliError> {
    let file = key_file(path, password)?;
    key_files::has_certificates(&file).map(|()| file).map_err(|flaw| flawed(path, flaw))
}

/// A signing key, and its certificate if one was named or came in the same file.
pub(crate) fn signing_key(
    key: &Path,
    certificate: Option<&Path>,
    password: Option<&str>,
) -> Result<(PrivateKey, Option<Certificate>), CliError> {
    let own = key_file(key, password)?;
    let private = key_files::signing_key(&own).map_err(|flaw| flawed(key, flaw))?;
    let named = certificate.map(|path| certificates(path, password)).transpose()?;
    let all = &named.as_ref().unwrap_or(&own).certificates;
    match (key_files::certificate_of(&private, leaves(all)), certificate) {
        (None, Some(path)) => Err(flawed(
            key,
            InvalidValue::new(
                format!("does not match the certificate in {}", path.display()),
                "name the key that this certificate was made for",
            ),
        )),
        (found, _) => Ok((private, found.cloned())),
    }
}

pub(crate) fn stdin() -> Result<String, CliError> {
    let mut bytes = Vec::new();
    std::io::stdin()
        .take(4 << 20)
        .read_to_end(&mut bytes)
        .map_err(|error| CliError::Usage(format!("cannot read stdin: {error}")))?;
    Ok(text::decode(&bytes).unwrap_or_else(|| String::from_utf8_lossy(&bytes).into()))
}

/// The argument itself, or stdin for `-`.
pub(crate) fn pasted(argument: String) -> Result<String, CliError> {
    if argument == "-" { stdin() } else { Ok(argument) }
}
