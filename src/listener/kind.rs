//! Which role a listener belongs to.

/// The role that answers on a listening socket.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ListenerKind {
    Gateway,
    ForwardAuth,
    /// With its place among the `[[outbound]]` entries.
    Outbound(usize),
    TokenService,
    Broker,
    Admin,
}

impl ListenerKind {
    /// The role's name in messages.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Gateway => "gateway",
            Self::ForwardAuth => "forward_auth",
            Self::Outbound(_) => "outbound",
            Self::TokenService => "token_service",
            Self::Broker => "broker",
            Self::Admin => "admin",
        }
    }
}
