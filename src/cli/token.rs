//! `realmgate token`, which gets an app token from a token service.

use std::path::PathBuf;

use super::error::{CliError, CliResult};
use super::input::{self, CaArg, PasswordArg};
use super::output::{escape_error, line};
use crate::config::value;
use crate::net::address::Url;
use crate::oauth::client_error::OAuthClientError;
use crate::oauth::token_client::{ClientAuth, TokenRequest};
use crate::system::clock;
use crate::validator::identity::name::Audience;

/// Get a token from a token service, by a secret or by a key, and print it
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  realmgate token --url https://sts.example.test --client ID --realm REALM \\\n    --host sp.example.test --secret-file client.secret"
)]
pub(crate) struct TokenArgs {
    /// The service's base address, or its token endpoint
    #[arg(long, value_parser = value::secure_url)]
    url: Url,
    /// The client's id
    #[arg(long, value_name = "ID", value_parser = value::whole(value::id))]
    client: String,
    /// The service's realm; write exact:NAME if it has capitals
    #[arg(long, value_parser = value::whole(value::realm))]
    realm: String,
    /// The site that the token is for
    #[arg(long, value_parser = input::host, required_unless_present = "resource")]
    host: Option<String>,
    /// The site's product: sharepoint, exchange, lync or an id
    #[arg(long, default_value = "sharepoint", value_parser = value::whole(value::principal))]
    principal: String,
    /// Any other resource, as the service lists it
    #[arg(long, value_name = "URI", conflicts_with_all = ["host", "principal"])]
    resource: Option<String>,
    /// A file with the client's secret on its first line; - reads stdin [default: $REALMGATE_CLIENT_SECRET]
    #[arg(long, value_name = "FILE", conflicts_with = "key")]
    secret_file: Option<PathBuf>,
    /// The client's private key, to sign an assertion in place of a secret
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// The key's certificate
    #[arg(long, value_name = "FILE", requires = "key")]
    certificate: Option<PathBuf>,
    #[command(flatten)]
    password: PasswordArg,
    /// The service's id, for the assertion [default: that of ACS, or else the one in its metadata]
    #[arg(long, value_name = "ID", value_parser = value::whole(value::id))]
    service_id: Option<String>,
    #[command(flatten)]
    ca: CaArg,
}

/// The token service gave no token.
#[derive(Debug, thiserror::Error)]
#[error("{}", escape_error(.0))]
struct TokenNotIssued(#[source] OAuthClientError);

pub(super) fn run(args: TokenArgs) -> CliResult {
    let client_key = match &args.key {
        Some(path) => {
            let password = args.password.read()?;
            Some(input::signing_key(path, args.certificate.as_deref(), password.as_deref().map(String::as_str))?)
        }
        None => None,
    };
    let secret = input::secret(args.secret_file.as_deref(), "REALMGATE_CLIENT_SECRET")?;
    // What `realmgate secret` prints has the hash on a second line.
    let secret = secret.as_deref().and_then(|text| text.trim().lines().next()).map(str::trim);
    let auth = if let Some(client_key) = &client_key {
        ClientAuth::Key(&client_key.key, client_key.thumbprint())
    } else if let Some(secret) = secret {
        ClientAuth::Secret(secret)
    } else {
        return Err(CliError::usage(
            "the client has no proof; set REALMGATE_CLIENT_SECRET, or use --secret-file or --key",
        ));
    };
    let site = |host| Audience { principal: &args.principal, host, realm: &args.realm }.to_string();
    let resource = args.resource.clone().or_else(|| args.host.as_deref().map(site));
    let request = TokenRequest {
        url: &args.url,
        service_id: args.service_id.as_deref(),
        client: &args.client,
        realm: &args.realm,
        resource: &resource.ok_or_else(|| CliError::usage("add --host or --resource"))?,
        auth,
    };
    let token =
        request.send(&args.ca.client()?, clock::now()).map_err(|error| CliError::failed(TokenNotIssued(error)))?;
    line(token.access_token);
    Ok(())
}
