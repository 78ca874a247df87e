//! Why a file of certificates or keys cannot be read, and what to do about it.

/// Why a key file cannot be read. The message reads on from the file's name.
#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub(crate) enum KeyFileError {
    #[error("is empty")]
    Empty,
    #[error("is neither a certificate nor a private key")]
    Unknown,
    #[error("is cut short")]
    CutShort,
    #[error("has a damaged PEM block")]
    Damaged,
    #[error("is protected by a password")]
    NeedsPassword,
    #[error("does not open with this password")]
    WrongPassword,
    #[error("uses OpenSSL's old PEM encryption (Proc-Type)")]
    LegacyEncryption,
    #[error("is a private key that is encrypted with an unsupported cipher")]
    UnknownCipher,
    #[error("is a PFX that is damaged or uses an unknown cipher")]
    UnreadablePfx,
    #[error("is in BER with open lengths, as Firefox and some Java tools write")]
    IndefiniteLengths,
    #[error("cannot be opened with a password that has a character beyond U+FFFF")]
    UnusablePassword,
    #[error("is a bare public key, not a certificate")]
    OnlyPublicKey,
    #[error("is a certificate request, not a certificate")]
    SigningRequest,
}

impl KeyFileError {
    /// Says how to get a file that can be read.
    pub(crate) fn remedy(self) -> &'static str {
        match self {
            Self::Empty | Self::CutShort | Self::Damaged => "export or copy the file again",
            Self::Unknown => "use PEM, DER, base64, PKCS#7 or PFX, as Windows or OpenSSL exports it",
            Self::NeedsPassword => "give its `password`",
            Self::WrongPassword => "give the `password` that it was exported with",
            Self::LegacyEncryption | Self::UnknownCipher => "export it as a PFX, or as PKCS#8 encrypted with AES",
            Self::UnreadablePfx => "export it again with a password, as AES256-SHA256 or TripleDES-SHA1",
            Self::IndefiniteLengths => "import it into Windows or OpenSSL, and export it from there",
            Self::UnusablePassword => "export it again with a password that has no emoji or the like",
            Self::OnlyPublicKey => "use the certificate that holds this key",
            Self::SigningRequest => "use the certificate that the authority sent back",
        }
    }
}
