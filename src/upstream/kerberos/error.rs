//! Why a delegation failed. A KDC says little, so each hint joins its answer with the step that it came at.

use crate::validator::rejection::Rejection;

/// The steps of a delegation, in their order.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) enum DelegationStep {
    /// The gateway signs in with its keytab.
    OwnSignIn,
    /// It gets a ticket to itself in the user's name (S4U2Self).
    Impersonation,
    /// It trades that for a ticket to the backend (S4U2Proxy).
    Proxy,
}

/// A failed call of GSS-API.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub(crate) struct GssFailure {
    /// MIT Kerberos's error code.
    pub(super) code: i32,
    pub(super) message: String,
}

/// MIT's code of the protocol's error 0 (RFC 4120, section 7.5.9). Its own errors follow the protocol's.
const BASE: i32 = -1_765_328_384;
const UNKNOWN_CLIENT: i32 = BASE + 6;
const UNKNOWN_SERVICE: i32 = BASE + 7;
const POLICY: i32 = BASE + 12;
const BAD_OPTION: i32 = BASE + 13;
const NO_COMMON_ENCRYPTION: i32 = BASE + 14;
const CLIENT_REVOKED: i32 = BASE + 18;
const KEY_EXPIRED: i32 = BASE + 23;
const PREAUTH_FAILED: i32 = BASE + 24;
const SERVICE_UNAVAILABLE: i32 = BASE + 29;
const BAD_INTEGRITY: i32 = BASE + 31;
const TICKET_EXPIRED: i32 = BASE + 32;
const TICKET_NOT_YET_VALID: i32 = BASE + 33;
const CLOCK_SKEW: i32 = BASE + 37;
const LAST_OF_PROTOCOL: i32 = BASE + 127;
const REPLY_SKEW: i32 = BASE + 148;
const UNKNOWN_REALM: i32 = BASE + 154;
const KDC_UNREACHABLE: i32 = BASE + 156;
const KDC_NOT_RESOLVED: i32 = BASE + 220;

/// What went wrong, with its fix.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(crate) enum DelegationError {
    #[error("No KDC answers. Check the domain controllers, port 88, and the realm's `kdc` in krb5.conf or DNS.")]
    KdcSilent,
    #[error("This machine's clock and the KDC's are too far apart (clock skew). Have both follow one time source.")]
    ClockSkew,
    #[error(
        "The gateway has no key to sign in with ({0}). Set KRB5_CLIENT_KTNAME to a keytab that it may read and that holds `principal`, and KRB5CCNAME to MEMORY:realmgate. If that is so, compare this machine's clock with the domain's."
    )]
    NoKeytab(String),
    #[error(
        "The KDC refuses the keytab: the account's password has changed, or the key has the wrong salt. Export the keytab again. So that the account is not locked, the old one is tried only every 40 minutes."
    )]
    StaleKeytab,
    #[error(
        "The gateway's own ticket could not be renewed: the keytab no longer has the account's password, or no KDC answered. Export the keytab again, or restart to see which."
    )]
    NotRenewed,
    #[error(
        "The KDC refuses the gateway's own account ({0}). Check `principal` in [kerberos], and that the account is enabled, not locked, and allows AES."
    )]
    OwnAccount(String),
    #[error(
        "The KDC gives the gateway no ticket in a user's name ({0}). Give the gateway's account an SPN of its own."
    )]
    NoProtocolTransition(String),
    #[error(
        "The KDC refuses {user} ({cause}). The account may be locked out, disabled or outside its logon hours, or its password may have expired."
    )]
    UserRefused { user: String, cause: String },
    #[error(
        "{0} is marked as sensitive, or is in Protected Users, and cannot be delegated. That is the domain's choice; use another account."
    )]
    SensitiveUser(String),
    #[error(
        "The KDC knows no SPN {0}. Register it for the backend's account with setspn -S, or correct `kerberos_spn`."
    )]
    MissingSpn(String),
    #[error(
        "The gateway's account may not delegate to {0}. Add that SPN to its msDS-AllowedToDelegateTo with \"any authentication protocol\", and check that the SPN is registered and that krb5.conf has forwardable = true."
    )]
    NotAllowedToDelegate(String),
    #[error(
        "The KDC refuses a ticket to {spn} ({cause}). Check that the backend's account and the gateway's allow AES."
    )]
    ServiceRefused { spn: String, cause: String },
    #[error("The Kerberos library failed: {0}. Check krb5.conf.")]
    Library(String),
    #[error("This app has too many users waiting for a Kerberos ticket. Look whether the KDC is slow.")]
    TooManyWaiting,
}

/// The user and the service of a delegation, as a hint names them.
pub(super) struct Parties<'a> {
    pub(super) user: &'a str,
    pub(super) is_sensitive: bool,
    pub(super) spn: &'a str,
}

impl DelegationError {
    /// Tells the cause of a failure.
    pub(super) fn of(step: DelegationStep, GssFailure { code, message }: GssFailure, parties: &Parties<'_>) -> Self {
        use DelegationStep::{Impersonation, OwnSignIn, Proxy};
        let is_from_kdc = (BASE..=LAST_OF_PROTOCOL).contains(&code);
        match (step, code) {
            (_, KDC_UNREACHABLE | KDC_NOT_RESOLVED | UNKNOWN_REALM | SERVICE_UNAVAILABLE) => Self::KdcSilent,
            (_, CLOCK_SKEW | REPLY_SKEW | TICKET_NOT_YET_VALID | TICKET_EXPIRED) => Self::ClockSkew,
            (OwnSignIn, PREAUTH_FAILED | BAD_INTEGRITY) => Self::StaleKeytab,
            (OwnSignIn, _) if is_from_kdc => Self::OwnAccount(message),
            (OwnSignIn, _) => Self::NoKeytab(message),
            (Impersonation, UNKNOWN_CLIENT | POLICY) | (Impersonation | Proxy, CLIENT_REVOKED | KEY_EXPIRED) => {
                Self::UserRefused { user: parties.user.into(), cause: message }
            }
            (Impersonation, _) if is_from_kdc => Self::NoProtocolTransition(message),
            (Proxy, UNKNOWN_SERVICE) => Self::MissingSpn(parties.spn.into()),
            (Proxy, NO_COMMON_ENCRYPTION) => Self::ServiceRefused { spn: parties.spn.into(), cause: message },
            (Proxy, _) if parties.is_sensitive => Self::SensitiveUser(parties.user.into()),
            (Proxy, BAD_OPTION | POLICY) => Self::NotAllowedToDelegate(parties.spn.into()),
            (Proxy, _) if is_from_kdc => Self::ServiceRefused { spn: parties.spn.into(), cause: message },
            (Impersonation | Proxy, _) => Self::Library(message),
        }
    }

    /// Whether no user can be signed in until it is fixed. The others are answers about one user or one service.
    pub(super) fn is_outage(&self) -> bool {
        matches!(
            self,
            Self::KdcSilent
                | Self::ClockSkew
                | Self::NoKeytab(_)
                | Self::StaleKeytab
                | Self::NotRenewed
                | Self::OwnAccount(_)
                | Self::Library(_)
        )
    }
}

impl From<DelegationError> for Rejection {
    fn from(error: DelegationError) -> Self {
        use DelegationError::{KdcSilent, Library, NoKeytab, NotRenewed, TooManyWaiting};
        match error {
            KdcSilent | NoKeytab(_) | NotRenewed | Library(_) | TooManyWaiting => {
                Self::DirectoryUnavailable(error.to_string())
            }
            _ => Self::DelegationRefused(error.to_string()),
        }
    }
}
