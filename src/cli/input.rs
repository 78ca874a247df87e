//! What commands read: the configuration, key files, tokens and secrets.

use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};
use zeroize::Zeroizing;

use super::error::CliError;
use super::output;
use crate::app::config::LoadedConfig;
use crate::app::load::{LoadOutcome, load};
use crate::app::reload::Reloader;
use crate::config::files::{Content, FileBytes, Files};
use crate::config::key_files;
use crate::config::report::{Diagnostic, Severity};
use crate::config::value::InvalidValue;
use crate::net::http_client::HttpClient;
use crate::net::tls::TrustRoots;
use crate::validator::host::Host;
use crate::validator::pki::certificate::{Certificate, Thumbprint, leaves};
use crate::validator::pki::key::PrivateKey;
use crate::validator::pki::key_file::{KeyFile, KeyFileError};
use crate::validator::text;

/// The most that is read from stdin.
const MAX_STDIN_BYTES: u64 = 4 << 20;

/// Why an input cannot be used.
#[derive(Debug, thiserror::Error)]
pub(super) enum InputError {
    #[error("{path} {}; {}", source.cause, source.remedy)]
    File { path: PathBuf, source: InvalidValue },
    #[error("cannot read stdin: {0}")]
    Stdin(#[source] io::Error),
    #[error("cannot read the password: {0}")]
    Prompt(#[source] io::Error),
    #[error("the password is empty")]
    EmptyPassword,
}

impl From<InputError> for CliError {
    fn from(error: InputError) -> Self {
        Self::usage(error)
    }
}

/// Whether a command prints a configuration's warnings.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Warnings {
    Show,
    Hide,
}

#[derive(clap::Args)]
pub(crate) struct ConfigArg {
    /// The configuration file
    #[arg(short, long, value_name = "FILE", default_value = "realmgate.toml")]
    pub(crate) config: PathBuf,
}

impl ConfigArg {
    /// Loads the configuration, and prints its problems.
    pub(super) fn load(&self, warnings: Warnings) -> Result<(Reloader, LoadedConfig), CliError> {
        let (started, diagnostics) = Reloader::start(&self.config);
        print_problems(&diagnostics, warnings);
        started.ok_or(CliError::InvalidConfig)
    }

    /// Loads it as a running gateway does, for which an issuer's deleted file withdraws a key and is no error.
    pub(super) fn load_as_running(&self) -> Result<LoadedConfig, CliError> {
        let files = Files { may_withdraw_any: true, ..Files::beside(&self.config) };
        let LoadOutcome { loaded, problems } = load(&self.config, &Content::read(&self.config), &files);
        print_problems(&problems, Warnings::Hide);
        loaded.ok_or(CliError::InvalidConfig)
    }
}

fn print_problems(problems: &[Diagnostic], warnings: Warnings) {
    let is_shown = |problem: &&Diagnostic| warnings == Warnings::Show || problem.severity == Severity::Error;
    problems.iter().filter(is_shown).for_each(output::note);
}

#[derive(clap::Args)]
pub(crate) struct CaArg {
    /// Trust this CA's certificate for HTTPS, in place of the system's
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
}

impl CaArg {
    pub(super) fn trust_roots(&self) -> Result<TrustRoots, InputError> {
        let Some(path) = &self.ca else { return Ok(None) };
        key_files::authorities_in(certificates(path, None)?).map(Some).map_err(|problem| invalid_file(path, problem))
    }

    pub(super) fn client(&self) -> Result<HttpClient, InputError> {
        Ok(HttpClient::new(&self.trust_roots()?))
    }
}

// A password is never an argument, where every user of the machine could read it.
#[derive(clap::Args)]
pub(crate) struct PasswordArg {
    /// A file with the key file's password [default: $REALMGATE_KEY_PASSWORD]
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
}

impl PasswordArg {
    pub(super) fn read(&self) -> Result<Option<Zeroizing<String>>, InputError> {
        secret(self.password_file.as_deref(), "REALMGATE_KEY_PASSWORD")
    }
}

/// Parses a flag that names a host, perhaps with a port.
pub(super) fn host(raw: &str) -> Result<String, InvalidValue> {
    let host = Host::parse(raw.trim()).map(|host| host.to_string());
    host.ok_or_else(|| {
        InvalidValue::new("is no host name", "write it with no scheme or path, such as sp.example.test:8443")
    })
}

/// Reads a secret from a file, from stdin if the file is `-`, or else from an environment variable.
pub(super) fn secret(file: Option<&Path>, variable: &str) -> Result<Option<Zeroizing<String>>, InputError> {
    let Some(path) = file else {
        return Ok(std::env::var(variable).ok().filter(|value| !value.is_empty()).map(Zeroizing::new));
    };
    let text =
        if path == Path::new("-") { Some(stdin()?) } else { text::decode(&read_file(path)?).map(Zeroizing::new) };
    let text = text.ok_or_else(|| invalid_file(path, InvalidValue::new("is not text", "save it as UTF-8")))?;
    Ok(Some(Zeroizing::new(text::without_line_end(&text).into())))
}

/// Reads a user's password from a prompt, or from the first line of stdin if that is no terminal.
pub(super) fn password(prompt: &str) -> Result<Zeroizing<String>, InputError> {
    let password = Zeroizing::new(if io::stdin().is_terminal() {
        rpassword::prompt_password(prompt).map_err(InputError::Prompt)?
    } else {
        stdin()?.lines().next().unwrap_or("").into()
    });
    if password.is_empty() { Err(InputError::EmptyPassword) } else { Ok(password) }
}

/// Reads all of stdin, which usually holds a secret.
pub(super) fn stdin() -> Result<Zeroizing<String>, InputError> {
    let mut bytes = Zeroizing::new(Vec::new());
    io::stdin().take(MAX_STDIN_BYTES).read_to_end(&mut bytes).map_err(InputError::Stdin)?;
    Ok(Zeroizing::new(text::decode(&bytes).unwrap_or_else(|| String::from_utf8_lossy(&bytes).into())))
}

/// Returns the argument itself, or stdin for `-`.
pub(super) fn argument_or_stdin(argument: &str) -> Result<Zeroizing<String>, InputError> {
    if argument == "-" { stdin() } else { Ok(Zeroizing::new(argument.into())) }
}

pub(super) fn invalid_file(path: &Path, problem: InvalidValue) -> InputError {
    InputError::File { path: path.into(), source: problem }
}

pub(super) fn read_file(path: &Path) -> Result<FileBytes, InputError> {
    let problem = match Content::read(path) {
        Content::Bytes(bytes) => return Ok(bytes),
        Content::Missing => InvalidValue::new("does not exist", "correct the path"),
        Content::Unreadable(cause) => {
            InvalidValue::new(format!("cannot be read: {cause}"), "name a file that you may read")
        }
    };
    Err(invalid_file(path, problem))
}

fn key_file(path: &Path, password: Option<&str>) -> Result<KeyFile, InputError> {
    KeyFile::read(&read_file(path)?, password).map_err(|error| {
        let remedy = match error {
            KeyFileError::NeedsPassword | KeyFileError::WrongPassword => {
                "give its password in REALMGATE_KEY_PASSWORD, or with --password-file"
            }
            _ => error.remedy(),
        };
        invalid_file(path, InvalidValue::new(error.to_string(), remedy))
    })
}

/// Reads a file that holds at least one certificate.
pub(super) fn certificates(path: &Path, password: Option<&str>) -> Result<KeyFile, InputError> {
    let file = key_file(path, password)?;
    key_files::has_certificates(&file).map_err(|problem| invalid_file(path, problem))?;
    Ok(file)
}

/// A private key, and its certificate if one was named or came in the same file.
pub(super) struct LoadedKey {
    pub(super) key: PrivateKey,
    pub(super) certificate: Option<Certificate>,
}

impl LoadedKey {
    pub(super) fn thumbprint(&self) -> Option<Thumbprint> {
        self.certificate.as_ref().map(|certificate| certificate.thumbprint)
    }
}

/// Reads a key to sign with. A certificate file that is named must hold the key's certificate.
pub(super) fn signing_key(
    key_path: &Path,
    certificate_path: Option<&Path>,
    password: Option<&str>,
) -> Result<LoadedKey, InputError> {
    let file = key_file(key_path, password)?;
    let key = key_files::signing_key(&file).map_err(|problem| invalid_file(key_path, problem))?;
    let certificate_file = certificate_path.map(|path| certificates(path, password)).transpose()?.unwrap_or(file);
    let certificate = key_files::certificate_of(&key, leaves(&certificate_file.certificates)).cloned();
    if let Some(path) = certificate_path
        && certificate.is_none()
    {
        let cause = format!("does not match the certificate in {}", path.display());
        return Err(invalid_file(
            key_path,
            InvalidValue::new(cause, "name the key that this certificate was made for"),
        ));
    }
    Ok(LoadedKey { key, certificate })
}
