//! Editing the `WWW-Authenticate` headers of a backend's response.

use crate::http1::headers::Headers;
use crate::http1::response::ResponseHead;
use crate::validator::encoding::from_any_base64;
use crate::validator::request::credential::is_windows_scheme;
use crate::validator::request::headers::HeaderSource;
use crate::validator::token::challenge::offers;

const WWW_AUTHENTICATE: &str = "WWW-Authenticate";
/// The most that are kept of a header that is edited. Each gets a line of its own.
const MAX_CHALLENGES: usize = 16;
/// How NTLM's second message starts (MS-NLMP, 2.2.1.2).
const NTLM_CHALLENGE_MESSAGE: &[u8] = b"NTLMSSP\0\x02\0\0\0";

const WANTS_WINDOWS_LOGIN: &str = "The backend wants a Windows login, and offers nothing else. Its challenges were removed, since this request cannot sign in that way. Give its route access = \"backend\", or have the backend accept the identity that it is sent.";

/// Removes the schemes that authenticate a connection. They may be offered only where it is the client's own.
/// If that leaves a 401 with no challenge, it returns a note for the record.
pub(crate) fn remove_windows_challenges(response: &mut ResponseHead) -> Option<&'static str> {
    let had_any = response.headers.get(WWW_AUTHENTICATE).is_some();
    if had_any {
        edit(&mut response.headers, None, |scheme| is_windows_scheme(scheme.as_bytes()));
    }
    let has_none_left = had_any && response.headers.get(WWW_AUTHENTICATE).is_none();
    (has_none_left && response.status == 401).then_some(WANTS_WINDOWS_LOGIN)
}

/// Whether any challenge is for a Windows login.
pub(super) fn offers_windows_login(headers: &Headers) -> bool {
    has_windows_challenge(headers, |_| true)
}

/// Whether a challenge carries NTLM's second message, bare or inside SPNEGO.
pub(super) fn continues_windows_login(headers: &Headers) -> bool {
    has_windows_challenge(headers, |challenge| {
        let token = challenge.split_ascii_whitespace().nth(1).and_then(from_any_base64);
        token.is_some_and(|token| memchr::memmem::find(&token, NTLM_CHALLENGE_MESSAGE).is_some())
    })
}

fn has_windows_challenge(headers: &Headers, is_wanted: impl Fn(&str) -> bool) -> bool {
    let has_one = |text: &str| {
        offers(text).iter().any(|offer| is_windows_scheme(offer.scheme.as_bytes()) && is_wanted(offer.text))
    };
    headers.values(WWW_AUTHENTICATE).any(|value| has_one(&String::from_utf8_lossy(value)))
}

/// Puts our Bearer challenge first, in place of the backend's.
pub(crate) fn replace_bearer_challenge(headers: &mut Headers, challenge: &str) {
    edit(headers, Some(challenge), |scheme| scheme.eq_ignore_ascii_case("Bearer"));
}

/// A header that loses nothing stays as it was, where it was.
fn edit(headers: &mut Headers, first: Option<&str>, is_removed: impl Fn(&str) -> bool) {
    let mut first = first;
    let mut edited = Headers::default();
    for header in headers.iter() {
        if !header.is(WWW_AUTHENTICATE) {
            edited.append(header.name, header.value);
            continue;
        }
        if let Some(first) = first.take() {
            edited.append(WWW_AUTHENTICATE.as_bytes(), first.as_bytes());
        }
        let text = String::from_utf8_lossy(header.value);
        let challenges = offers(&text);
        if challenges.iter().any(|challenge| is_removed(challenge.scheme)) {
            let kept = challenges.iter().filter(|challenge| !is_removed(challenge.scheme)).take(MAX_CHALLENGES);
            kept.for_each(|challenge| edited.append(header.name, challenge.text.as_bytes()));
        } else {
            edited.append(header.name, header.value);
        }
    }
    if let Some(first) = first {
        edited.append(WWW_AUTHENTICATE.as_bytes(), first.as_bytes());
    }
    headers.replace_with(&edited);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn remove_from(headers: &mut Headers) {
        let mut response = ResponseHead::new(401, std::mem::take(headers));
        assert_eq!(remove_windows_challenges(&mut response), None, "other challenges are left");
        *headers = response.headers;
    }

    fn lines_after(edit: impl FnOnce(&mut Headers)) -> Vec<String> {
        let mut headers = Headers::default();
        for (name, value) in
            [("A", "1"), ("www-authenticate", "NTLM, Bearer realm=\"a\""), ("B", "2"), ("WWW-Authenticate", "Nego2")]
        {
            headers.append(name.as_bytes(), value.as_bytes());
        }
        edit(&mut headers);
        headers.iter().map(|header| String::from_utf8([header.name, b": ", header.value].concat()).unwrap()).collect()
    }

    #[test]
    fn one_header_does_not_become_thousands() {
        let mut headers = Headers::default();
        headers.append(WWW_AUTHENTICATE.as_bytes(), format!("NTLM, Bearer{}", ", a".repeat(40_000)).as_bytes());
        remove_from(&mut headers);
        assert_eq!(headers.iter().len(), MAX_CHALLENGES);
    }

    #[test]
    fn challenges_are_edited_in_their_place() {
        assert_eq!(lines_after(remove_from), ["A: 1", "www-authenticate: Bearer realm=\"a\"", "B: 2"]);
        assert_eq!(
            lines_after(|headers| replace_bearer_challenge(headers, "Bearer ours")),
            ["A: 1", "WWW-Authenticate: Bearer ours", "www-authenticate: NTLM", "B: 2", "WWW-Authenticate: Nego2"]
        );
    }
}
