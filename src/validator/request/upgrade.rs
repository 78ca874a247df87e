//! What a request's `Upgrade` header asks for, and what becomes of that.

use super::headers::{HeaderSource, only_value};

/// A request's wish to change its connection to another protocol.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Upgrade {
    #[default]
    None,
    /// The opening handshake of a WebSocket (RFC 6455, 4.1), and nothing beside it.
    WebSocket,
    /// Any other, which is never forwarded.
    Other,
}

impl Upgrade {
    /// Reads the headers of a request that has an `Upgrade`. `is_plain_get` says that it has no body and no override.
    pub(super) fn read(headers: &impl HeaderSource, is_plain_get: bool) -> Self {
        let protocol = only_value(headers, "upgrade").ok().flatten().unwrap_or_default();
        let mut options = headers.values("connection").flat_map(|value| value.split(|byte| *byte == b','));
        let is_meant = options.any(|option| option.trim_ascii().eq_ignore_ascii_case(b"upgrade"));
        if is_plain_get && is_meant && protocol.eq_ignore_ascii_case(b"websocket") {
            Self::WebSocket
        } else {
            Self::Other
        }
    }
}

#[cfg(test)]
mod tests {
    use http::HeaderMap;

    use super::*;

    #[test]
    fn only_a_plain_get_for_websocket_alone_is_a_websocket() {
        for (connection, upgrades, is_plain_get, expected) in [
            ("keep-alive, Upgrade", &["WebSocket"][..], true, Upgrade::WebSocket),
            ("Upgrade", &["websocket"], false, Upgrade::Other),
            ("keep-alive", &["websocket"], true, Upgrade::Other),
            ("Upgrade", &["h2c"], true, Upgrade::Other),
            ("Upgrade", &["websocket, h2c"], true, Upgrade::Other),
            ("Upgrade", &["websocket", "h2c"], true, Upgrade::Other),
        ] {
            let mut headers = HeaderMap::new();
            headers.append("connection", connection.parse().unwrap());
            headers.extend(upgrades.iter().map(|value| (http::header::UPGRADE, value.parse().unwrap())));
            assert_eq!(Upgrade::read(&headers, is_plain_get), expected, "{connection} {upgrades:?}");
        }
    }
}
