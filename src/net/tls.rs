//! TLS for listeners, and the certificates that we present.

use std::sync::Arc;

use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, RootCertStore, ServerConfig};

use super::thumbprints::{CertificateDigest, ThumbprintVerifier};
use crate::validator::pki::certificate::Certificate;
use crate::validator::secret::sha256;

/// The certificates, in DER, that a server's must come from. `None` means the system's.
pub(crate) type TrustRoots = Option<Vec<Vec<u8>>>;

/// The system's CAs in DER, less any that cannot be read.
pub(crate) fn system_roots() -> Vec<Vec<u8>> {
    rustls_native_certs::load_native_certs().certs.into_iter().map(|der| der.to_vec()).collect()
}

/// The CAs that a server's certificate must come from, as rustls takes them.
pub(crate) fn trust_store(roots: &TrustRoots) -> Arc<RootCertStore> {
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(roots.clone().unwrap_or_else(system_roots).into_iter().map(Into::into));
    Arc::new(store)
}

/// TLS settings for calling a server, perhaps with a client certificate. The server is always verified.
pub(crate) fn client_config(roots: &TrustRoots, client: Option<&KeyWithChain>) -> Result<ClientConfig, rustls::Error> {
    client_config_with(trust_store(roots), client)
}

/// Like `client_config`, for a store that several servers share.
pub(crate) fn client_config_with(
    store: Arc<RootCertStore>,
    client: Option<&KeyWithChain>,
) -> Result<ClientConfig, rustls::Error> {
    let builder = ClientConfig::builder_with_provider(Arc::new(default_provider()));
    let builder = builder.with_safe_default_protocol_versions()?.with_root_certificates(store);
    Ok(match client {
        Some(client) => builder.with_client_cert_resolver(Arc::new(client.resolver()?)),
        None => builder.with_no_client_auth(),
    })
}

/// Like `client_config`, for a server that must have one of these certificates.
pub(crate) fn client_config_for(
    accepted: &[CertificateDigest],
    client: Option<&KeyWithChain>,
) -> Result<ClientConfig, rustls::Error> {
    // It starts out with no CA, and so trusts nobody but through the verifier.
    let mut config = client_config_with(Arc::new(RootCertStore::empty()), client)?;
    config.dangerous().set_certificate_verifier(Arc::new(ThumbprintVerifier::new(accepted)));
    Ok(config)
}

/// Makes aws-lc the process's cryptography for TLS. Pingora would otherwise pick ring.
pub(crate) fn install_provider() {
    let _ = default_provider().install_default();
}

/// A key with its chain, leaf first. Holding one means that rustls accepts it, and that the two match.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct KeyWithChain {
    chain: Vec<Vec<u8>>,
    key: Vec<u8>,
}

/// Why a key and some certificates cannot serve TLS.
#[derive(Debug, thiserror::Error)]
pub(crate) enum KeyChainError {
    #[error("TLS cannot use the key")]
    UnusableKey(#[source] rustls::Error),
    #[error("the key matches none of the certificates")]
    Mismatch,
    #[error("the key's certificate has X.509 version 1")]
    Version1,
    #[error("TLS cannot use the key's certificate")]
    UnusableCertificate,
}

impl KeyWithChain {
    /// Finds the key's certificate among these, in whatever order they came, and returns it too.
    pub(crate) fn new<'a>(
        certificates: &'a [Certificate],
        key: &[u8],
    ) -> Result<(Self, &'a Certificate), KeyChainError> {
        let signer = signer(key).map_err(KeyChainError::UnusableKey)?;
        let matches =
            |c: &&Certificate| CertifiedKey::new(vec![c.der.clone().into()], signer.clone()).keys_match().is_ok();
        let leaf = certificates.iter().filter(matches).max_by_key(|c| c.not_after);
        // rustls finds no key in a certificate that it cannot parse.
        let leaf = leaf.ok_or_else(|| {
            match signer.public_key().and_then(|info| certificates.iter().find(|c| c.holds_key_info(&info))) {
                Some(certificate) if certificate.is_version_1 => KeyChainError::Version1,
                Some(_) => KeyChainError::UnusableCertificate,
                None => KeyChainError::Mismatch,
            }
        })?;
        let above = |below: &&'a Certificate| certificates.iter().find(|c| c.issued(below));
        let chain = std::iter::successors(Some(leaf), above).take(certificates.len()).map(|c| c.der.clone());
        Ok((Self { chain: chain.collect(), key: key.to_vec() }, leaf))
    }

    /// The key and its chain, as rustls presents them.
    fn resolver(&self) -> Result<SingleCertAndKey, rustls::Error> {
        let chain = self.chain.iter().cloned().map(Into::into).collect();
        Ok(CertifiedKey::new(chain, signer(&self.key)?).into())
    }
}

fn signer(key: &[u8]) -> Result<Arc<dyn rustls::sign::SigningKey>, rustls::Error> {
    let der = PrivateKeyDer::try_from(key.to_vec()).map_err(|cause| rustls::Error::General(cause.into()))?;
    default_provider().key_provider.load_private_key(der)
}

/// `None` if rustls cannot use one of these as a CA.
pub(crate) fn root_store(authorities: &[Vec<u8>]) -> Option<RootCertStore> {
    let mut roots = RootCertStore::empty();
    authorities.iter().try_for_each(|der| roots.add(CertificateDer::from(der.as_slice()))).ok()?;
    Some(roots)
}

/// One `[[tls]]` entry.
pub(crate) struct ServerCertificate {
    pub(crate) leaf: Certificate,
    pub(crate) config: Arc<ServerConfig>,
    /// The same without HTTP/2, for a connection that gets one fixed reply.
    pub(crate) http1: Arc<ServerConfig>,
    /// A digest of the CAs that a client's certificate must come from.
    pub(crate) client_ca: Option<[u8; 32]>,
}

impl ServerCertificate {
    pub(crate) fn new(identity: &KeyWithChain, leaf: Certificate, client_ca: Option<&[Vec<u8>]>) -> Option<Self> {
        let provider = Arc::new(default_provider());
        let builder =
            ServerConfig::builder_with_provider(provider.clone()).with_safe_default_protocol_versions().ok()?;
        let builder = match client_ca {
            None => builder.with_no_client_auth(),
            Some(authorities) => {
                let verifier = WebPkiClientVerifier::builder_with_provider(root_store(authorities)?.into(), provider);
                builder.with_client_cert_verifier(verifier.build().ok()?)
            }
        };
        let mut config = builder.with_cert_resolver(Arc::new(identity.resolver().ok()?));
        let http1 = Arc::new(config.clone());
        config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec(), b"http/1.0".to_vec()];
        Some(Self { leaf, config: Arc::new(config), http1, client_ca: client_ca.map(|all| sha256(&all.concat())) })
    }
}

#[derive(Default)]
pub(crate) struct ServerTls(pub(crate) Vec<ServerCertificate>);

impl ServerTls {
    /// The entry that names this host exactly, else by a wildcard, else the first.
    pub(crate) fn pick(&self, name: Option<&str>) -> Option<&ServerCertificate> {
        let find = |fits: &dyn Fn(&str) -> bool| {
            self.0.iter().find(|served| served.leaf.dns_names.iter().any(|listed| fits(listed)))
        };
        let named = name.and_then(|name| {
            let parent = name.split_once('.').map_or("", |(_, parent)| parent);
            find(&|listed| listed.eq_ignore_ascii_case(name)).or_else(|| {
                find(&|listed| listed.strip_prefix("*.").is_some_and(|listed| listed.eq_ignore_ascii_case(parent)))
            })
        });
        named.or(self.0.first())
    }

    /// The `client_ca` that a handshake for this `Host` would have had to pass.
    pub(crate) fn client_ca_for(&self, host: Option<&[u8]>) -> Option<[u8; 32]> {
        self.0.iter().find(|served| served.client_ca.is_some())?;
        let name = host.and_then(|host| str::from_utf8(host).ok()?.split(':').next());
        self.pick(name)?.client_ca
    }
}
