//! `realmgate broker token`, which gets an access token with the stored sign-in.

use super::state::StateArg;
use crate::broker::client::requests::{AccessTokenRequest, BrokerClient};
use crate::cli::error::{CliError, CliResult};
use crate::cli::output::{escape_error, line, note};
use crate::config::value;
use crate::net::http_client::HttpClient;
use crate::oauth::client_error::OAuthClientError;
use crate::oauth::error::OAuthCode;
use crate::system::{clock, random};

/// Print an access token for the user who is signed in, and renew the sign-in when it is due
#[derive(clap::Args)]
pub(crate) struct BrokerTokenArgs {
    /// What the token is for
    #[arg(long, value_name = "URI")]
    resource: String,
    /// The app that will use it
    #[arg(long, value_name = "ID", value_parser = value::whole(value::id))]
    client: String,
    /// A scope to ask for; may be repeated [default: all that the resource lists]
    #[arg(long)]
    scope: Vec<String>,
    #[command(flatten)]
    state: StateArg,
}

/// Why the stored sign-in gave no token.
#[derive(Debug, thiserror::Error)]
enum SessionError {
    #[error("nobody is signed in; run `realmgate broker login`")]
    NotSignedIn,
    #[error("the sign-in has expired; run `realmgate broker login`")]
    Expired,
    #[error("the state file is damaged; run `realmgate broker login`")]
    Damaged,
    #[error("{}; run `realmgate broker login`", escape_error(.0))]
    NotAccepted(#[source] OAuthClientError),
    #[error("{}", escape_error(.0))]
    Other(#[source] OAuthClientError),
}

impl From<OAuthClientError> for SessionError {
    fn from(error: OAuthClientError) -> Self {
        let has_ended = error.has_code(OAuthCode::InvalidGrant) || error.has_code(OAuthCode::InteractionRequired);
        if has_ended { Self::NotAccepted(error) } else { Self::Other(error) }
    }
}

impl From<SessionError> for CliError {
    fn from(error: SessionError) -> Self {
        if matches!(error, SessionError::Damaged) { Self::usage(error) } else { Self::failed(error) }
    }
}

pub(super) fn run(args: &BrokerTokenArgs) -> CliResult {
    let file = args.state.file()?;
    let mut stored = file.read()?.ok_or(SessionError::NotSignedIn)?;
    let now = clock::now();
    if now >= stored.expires {
        return Err(SessionError::Expired.into());
    }
    let session = stored.session(now).ok_or(SessionError::Damaged)?;
    let issuer = value::secure_url(&stored.issuer).map_err(|_| SessionError::Damaged)?;
    let client = BrokerClient { http: HttpClient::new(&stored.trust_roots()), issuer };
    let request = AccessTokenRequest {
        client: &args.client,
        resource: &args.resource,
        scopes: &args.scope,
        renew: now >= stored.renew_at,
    };
    let ctx = random::bytes::<24>()?;
    let response = client.access_token(&session, &request, &ctx, now).map_err(SessionError::from)?;
    if let Some(prt) = &response.renewed_prt {
        stored.set_prt(prt, now);
        // The old refresh token still works, so the caller gets its token either way.
        if let Err(error) = file.renew(&session.prt, &stored) {
            note(format_args!("warning: the renewal is not saved: {error}"));
        }
    }
    line(response.access_token);
    Ok(())
}
