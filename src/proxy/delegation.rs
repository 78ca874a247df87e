//! A user's Kerberos login on a backend connection: when a request needs a token, and what its response must show.

use super::challenges::remove_windows_challenges;
use super::error::ForwardError;
use crate::http1::response::ResponseHead;
use crate::upstream::connection::BackendConnection;
use crate::upstream::idle::UserLogin;
use crate::upstream::kerberos::login::{PendingLogin, TICKET_REFUSED, Unproven};
use crate::upstream::kerberos::tickets::Ticket;

/// A backend says with this that it keeps a login with the connection (MS-N2HT).
const PERSISTENT_AUTH: &str = "Persistent-Auth";

const ACCESS_DENIED: &str = "The backend accepted the user's Kerberos login, and denies this user access.";

/// Marks the connection as this ticket's, and makes a token unless the backend keeps the login.
///
/// A request that cannot be sent twice always gets one, since the backend may have dropped the login.
pub(super) async fn sign_in(
    ticket: &Ticket,
    connection: &mut BackendConnection,
    is_repeatable: bool,
) -> Result<Option<PendingLogin>, ForwardError> {
    if is_repeatable && connection.login.is_some_and(|login| login.is_kept) {
        return Ok(None);
    }
    connection.login = Some(UserLogin { ticket: ticket.id, is_kept: false });
    // Boxed, so that other requests do not carry its room.
    Ok(Some(Box::pin(ticket.start_login(connection.stream.channel_binding.clone())).await?))
}

/// What a response says of the login.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum LoginOutcome {
    /// The backend is who it should be. It may keep the login for the next request.
    Holds { is_kept: bool },
    /// The request had no token, and the backend wants one after all.
    Lapsed,
    /// The backend answered with an error before it looked at the token, or refused that.
    NotAccepted,
}

/// Checks the response to a request that had this token, or none.
pub(super) fn check_response(sent: Option<PendingLogin>, response: &ResponseHead) -> Result<LoginOutcome, Unproven> {
    let persists = response.headers.get(PERSISTENT_AUTH).map(|value| value.eq_ignore_ascii_case(b"true"));
    match sent.map(|login| login.finish(&response.headers)) {
        None if response.status == 401 => Ok(LoginOutcome::Lapsed),
        None => Ok(LoginOutcome::Holds { is_kept: persists.unwrap_or(true) }),
        Some(Ok(())) => Ok(LoginOutcome::Holds { is_kept: persists.unwrap_or(false) && response.status != 401 }),
        Some(Err(_)) if response.status == 401 => Ok(LoginOutcome::NotAccepted),
        Some(Err(Unproven::NoToken)) if response.status >= 400 => Ok(LoginOutcome::NotAccepted),
        Some(Err(unproven)) => Err(unproven),
    }
}

/// Removes all by which the caller could go on as the user without us.
///
/// That includes every cookie, since no name tells whether one is a sign-in.
pub(super) fn hide_login(response: &mut ResponseHead) {
    remove_windows_challenges(response);
    response.headers.retain(|header| !header.is("Set-Cookie") && !header.is(PERSISTENT_AUTH));
}

impl LoginOutcome {
    /// The note for the record of a response with this status.
    pub(super) fn note(self, status: u16) -> Option<&'static str> {
        (status == 401).then_some(if self == Self::NotAccepted { TICKET_REFUSED } else { ACCESS_DENIED })
    }
}
