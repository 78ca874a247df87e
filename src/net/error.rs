//! Network and TLS failures, classified by their types and said in plain words.
//! The libraries' own messages may quote a request or a reply, so they are never shown.

use std::error::Error;
use std::io::{self, ErrorKind};

use rustls::{AlertDescription, CertificateError, HandshakeType};

use crate::system::file::is_out_of_descriptors;

/// Why a peer could not be reached or understood. Its text reads on from "the backend failed:".
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum NetworkError {
    #[error("its TLS certificate is marked as a CA, and a server's must not be; make one with CA:FALSE")]
    CertificateIsCa,
    #[error("its TLS certificate is for another name; use a name that the certificate lists")]
    CertificateName,
    #[error("its TLS certificate has expired")]
    CertificateExpired,
    #[error("its TLS certificate is not valid yet; compare the clocks")]
    CertificateNotYetValid,
    #[error("its TLS certificate is not from a trusted CA; configure the certificate of the CA that issued it")]
    CertificateUntrusted,
    #[error(
        "its TLS certificate or its CA has an RSA key below 2048 bits, or it is not from a trusted CA but from one of the same name; reissue it with a longer key, or configure the certificate of the CA that issued it"
    )]
    CertificateSignature,
    #[error(
        "its TLS certificate is signed with SHA-1, or another algorithm that is no longer accepted; reissue it with SHA-256, or for a backend list it in `backend_thumbprints`"
    )]
    CertificateSha1,
    #[error(
        "its TLS certificate is of X.509 version 1; reissue it as version 3, or for a backend list it in `backend_thumbprints`"
    )]
    CertificateVersion1,
    #[error(
        "its TLS certificate has no subject alternative name (subjectAltName), and a common name does not count; reissue it with one, or for a backend list it in `backend_thumbprints`"
    )]
    CertificateWithoutNames,
    #[error("its TLS certificate is none of `backend_thumbprints`; if it was renewed, list the new one")]
    CertificateNotListed,
    #[error(
        "it asked to renegotiate TLS, as IIS does to get a client certificate after the request, and that is not supported; have it ask in the first handshake (in IIS, clientcertnegotiation=enable on the binding, with netsh http), or not at all"
    )]
    Renegotiation,
    #[error(
        "it did not sign the TLS handshake with its certificate's key, or that key is too weak; an RSA key needs 2048 bits"
    )]
    HandshakeSignature,
    #[error("its TLS certificate is not acceptable")]
    CertificateInvalid,
    #[error("it wants a TLS client certificate, or refused the one it got")]
    ClientCertificate,
    #[error("it does not speak TLS on this port; try http://")]
    NotTls,
    #[error(
        "the TLS handshake failed; it may lack TLS 1.2 with an ECDHE and AES-GCM or ChaCha20 cipher, as an old IIS does, or need a client certificate"
    )]
    Handshake,
    #[error("the connection was refused; nothing listens there")]
    Refused,
    #[error("its name does not resolve")]
    NameNotFound,
    #[error("it did not answer in time")]
    TimedOut,
    #[error("there is no route to it")]
    NoRoute,
    #[error("its socket is missing, or may not be opened")]
    SocketMissing,
    #[error("its answer is not HTTP; if it speaks TLS, use https://")]
    NotHttp,
    #[error("it closed the connection before it answered")]
    Closed,
    /// No fault of the peer.
    #[error("this process itself is out of file descriptors; raise its limit on open files")]
    OutOfDescriptors,
    #[error("the connection failed")]
    Other,
}

impl NetworkError {
    /// Classifies the first error in the chain of sources that has a known type.
    pub(crate) fn of(error: &(dyn Error + 'static)) -> Self {
        std::iter::successors(Some(error), |error| (*error).source()).find_map(Self::of_one).unwrap_or(Self::Other)
    }

    /// Like `of`, for a failure during a TLS handshake, where an old server just closes or resets the connection.
    pub(crate) fn of_handshake(error: &io::Error) -> Self {
        match Self::of(error) {
            Self::Closed => Self::Handshake,
            other => other,
        }
    }

    fn of_one(error: &(dyn Error + 'static)) -> Option<Self> {
        if let Some(error) = error.downcast_ref::<io::Error>() {
            if is_out_of_descriptors(error) {
                return Some(Self::OutOfDescriptors);
            }
            // `source` passes over the error that an `io::Error` wraps.
            return error.get_ref().and_then(|inner| Self::of_one(inner)).or_else(|| Self::of_kind(error.kind()));
        }
        if let Some(error) = error.downcast_ref::<pingora::Error>() {
            return Self::of_pingora(error);
        }
        if let Some(error) = error.downcast_ref::<Box<pingora::Error>>() {
            return Self::of_pingora(error);
        }
        error.downcast_ref::<Self>().copied().or_else(|| error.downcast_ref().map(Self::of_tls))
    }

    fn of_kind(kind: ErrorKind) -> Option<Self> {
        Some(match kind {
            ErrorKind::ConnectionRefused => Self::Refused,
            ErrorKind::TimedOut => Self::TimedOut,
            ErrorKind::HostUnreachable | ErrorKind::NetworkUnreachable => Self::NoRoute,
            ErrorKind::NotFound | ErrorKind::PermissionDenied => Self::SocketMissing,
            ErrorKind::ConnectionReset
            | ErrorKind::ConnectionAborted
            | ErrorKind::BrokenPipe
            | ErrorKind::NotConnected
            | ErrorKind::UnexpectedEof => Self::Closed,
            _ => return None,
        })
    }

    fn of_pingora(error: &pingora::Error) -> Option<Self> {
        match error.etype() {
            pingora::ErrorType::ConnectTimedout => Some(Self::TimedOut),
            pingora::ErrorType::ConnectRefused => Some(Self::Refused),
            pingora::ErrorType::ConnectNoRoute => Some(Self::NoRoute),
            _ => error.cause.as_deref().map(|cause| Self::of(cause)),
        }
    }

    fn of_tls(error: &rustls::Error) -> Self {
        use AlertDescription::{BadCertificate, CertificateRequired, HandshakeFailure, ProtocolVersion, UnknownCA};
        match error {
            rustls::Error::InvalidCertificate(error) => Self::of_certificate(error),
            rustls::Error::AlertReceived(BadCertificate | CertificateRequired | UnknownCA) => Self::ClientCertificate,
            rustls::Error::AlertReceived(HandshakeFailure | ProtocolVersion) | rustls::Error::PeerIncompatible(_) => {
                Self::Handshake
            }
            // TLS 1.3 has this in the place of renegotiation.
            rustls::Error::InappropriateHandshakeMessage { got_type: HandshakeType::CertificateRequest, .. } => {
                Self::Renegotiation
            }
            rustls::Error::InvalidMessage(_) => Self::NotTls,
            _ => Self::Other,
        }
    }

    fn of_certificate(error: &CertificateError) -> Self {
        match error {
            CertificateError::NotValidForNameContext { presented, .. } if presented.is_empty() => {
                Self::CertificateWithoutNames
            }
            CertificateError::UnsupportedSignatureAlgorithmContext { .. } => Self::CertificateSha1,
            CertificateError::Other(other)
                if other.0.downcast_ref() == Some(&webpki::Error::UnsupportedCertVersion) =>
            {
                Self::CertificateVersion1
            }
            CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. } => {
                Self::CertificateName
            }
            CertificateError::Expired | CertificateError::ExpiredContext { .. } => Self::CertificateExpired,
            CertificateError::NotValidYet | CertificateError::NotValidYetContext { .. } => Self::CertificateNotYetValid,
            CertificateError::UnknownIssuer => Self::CertificateUntrusted,
            CertificateError::BadSignature => Self::CertificateSignature,
            CertificateError::Other(other) if other.0.downcast_ref() == Some(&webpki::Error::CaUsedAsEndEntity) => {
                Self::CertificateIsCa
            }
            // Our own verifier names its causes itself.
            CertificateError::Other(other) => other.0.downcast_ref().copied().unwrap_or(Self::CertificateInvalid),
            _ => Self::CertificateInvalid,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_is_classified_by_its_type_and_never_by_its_words() {
        let missing = io::Error::from(ErrorKind::NotFound);
        let wrapped = pingora::Error::because(pingora::ErrorType::ConnectError, "connecting to timeout.sock", missing);
        assert_eq!(NetworkError::of(&wrapped.more_context("refused")), NetworkError::SocketMissing);
        assert_eq!(NetworkError::of(&io::Error::other("connection refused: timeout")), NetworkError::Other);
    }

    #[test]
    fn a_server_that_hangs_up_in_the_handshake_has_refused_it() {
        for kind in [ErrorKind::UnexpectedEof, ErrorKind::ConnectionReset] {
            assert_eq!(NetworkError::of_handshake(&kind.into()), NetworkError::Handshake);
        }
    }

    #[test]
    fn a_tls_error_is_found_inside_an_io_error() {
        let expired = rustls::Error::InvalidCertificate(CertificateError::Expired);
        assert_eq!(
            NetworkError::of(&io::Error::new(ErrorKind::InvalidData, expired)),
            NetworkError::CertificateExpired
        );
    }
}
