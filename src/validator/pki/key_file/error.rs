//! Why a file of certificates or keys cannot be read, and what to do about it.

use crate::validator::text_fault::TextFault;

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
    #[error("is a private key that is encrypted with an unsupported cipher")]
    UnknownCipher,
    #[error("is a PFX that is damaged or uses an unknown cipher")]
    UnreadablePfx,
    #[error("is BER that is damaged, nested too deeply or larger than 1 MiB")]
    DamagedBer,
    #[error("cannot be opened with a password that has a character beyond U+FFFF")]
    UnusablePassword,
    #[error("is a bare public key, not a certificate")]
    OnlyPublicKey,
    #[error("is a certificate request, not a certificate")]
    SigningRequest,
    #[error("is a Java key store (JKS or JCEKS)")]
    JavaKeyStore,
    #[error("is a private key in OpenSSH's own format")]
    OpenSshKey,
    #[error("is a private key in PuTTY's own format")]
    PuttyKey,
    #[error("is an OpenSSH public key, not a certificate")]
    SshPublicKey,
    #[error("is a list of decimal numbers, as PowerShell's > writes bytes")]
    DecimalBytes,
    #[error("is a list of bytes in hexadecimal")]
    HexBytes,
    #[error("is XML that is not well-formed, on line {line}")]
    MalformedXml { line: u32 },
    #[error(transparent)]
    Text(TextFault),
    #[error("is XML with a DTD (<!DOCTYPE>), which is refused")]
    Dtd,
    #[error("is XML that is too large or nested too deeply for one issuer's keys")]
    LargeXml,
    #[error("is an RSAKeyValue in which a number is missing or damaged")]
    IncompleteRsaKey,
    #[error("is federation metadata, which only an issuer's `certificates` takes")]
    MisplacedMetadata,
    #[error("is federation metadata of several entities")]
    SeveralEntities,
    #[error("is federation metadata with no certificate for signing tokens")]
    NoSigningCertificate,
    #[error("is federation metadata with a damaged certificate")]
    DamagedMetadata,
}

impl KeyFileError {
    /// Says how to get a file that can be read.
    pub(crate) fn remedy(self) -> &'static str {
        match self {
            Self::Empty | Self::CutShort | Self::Damaged | Self::DamagedBer => "export or copy the file again",
            Self::Unknown => "use PEM, DER, base64, PKCS#7 or PFX, as Windows or OpenSSL exports it",
            Self::NeedsPassword => "give its `password`",
            Self::WrongPassword => "give the `password` that it was exported with",
            Self::UnknownCipher => "export it as a PFX, or as PKCS#8 encrypted with AES",
            Self::UnreadablePfx => "export it again with a password, as AES256-SHA256 or TripleDES-SHA1",
            Self::UnusablePassword => "export it again with a password that has no emoji or the like",
            Self::OnlyPublicKey => "use the certificate that holds this key",
            Self::SigningRequest => {
                "use the certificate that the CA sent back, or sign it yourself: openssl req -x509 -in FILE -key KEY -copy_extensions copy -out new.cer"
            }
            Self::JavaKeyStore => {
                "convert it: keytool -importkeystore -srckeystore FILE -destkeystore new.pfx -deststoretype PKCS12"
            }
            Self::OpenSshKey => "convert a copy, which this rewrites: ssh-keygen -p -m PKCS8 -f COPY",
            Self::PuttyKey => "convert it: puttygen FILE -O private-openssh -o new.key",
            Self::SshPublicKey => {
                "use a certificate; where a public key will do, convert it: ssh-keygen -e -m PKCS8 -f FILE"
            }
            Self::DecimalBytes => {
                "write the bytes themselves: [IO.File]::WriteAllBytes('new.cer', $cert.RawData), or use Export-Certificate"
            }
            Self::HexBytes => "export it again, or convert it: certutil -decodehex FILE new.cer",
            Self::MalformedXml { .. } | Self::DamagedMetadata => {
                "download or export the file again; a copy of what a browser shows is not the XML itself"
            }
            Self::Text(fault) => fault.remedy(),
            Self::Dtd => "remove the <!DOCTYPE>, or download the file again",
            Self::LargeXml | Self::SeveralEntities => {
                "use this issuer's own metadata, or export its certificate as a .cer"
            }
            Self::IncompleteRsaKey => "write it again with ToXmlString($true), or export a PFX",
            Self::MisplacedMetadata => "list it there, or export the certificate that is meant as a .cer",
            Self::NoSigningCertificate => {
                "use the issuer's metadata, or export its token-signing certificate as a .cer"
            }
        }
    }
}
