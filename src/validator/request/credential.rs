//! What a request's `Authorization` header holds.

/// The schemes of a Windows login, which authenticate a connection and not a request.
const WINDOWS_SCHEMES: [&str; 4] = ["NTLM", "Negotiate", "Nego2", "Kerberos"];

pub(crate) fn is_windows_scheme(scheme: &[u8]) -> bool {
    WINDOWS_SCHEMES.iter().any(|known| scheme.eq_ignore_ascii_case(known.as_bytes()))
}

/// The credential of a request, by its scheme.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Credential<'a> {
    /// No header, or the empty `Bearer` that asks for the challenge.
    None,
    Token(&'a [u8]),
    Basic,
    /// NTLM, Negotiate and their kin.
    Windows,
    /// Any other header, whole.
    Other(&'a [u8]),
}

impl<'a> Credential<'a> {
    pub(crate) fn read(header: &'a [u8]) -> Self {
        let header = header.trim_ascii();
        let end = header.iter().position(u8::is_ascii_whitespace);
        let (scheme, rest) = header.split_at(end.unwrap_or(header.len()));
        let rest = rest.trim_ascii();
        let is = |name: &str| scheme.eq_ignore_ascii_case(name.as_bytes());
        if header.is_empty() || (is("Bearer") && rest.is_empty()) {
            Self::None
        } else if is("Bearer") {
            Self::Token(rest)
        } else if is("Basic") && is_one_value(rest) {
            Self::Basic
        } else if is_windows_scheme(scheme) && is_one_value(rest) {
            Self::Windows
        } else {
            Self::Other(header)
        }
    }

    /// Which backend connection may carry this, where it is forwarded without validation.
    pub(crate) fn connection_use(self) -> ConnectionUse {
        match self {
            Self::None | Self::Basic => ConnectionUse::PinnedIfPresent,
            Self::Windows => ConnectionUse::Pinned,
            Self::Token(token) if !token.iter().any(|byte| *byte == b',' || byte.is_ascii_whitespace()) => {
                ConnectionUse::Pooled
            }
            // Nobody knows what this does to a connection.
            Self::Token(_) | Self::Other(_) => ConnectionUse::OneShot,
        }
    }
}

/// Whether this is base64 and nothing else: no second credential after a comma, and no token's dots.
fn is_one_value(text: &[u8]) -> bool {
    !text.is_empty() && text.iter().all(|byte| byte.is_ascii_alphanumeric() || b"+/=-_".contains(byte))
}

/// Which connection to the backend a request may use.
///
/// A connection that has carried NTLM or Negotiate *is* that user from then on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ConnectionUse {
    /// The pool, which never sees such a login.
    Pooled,
    /// A connection that belongs to the client's connection, and ends with it.
    Pinned,
    /// The client's own connection if it has one, since it may have signed in there; else the pool.
    PinnedIfPresent,
    /// A connection for this request alone.
    OneShot,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_known_credential_shares_a_backend_connection() {
        for (header, expected) in [
            ("", ConnectionUse::PinnedIfPresent),
            ("Bearer ", ConnectionUse::PinnedIfPresent),
            ("basic YTpi", ConnectionUse::PinnedIfPresent),
            ("bearer  a.b.c", ConnectionUse::Pooled),
            ("NTLM AAAA", ConnectionUse::Pinned),
            ("negotiate AAAA==", ConnectionUse::Pinned),
            ("Nego2 AAAA", ConnectionUse::Pinned),
            ("kerberos AAAA", ConnectionUse::Pinned),
            ("Bearer a.b.c, NTLM AAAA", ConnectionUse::OneShot),
            ("Basic YTpi, NTLM AAAA", ConnectionUse::OneShot),
            ("Digest a=b", ConnectionUse::OneShot),
        ] {
            assert_eq!(Credential::read(header.as_bytes()).connection_use(), expected, "{header}");
        }
    }
}
