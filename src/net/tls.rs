//! TLS for listeners, and the certificates that we present.

use std::sync::Arc;

use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{RootCertStore, ServerConfig};

use crate::validator::pki::certificate::Certificate;
use crate::validator::secret::sha256;

/// Pingora would otherwise pick ring.
pub(crate) fn install_provider() {
    let _ = default_provider().install_default();
}

/// A key with its chain, leaf first. Holding one means that rustls accepts it, and that the two match.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct KeyWithChain {
    chain: Vec<Vec<u8>>,
    key: Vec<u8>,
}

#[derive(Debug, PartialEq)]
pub(crate) enum KeyChainError {
    UnusableKey,
    Mismatch,
}

impl KeyWithChain {
    /// Finds the key's certificate among these, in whatever order they came, and returns it too.
    pub(crate) fn new<'a>(
        certificates: &'a [Certificate],
        key: &[u8],
    ) -> Result<(Self, &'a Certificate), KeyChainError> {
        let signer = signer(key)?;
        let matches =
            |c: &&Certificate| CertifiedKey::new(vec![c.der.clone().into()], signer.clone()).keys_match().is_ok();
        let leaf = certificates.iter().filter(matches).max_by_key(|c| c.not_after).ok_or(KeyChainError::Mismatch)?;
        let above = |below: &&'a Certificate| certificates.iter().find(|c| c.issued(below));
        let chain = std::iter::successors(Some(leaf), above).take(certificates.len()).map(|c| c.der.clone());
        Ok((Self { chain: chain.collect(), key: key.to_vec() }, leaf))
    }

    pub(crate) fn for_pingora(&self) -> Arc<pingora::utils::tls::CertKey> {
        Arc::new(pingora::utils::tls::CertKey::new(self.chain.clone(), self.key.clone()))
    }
}

fn signer(key: &[u8]) -> Result<Arc<dyn rustls::sign::SigningKey>, KeyChainError> {
    let der = PrivateKeyDer::try_from(key.to_vec()).map_err(|_| KeyChainError::UnusableKey)?;
    default_provider().key_provider.load_private_key(der).map_err(|_| KeyChainError::UnusableKey)
}

/// `None` if rustls cannot use one of these as an authority.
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
    /// A digest of the authorities that a client's certificate must come from.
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
        let chain = identity.chain.iter().cloned().map(Into::into).collect();
        let certified = CertifiedKey::new(chain, signer(&identity.key).ok()?);
        let mut config = builder.with_cert_resolver(Arc::new(SingleCertAndKey::from(certified)));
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
            self.0.iter().find(|served| served.leaf.dns_names.iter().any(|own| fits(own)))
        };
        let named = name.and_then(|name| {
            let parent = name.split_once('.').map_or("", |(_, parent)| parent);
            find(&|own| own.eq_ignore_ascii_case(name))
                .or_else(|| find(&|own| own.strip_prefix("*.").is_some_and(|own| own.eq_ignore_ascii_case(parent))))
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
