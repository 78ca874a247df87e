//! What a request's affinity to a backend is, and the cookie that carries one.

use super::settings::AffinityKind;
use crate::http1::headers::Headers;
use crate::upstream::affinity::{Affinity, EndpointId};
use crate::validator::decision::Decision;
use crate::validator::identity::fold;
use crate::validator::request::headers::HeaderSource;

/// Its value lists one backend for each of the site's pools, with dots between.
const COOKIE: &[u8] = b"realmgate-backend=";
const MAX_POOLS: usize = 8;

/// The backend that this request would like, on a site with this kind of affinity.
pub(super) fn of_request(kind: AffinityKind, decision: &Decision, headers: &Headers) -> Affinity {
    let by_name = |name: Option<String>| name.map_or(Affinity::None, |name| Affinity::by_name(&name));
    match kind {
        AffinityKind::Cookie => {
            let value = cookies(headers).find_map(|cookie| cookie.strip_prefix(COOKIE)).unwrap_or_default();
            Affinity::Endpoints(
                value.split(|byte| *byte == b'.').take(MAX_POOLS).filter_map(EndpointId::parse).collect(),
            )
        }
        AffinityKind::Client => by_name(decision.context.client_info.client.map(|client| client.to_string())),
        AffinityKind::User => by_name(decision.forwarded_caller().map(|identity| {
            fold::strict(identity.user().and_then(|user| user.name()).unwrap_or(identity.actor().app())).into()
        })),
    }
}

/// Whether the request has our cookie, which the backend must not see.
pub(super) fn has_cookie(headers: &Headers) -> bool {
    cookies(headers).any(|cookie| cookie.starts_with(COOKIE))
}

/// The request's other cookies as one header, if it has any.
pub(super) fn other_cookies(headers: &Headers) -> Option<Vec<u8>> {
    let others: Vec<_> = cookies(headers).filter(|cookie| !cookie.starts_with(COOKIE)).collect();
    (!others.is_empty()).then(|| others.join(&b"; "[..]))
}

/// The `Set-Cookie` that names the backend which `served`, unless the client's `known` ones do already.
/// It takes the place of those that `is_in_pool`, and the other pools' stay.
pub(super) fn set_cookie(
    known: &[EndpointId],
    served: EndpointId,
    is_in_pool: impl Fn(EndpointId) -> bool,
    is_https: bool,
) -> Option<Vec<u8>> {
    if known.contains(&served) {
        return None;
    }
    let kept = known.iter().copied().filter(|id| !is_in_pool(*id));
    let mut ids: Vec<_> = kept.chain([served]).map(EndpointId::to_text).collect();
    ids.drain(..ids.len().saturating_sub(MAX_POOLS));
    // An add-in's page is framed by another site, and browsers allow that only for a secure cookie.
    let secure = if is_https { "; Secure; SameSite=None" } else { "" };
    Some([COOKIE, format!("{}; Path=/; HttpOnly{secure}", ids.join(".")).as_bytes()].concat())
}

fn cookies(headers: &Headers) -> impl Iterator<Item = &[u8]> {
    let pairs = headers.values("cookie").flat_map(|value| value.split(|byte| *byte == b';'));
    pairs.map(<[u8]>::trim_ascii).filter(|pair| !pair.is_empty())
}
