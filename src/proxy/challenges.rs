//! Editing the `WWW-Authenticate` headers of a backend's response.

use crate::http1::headers::Headers;
use crate::validator::token::challenge::offers;

const WWW_AUTHENTICATE: &str = "WWW-Authenticate";
/// The most that are kept of a header that is edited. Each gets a line of its own.
const MAX_CHALLENGES: usize = 16;

/// Removes the schemes that authenticate a connection. They may be offered only where it is the client's own.
pub(crate) fn remove_windows_challenges(headers: &mut Headers) {
    let is_windows = |scheme: &str| {
        ["NTLM", "Negotiate", "Kerberos", "Nego2"].iter().any(|known| known.eq_ignore_ascii_case(scheme))
    };
    edit(headers, None, is_windows);
}

/// Puts our Bearer challenge first, in place of the backend's.
pub(crate) fn replace_bearer_challenge(headers: &mut Headers, challenge: &str) {
    edit(headers, Some(challenge), |scheme| scheme.eq_ignore_ascii_case("Bearer"));
}

/// A header that loses nothing stays as it was, where it was.
fn edit(headers: &mut Headers, first: Option<&str>, is_removed: impl Fn(&str) -> bool) {
    if first.is_none() && headers.get(WWW_AUTHENTICATE).is_none() {
        return;
    }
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
        remove_windows_challenges(&mut headers);
        assert_eq!(headers.iter().len(), MAX_CHALLENGES);
    }

    #[test]
    fn challenges_are_edited_in_their_place() {
        assert_eq!(lines_after(remove_windows_challenges), ["A: 1", "www-authenticate: Bearer realm=\"a\"", "B: 2"]);
        assert_eq!(
            lines_after(|headers| replace_bearer_challenge(headers, "Bearer ours")),
            ["A: 1", "WWW-Authenticate: Bearer ours", "www-authenticate: NTLM", "B: 2", "WWW-Authenticate: Nego2"]
        );
    }
}
