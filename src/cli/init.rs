//! `realmgate init`.

use std::path::{Path, PathBuf};

use super::generate::{self, GeneratedKey, NewFile};
use super::input::{self, PasswordArg};
use super::output::line;
use super::{CliError, CliResult};
use crate::config::value::{self, InvalidValue};
use crate::net::address::Address;
use crate::validator::host::HostPattern;
use crate::validator::pki::certificate::leaves;
use crate::validator::pki::key_file::pem;

/// Write a short working configuration, with a new issuer key unless given a certificate
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  realmgate init try\n  realmgate init --certificate farm.cer --issuer ID --realm REALM --host sp.example.test"
)]
pub(crate) struct InitArgs {
    /// Where to write; created if missing
    #[arg(default_value = ".")]
    dir: PathBuf,
    /// Trust this certificate, and make no key
    #[arg(long, value_name = "FILE")]
    certificate: Option<PathBuf>,
    #[command(flatten)]
    password: PasswordArg,
    /// The issuer's id [default: a new one]
    #[arg(long, value_name = "ID", value_parser = value::id)]
    issuer: Option<String>,
    /// The farm's realm [default: a new one]
    #[arg(long, value_parser = value::id)]
    realm: Option<String>,
    /// The site's public host name
    #[arg(long, default_value = "localhost", value_parser = value::host)]
    host: HostPattern,
    /// The server behind the gateway
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:9000", value_parser = backend)]
    backend: Address,
}

fn backend(typed: &str) -> Result<Address, InvalidValue> {
    Address::parse(typed, Path::new("")).map_err(|cause| InvalidValue::new(cause, "write http://host:port"))
}

pub(crate) fn run(args: InitArgs) -> CliResult {
    let (realm, issuer) = (args.realm.unwrap_or_else(generate::id), args.issuer.unwrap_or_else(generate::id));
    let (certificate, key) = match &args.certificate {
        Some(path) => (public_part(path, &args.password)?, None),
        None => GeneratedKey::new("Realmgate issuer").map(|fresh| (fresh.certificate_pem, Some(fresh.key_pem)))?,
    };
    // A certificate that is already in its place stays as it is.
    let place = args.dir.join("issuer.cer").canonicalize().ok();
    let is_in_place = place.is_some() && place == args.certificate.as_ref().and_then(|path| path.canonicalize().ok());
    let (host, backend) = (&args.host, serde_json::Value::from(args.backend.to_string()));
    let configuration = format!(
        r#"realm  = "{realm}"
listen = "http://127.0.0.1:8080"

[[site]]
hosts   = ["{host}"]
backend = {backend}

[[issuer]]
id           = "{issuer}"
certificates = ["issuer.cer"]
# It vouches only for the app with its own id. For others, list them: apps = ["..."]

[admin]
listen = "http://127.0.0.1:9090"
"#
    );
    let files = [
        key.as_deref().map(|content| NewFile { name: "issuer.key", content, private: true }),
        (!is_in_place).then_some(NewFile { name: "issuer.cer", content: &certificate, private: false }),
        Some(NewFile { name: "realmgate.toml", content: &configuration, private: false }),
    ];
    let files: Vec<_> = files.into_iter().flatten().collect();
    generate::write_all(&args.dir, &files)?;

    let path = |name: &str| quoted(&args.dir.join(name));
    files.iter().for_each(|file| line(format_args!("Wrote {}", path(file.name))));
    line(format_args!(
        "\nStart the gateway in front of {}:\n  realmgate serve -c {}",
        args.backend,
        path("realmgate.toml")
    ));
    if key.is_some() {
        let (host, key, certificate) = (host.example(), path("issuer.key"), path("issuer.cer"));
        line(format_args!(
            "Then call it:\n  TOKEN=$(realmgate mint --key {key} --certificate {certificate} \\\n    --issuer {issuer} --app {issuer} \\\n    \
             --realm {realm} --host {host} --user jane@example.test)\n  \
             curl -H \"Authorization: Bearer $TOKEN\" -H 'Host: {host}' http://127.0.0.1:8080/_api/web"
        ));
    }
    Ok(())
}

/// A PFX's private key is not copied: the gateway needs only the certificate.
fn public_part(path: &Path, password: &PasswordArg) -> Result<String, CliError> {
    let file = input::certificates(path, password.read()?.as_deref())?;
    crate::config::key_files::token_keys(&file).map_err(|flaw| input::flawed(path, flaw))?;
    Ok(leaves(&file.certificates).iter().map(|certificate| pem("CERTIFICATE", &certificate.der)).collect())
}

/// For a shell.
pub(crate) fn quoted(path: &Path) -> String {
    let text = path.strip_prefix(".").unwrap_or(path).display().to_string();
    match text.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c)) {
        true => text,
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
