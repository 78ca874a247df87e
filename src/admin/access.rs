//! Who may read what the admin listener shows.

use super::state::AdminState;
use crate::listener::context::RequestContext;
use crate::listener::reply::Reply;
use crate::net::address::is_loopback;
use crate::validator::encoding::from_any_base64;
use crate::validator::host::Host;

/// What shows names needs the secret; or without one, a local listener that is asked by a local name.
pub(super) fn check(state: &AdminState, context: &RequestContext<'_>) -> Result<(), Reply> {
    let Some(secret) = &state.settings().secret else {
        // A page from elsewhere can point its own name at 127.0.0.1, and read whatever answers to that name.
        let host = context.head.host().and_then(Host::parse_bytes);
        return match (context.connection.is_local, host.is_some_and(|host| is_loopback(&host.name))) {
            (true, true) => Ok(()),
            (true, false) => {
                Err(Reply::text(421, "Use localhost or 127.0.0.1 as the host, or set `secret` in [admin]."))
            }
            (false, _) => Err(Reply::text(403, "Off loopback this needs `secret` in [admin].")),
        };
    };
    let offered = context.head.headers.get("Authorization").and_then(|value| {
        let (scheme, rest) = str::from_utf8(value).ok()?.split_once(' ')?;
        if scheme.eq_ignore_ascii_case("Basic") {
            let pair = from_any_base64(rest)?;
            return Some(pair.splitn(2, |byte| *byte == b':').nth(1)?.to_vec());
        }
        scheme.eq_ignore_ascii_case("Bearer").then(|| rest.trim().into())
    });
    if offered.is_some_and(|offered| secret.matches(&offered)) {
        return Ok(());
    }
    let reply = Reply::text(401, "Send the admin secret as a Bearer token, or as the password with any user name.");
    // A Basic challenge would have the browser open a dialog of its own over the page.
    let is_from_page = context.head.headers.get("X-Requested-With").is_some_and(|value| value == b"realmgate-page");
    let challenge =
        if is_from_page { "Bearer realm=\"realmgate\"" } else { "Basic realm=\"realmgate\", charset=\"UTF-8\"" };
    Err(reply.with("WWW-Authenticate", challenge))
}

/// Whether a request may have the page's own files, which hold no data, so that the page can ask for the secret.
/// A program that asks for `/` gets the Basic challenge.
pub(super) fn may_load_page(state: &AdminState, context: &RequestContext<'_>, path: &str) -> bool {
    let wants_html = context.head.headers.get("Accept").is_some_and(|types| types.starts_with(b"text/html"));
    state.settings().secret.is_some() && (path != "/" || wants_html)
}
