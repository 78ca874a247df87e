//! `realmgate init`, which writes a first configuration.

use std::path::{Path, PathBuf};

use super::error::{CliError, CliResult};
use super::generate::{self, GeneratedKey};
use super::init_trial;
use super::input::{self, PasswordArg};
use super::new_files::{self, NewFile};
use super::output::{line, shell_quoted};
use crate::config::value::{self, InvalidValue};
use crate::net::address::Address;
use crate::validator::host::HostPattern;
use crate::validator::identity::name::write_realm;
use crate::validator::pki::certificate::leaves;
use crate::validator::pki::key_file::pem;

/// Write a short working configuration, with a new issuer key unless given a certificate
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  realmgate init try\n  realmgate init trial --from farm.json --backend https://10.0.2.11\n  realmgate init --certificate farm.cer --issuer ID --realm REALM --host sp.example.test"
)]
pub(crate) struct InitArgs {
    /// Where to write; created if missing
    #[arg(default_value = ".")]
    dir: PathBuf,
    /// Write a trial from a farm's export, which Export-RealmgateTrust.ps1 makes
    #[arg(long, value_name = "FILE", conflicts_with_all = ["certificate", "password_file", "issuer", "realm", "host"])]
    from: Option<PathBuf>,
    /// Trust this certificate, and make no key
    #[arg(long, value_name = "FILE")]
    certificate: Option<PathBuf>,
    #[command(flatten)]
    password: PasswordArg,
    /// The issuer's id [default: a new one]
    #[arg(long, value_name = "ID", value_parser = value::whole(value::id))]
    issuer: Option<String>,
    /// The farm's realm; write exact:NAME if it has capitals [default: a new one]
    #[arg(long, value_parser = value::whole(value::realm))]
    realm: Option<String>,
    /// The site's public host name
    #[arg(long, default_value = "localhost", value_parser = value::host)]
    host: HostPattern,
    /// The server behind the gateway
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:9000", value_parser = backend)]
    backend: Address,
}

fn backend(raw: &str) -> Result<Address, InvalidValue> {
    Address::parse(raw, Path::new("")).map_err(|cause| InvalidValue::new(cause.to_string(), "write http://host:port"))
}

pub(super) fn run(args: InitArgs) -> CliResult {
    if let Some(export) = &args.from {
        return init_trial::run(export, &args.dir, &args.backend);
    }
    let realm = args.realm.as_deref().map_or_else(generate::id, write_realm);
    let issuer = args.issuer.unwrap_or_else(generate::id);
    let (certificate, key) = match &args.certificate {
        Some(path) => (certificates_as_pem(path, &args.password)?, None),
        None => {
            let generated = GeneratedKey::new("Realmgate issuer")?;
            (generated.certificate_pem, Some(generated.key_pem))
        }
    };
    // A certificate that is already in its place stays as it is.
    let destination = args.dir.join("issuer.cer").canonicalize().ok();
    let is_in_place =
        destination.is_some() && destination == args.certificate.as_ref().and_then(|path| path.canonicalize().ok());
    let host = &args.host;
    // A JSON string is a TOML string too.
    let backend = serde_json::Value::from(args.backend.to_string());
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
    let mut files = Vec::new();
    if let Some(key) = &key {
        files.push(NewFile::private("issuer.key", key));
    }
    if !is_in_place {
        files.push(NewFile::public("issuer.cer", &certificate));
    }
    files.push(NewFile::public("realmgate.toml", &configuration));
    new_files::write_all(&args.dir, &files)?;

    let path = |name: &str| shell_quoted(&args.dir.join(name));
    for file in &files {
        line(format_args!("Wrote {}", path(file.name)));
    }
    line(format_args!(
        "\nStart the gateway in front of {}:\n  realmgate serve -c {}",
        args.backend,
        path("realmgate.toml")
    ));
    if key.is_some() {
        let host = host.example();
        let key = path("issuer.key");
        let certificate = path("issuer.cer");
        line(format_args!(
            "Then call it:\n  TOKEN=$(realmgate mint --key {key} --certificate {certificate} \\\n    --issuer {issuer} --app {issuer} \\\n    \
             --realm {realm} --host {host} --user jane@example.test)\n  \
             curl -H \"Authorization: Bearer $TOKEN\" -H 'Host: {host}' http://127.0.0.1:8080/_api/web"
        ));
    }
    Ok(())
}

/// Returns a file's certificates in PEM. A PFX's private key is not copied, since the gateway does not need it.
fn certificates_as_pem(path: &Path, password: &PasswordArg) -> Result<String, CliError> {
    let file = input::certificates(path, password.read()?.as_deref().map(String::as_str))?;
    crate::config::key_files::token_keys(&file).map_err(|problem| input::invalid_file(path, problem))?;
    Ok(leaves(&file.certificates).iter().map(|certificate| pem("CERTIFICATE", &certificate.der)).collect())
}
