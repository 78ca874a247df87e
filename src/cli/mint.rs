//! `realmgate mint`, which signs a high-trust token.

use std::path::PathBuf;
use std::time::Duration;

use super::error::{CliError, CliResult};
use super::input::{self, PasswordArg};
use super::output::line;
use crate::config::quantity;
use crate::config::value::{self, InvalidValue};
use crate::system::clock;
use crate::validator::identity::name::Audience;
use crate::validator::identity::user::{User, UserClaim};
use crate::validator::token::mint::{ActorClaims, ActorUse, user_info, with_both_ids};

/// Print a high-trust token: for the app alone, or for a user
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  realmgate mint --key issuer.pfx --issuer ID --app ID --realm REALM \\\n    --host sp.example.test --user 'EXAMPLE\\jane' --nii urn:office:idp:activedirectory"
)]
pub(crate) struct MintArgs {
    /// The issuer's private key: PEM, DER or PFX
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// Its certificate, for the token's x5t [default: the one in the key's file, if any]
    #[arg(long, value_name = "FILE")]
    certificate: Option<PathBuf>,
    #[command(flatten)]
    password: PasswordArg,
    /// The issuer's id
    #[arg(long, value_name = "ID", value_parser = value::whole(value::id))]
    issuer: String,
    /// The app's client id
    #[arg(long, value_name = "ID", value_parser = value::whole(value::id))]
    app: String,
    /// The farm's realm; write exact:NAME if it has capitals
    #[arg(long, value_parser = value::whole(value::realm))]
    realm: String,
    /// The site's host, with its port unless that is 80 or 443
    #[arg(long, value_parser = input::host)]
    host: String,
    /// sharepoint, exchange, lync or an id
    #[arg(long, default_value = "sharepoint", value_parser = value::whole(value::principal))]
    principal: String,
    /// The user's nameid: a SID, an account or a name
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// The user's provider, such as urn:office:idp:activedirectory
    #[arg(long)]
    nii: Option<String>,
    /// The user's principal name
    #[arg(long)]
    upn: Option<String>,
    /// The user's mail address
    #[arg(long)]
    smtp: Option<String>,
    /// The user's SIP address
    #[arg(long)]
    sip: Option<String>,
    /// Serialized user information, with typ, idk and idp
    #[arg(long, value_name = "JSON", conflicts_with = "user")]
    user_info: Option<String>,
    /// How long the token lives, such as 600, 10m or 12h
    #[arg(long, default_value = "10m", value_parser = lifetime)]
    lifetime: Duration,
}

/// Parses a duration, in which a bare number means seconds.
fn lifetime(raw: &str) -> Result<Duration, InvalidValue> {
    quantity::timeout(raw).or_else(|error| quantity::timeout(&format!("{raw}s")).map_err(|_| error))
}

pub(super) fn run(args: MintArgs) -> CliResult {
    let user = user(&args)?;
    let password = args.password.read()?;
    let issuer_key =
        input::signing_key(&args.key, args.certificate.as_deref(), password.as_deref().map(String::as_str))?;
    let audience = Audience { principal: &args.principal, host: &args.host, realm: &args.realm }.to_string();
    let now = clock::now();
    let claims = ActorClaims {
        issuer: args.issuer,
        app: args.app,
        realm: args.realm,
        audience,
        nbf: now,
        exp: now + quantity::seconds(args.lifetime),
    };
    let signed = claims.sign(&issuer_key.key, issuer_key.thumbprint(), ActorUse::for_user(user.as_ref()));
    let signed = signed.map_err(|_| CliError::failed("the key could not sign"))?;
    line(signed.token_for("", user.as_ref()));
    Ok(())
}

/// Returns the user whom the flags describe, or `None` for an app-only token.
fn user(args: &MintArgs) -> Result<Option<User>, CliError> {
    let serialized = args.user_info.as_deref().map(user_info).transpose();
    let mut user = serialized.map_err(|cause| CliError::usage(format!("--user-info is malformed: {cause}")))?.flatten();
    let flags = [
        ("--user", UserClaim::NameId, &args.user),
        ("--nii", UserClaim::Nii, &args.nii),
        ("--upn", UserClaim::Upn, &args.upn),
        ("--smtp", UserClaim::Smtp, &args.smtp),
        ("--sip", UserClaim::Sip, &args.sip),
    ];
    for (flag, claim, value) in flags {
        let Some(value) = value else { continue };
        // An unset shell variable must not turn a user's token into an app-only one.
        if value.is_empty() || user.get_or_insert_default().set(claim, value).is_err() {
            return Err(CliError::usage(format!(
                "{flag} is empty, or has a control character or white space at one end"
            )));
        }
    }
    match user {
        Some(user) if user.name().is_none() => {
            Err(CliError::usage("--nii needs a user: add --user, --upn, --smtp or --sip"))
        }
        user => Ok(user.map(with_both_ids)),
    }
}
