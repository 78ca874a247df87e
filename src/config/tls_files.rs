//! The certificate and private key with which a listener, or a connection to a backend, proves itself in TLS.

use super::files::Files;
use super::key_files::{warn_if_exposed, warn_of_dates};
use super::table::Table;
use super::value;
use crate::net::tls::{KeyChainError, KeyWithChain};
use crate::validator::pki::certificate::Certificate;

/// The names of the three keys under which a table gives a TLS certificate.
pub(crate) struct TlsKeyNames {
    pub(crate) certificate: &'static str,
    pub(crate) key: &'static str,
    pub(crate) password: &'static str,
}

/// Reads a chain with its private key, which may be in the same file, and also returns the chain's leaf.
pub(crate) fn read(table: &Table<'_>, files: &Files, names: &TlsKeyNames) -> Option<(KeyWithChain, Certificate)> {
    let password = table.value(names.password, value::password);
    let password = password.as_deref().map(String::as_str);
    let chain = table.one(names.certificate, |raw| files.with_certificates(raw, password));
    let separate_key = table.one(names.key, |raw| files.with_private_key(raw, password));
    let chain = chain?;
    let key = if table.has(names.key) { separate_key.as_ref()? } else { &chain };
    let private_keys = &key.value.file.private_keys;
    if private_keys.is_empty() {
        table.require(names.key, "\"tls.key\"");
        return None;
    }
    warn_if_exposed(table, &key.value, key.offset);
    let key_path = key.value.path.display();
    let chain_path = chain.value.path.display();
    let attempts = private_keys.iter().map(|der| KeyWithChain::new(&chain.value.file.certificates, der));
    match attempts.reduce(Result::or)? {
        Ok((key_with_chain, leaf)) => {
            warn_of_dates(table, &chain_path.to_string(), (leaf.not_before, leaf.not_after), chain.offset);
            Some((key_with_chain, leaf.clone()))
        }
        Err(KeyChainError::Mismatch) => {
            let cause = format!("the key in {key_path} does not match the certificate in {chain_path}");
            table.report.error(key.offset, cause, "name the key that this certificate was made for");
            None
        }
        Err(KeyChainError::Version1) => {
            let cause = format!("the certificate in {chain_path} has X.509 version 1, and TLS needs version 3");
            let remedy = "issue it again for the same key, with its host name: openssl req -x509 -key KEY -subj /CN=HOST -addext subjectAltName=DNS:HOST -days 365 -out new.cer";
            table.report.error(chain.offset, cause, remedy);
            None
        }
        Err(KeyChainError::UnusableCertificate) => {
            let cause = format!("the certificate in {chain_path} is the key's, but TLS cannot use it");
            let remedy = "issue it again as X.509 version 3, with no unknown critical extension";
            table.report.error(chain.offset, cause, remedy);
            None
        }
        Err(KeyChainError::UnusableKey(_)) => {
            let cause = format!("TLS cannot use the key in {key_path}");
            table.report.error(key.offset, cause, "use RSA of 2048 bits or more, ECDSA or Ed25519");
            None
        }
    }
}
