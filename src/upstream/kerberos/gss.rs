//! The calls of MIT's GSS-API. Any but `SecurityContext::finish` may block on the KDC, for half a minute.
//!
//! They use the Kerberos mechanism itself, since errors lose their codes through the library's SPNEGO.

#[cfg(not(feature = "kerberos"))]
pub(super) use self::absent::{AbsentContext as GssContext, AbsentCredential as GssCredential};
#[cfg(feature = "kerberos")]
pub(super) use self::mit::{GssContext, GssCredential};

#[cfg(feature = "kerberos")]
mod mit {
    use std::time::Duration;

    use libgssapi::context::{ClientCtx, CtxFlags, SecurityContext};
    use libgssapi::credential::{Cred, CredUsage};
    use libgssapi::error::Error;
    use libgssapi::name::Name;
    use libgssapi::oid::{GSS_MECH_KRB5, GSS_NT_KRB5_PRINCIPAL, OidSet};

    use crate::upstream::kerberos::error::GssFailure;

    /// The tickets of one principal. Those that it gets for services stay in it.
    #[derive(Clone)]
    pub(crate) struct GssCredential(Cred);

    /// One sign-in to a service, which is yet to prove itself.
    pub(crate) struct GssContext(ClientCtx);

    impl GssCredential {
        /// Signs in with the keytab that the environment names, unless the ticket cache has a fresh ticket.
        pub(crate) fn of_own(principal: &str) -> Result<Self, GssFailure> {
            let credential = Cred::acquire(Some(&name(principal)?), None, CredUsage::Initiate, Some(&mechanisms()?))?;
            // The library may put the sign-in off until it is asked for this.
            credential.lifetime()?;
            Ok(Self(credential))
        }

        /// How long its first ticket still lives. None that it gets for a service lives longer.
        pub(crate) fn lifetime(&self) -> Result<Duration, GssFailure> {
            Ok(self.0.lifetime()?)
        }

        /// Gets a ticket in the user's name (S4U2Self).
        pub(crate) fn impersonate(&self, user: &str) -> Result<Self, GssFailure> {
            Ok(Self(self.0.impersonate(&name(user)?, None, CredUsage::Initiate, Some(&mechanisms()?))?))
        }

        /// Makes the token for one sign-in. The first for a service gets its ticket (S4U2Proxy).
        pub(crate) fn start(
            &self,
            service: &str,
            channel_binding: Option<&[u8]>,
        ) -> Result<(GssContext, Vec<u8>), GssFailure> {
            let flags = CtxFlags::GSS_C_MUTUAL_FLAG;
            let mut context = ClientCtx::new(Some(self.0.clone()), name(service)?, flags, Some(GSS_MECH_KRB5));
            let token = context.step(None, channel_binding)?.as_deref().unwrap_or_default().to_vec();
            Ok((GssContext(context), token))
        }
    }

    impl GssContext {
        /// Reads the service's answer, and tells whether that proves who it is.
        pub(crate) fn finish(mut self, token: &[u8]) -> Result<bool, GssFailure> {
            self.0.step(Some(token), None)?;
            Ok(self.0.is_complete())
        }
    }

    fn name(principal: &str) -> Result<Name, Error> {
        Name::new(principal.as_bytes(), Some(GSS_NT_KRB5_PRINCIPAL))
    }

    fn mechanisms() -> Result<OidSet, Error> {
        OidSet::singleton(GSS_MECH_KRB5)
    }

    impl From<Error> for GssFailure {
        /// The library keeps the details of an error only on the thread that met it.
        fn from(error: Error) -> Self {
            let text = error.to_string();
            let details = text.split_once(" (").and_then(|(_, details)| details.strip_suffix(')'));
            Self { code: error.minor.cast_signed(), message: details.unwrap_or(&text).into() }
        }
    }
}

/// In a build without the feature, nobody has a credential. The configuration refuses what would ask for one.
#[cfg(not(feature = "kerberos"))]
mod absent {
    use std::time::Duration;

    use crate::upstream::kerberos::error::GssFailure;

    /// None can exist. The private field hides that, so that its callers are not warned of unreachable code.
    #[derive(Clone)]
    pub(crate) struct AbsentCredential(std::convert::Infallible);

    pub(crate) enum AbsentContext {}

    impl AbsentCredential {
        pub(crate) fn of_own(_: &str) -> Result<Self, GssFailure> {
            Err(GssFailure { code: 0, message: "this build has no Kerberos".into() })
        }

        pub(crate) fn lifetime(&self) -> Result<Duration, GssFailure> {
            match self.0 {}
        }

        pub(crate) fn impersonate(&self, _: &str) -> Result<Self, GssFailure> {
            match self.0 {}
        }

        pub(crate) fn start(&self, _: &str, _: Option<&[u8]>) -> Result<(AbsentContext, Vec<u8>), GssFailure> {
            match self.0 {}
        }
    }

    impl AbsentContext {
        pub(crate) fn finish(self, _: &[u8]) -> Result<bool, GssFailure> {
            match self {}
        }
    }
}
