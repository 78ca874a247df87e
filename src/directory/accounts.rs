//! Devices and users: what the broker asks of a directory, Active Directory's formats, and the plain one.

use argon2::{Argon2, PasswordHash, PasswordVerifier};
use foldhash::HashMap;

use crate::validator::encoding::{base64, from_hex};
use crate::validator::identity::fold;
use crate::validator::pki::certificate::Certificate;
use crate::validator::pki::key::PublicKey;
use crate::validator::secret::sha256;

/// The directory could not be asked. It holds the cause in plain words.
#[derive(Debug)]
pub(crate) struct DirectoryUnavailable(pub(crate) String);

/// Lookups find only what is enabled.
pub(crate) trait Directory {
    /// By the text of `device_id`.
    fn device(&self, id: &str) -> Result<Option<Device>, DirectoryUnavailable>;
    fn user(&self, upn: &str) -> Result<Option<Account>, DirectoryUnavailable>;
    /// With no account it does the same work, and fails. The password is never empty.
    fn try_password(&self, account: Option<&Account>, password: &str) -> Result<PasswordCheck, DirectoryUnavailable>;
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum PasswordCheck {
    Valid,
    Invalid,
    MustChange,
}

#[derive(Clone)]
pub(crate) struct Device {
    /// `Err` says why there is none that we can use.
    pub(crate) transport_key: Result<PublicKey, &'static str>,
}

#[derive(Clone)]
pub(crate) struct Account {
    /// As the directory spells it.
    pub(crate) upn: String,
    /// What the directory needs to try a password: a DN, or a hash.
    pub(crate) handle: String,
    /// It changes when the account is replaced or its password is reset, which ends its sign-ins.
    pub(crate) stamp: String,
    pub(crate) must_change_password: bool,
    pub(crate) keys: Vec<UserKey>,
}

#[derive(Clone)]
pub(crate) struct UserKey {
    pub(crate) id: [u8; 32],
    pub(crate) key: PublicKey,
}

impl UserKey {
    /// The id is the SHA-256 of the key as a BCRYPT blob.
    pub(crate) fn new(key: PublicKey) -> Self {
        let (modulus, exponent) = key.components();
        let bits = modulus.len() * 8 - modulus.first().map_or(0, |top| top.leading_zeros() as usize);
        let sizes = [bits, exponent.len(), modulus.len(), 0, 0].map(|size| (size as u32).to_le_bytes());
        Self { id: sha256(&[&b"RSA1"[..], sizes.as_flattened(), exponent, modulus].concat()), key }
    }
}

/// A device's value of `altSecurityIdentities`.
pub(crate) fn device_id(certificate: &Certificate, key: &PublicKey) -> String {
    format!("X509:<SHA1-TP-PUBKEY>{}{}", certificate.thumbprint, base64(sha256(key.as_bytes())))
}

/// One value of `msDS-KeyCredentialLink`.
pub(crate) struct KeyCredential {
    usage: u8,
    material: Vec<u8>,
}

impl KeyCredential {
    /// `B:<hex length>:<hex>:<owner DN>`.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let blob = from_hex(text.strip_prefix("B:")?.split(':').nth(1)?)?;
        let (mut rest, mut usage, mut material) = (blob.strip_prefix(&[0, 2, 0, 0])?, None, None);
        while let Some(([low, high, id], after)) = rest.split_first_chunk() {
            let value;
            (value, rest) = after.split_at_checked(u16::from_le_bytes([*low, *high]).into())?;
            match id {
                3 => material = Some(value.to_vec()),
                4 => usage = value.first().copied(),
                _ => {}
            }
        }
        Some(Self { usage: usage?, material: material? })
    }

    pub(crate) fn user_key(&self) -> Option<UserKey> {
        (self.usage == 1).then(|| Some(UserKey { id: sha256(&self.material), key: self.key()? }))?
    }

    pub(crate) fn transport_key(&self) -> Option<Result<PublicKey, &'static str>> {
        (self.usage == 2).then(|| match self.material.starts_with(b"PCPM") {
            true => Err("its transport key is held in a TPM (a PCPM blob), which is unsupported"),
            false => self.key().ok_or("its transport key is not RSA of 2048 bits or more"),
        })
    }

    fn key(&self) -> Option<PublicKey> {
        let (sizes, rest) = self.material.strip_prefix(b"RSA1")?.split_first_chunk::<20>()?;
        let size = |at: usize| usize::try_from(u32::from_le_bytes(*sizes.as_chunks().0.get(at)?)).ok();
        let (exponent, rest) = rest.split_at_checked(size(1)?)?;
        PublicKey::from_components(rest.get(..size(2)?)?, exponent).ok()
    }
}

/// The directory of a plain file.
#[derive(Default)]
pub(crate) struct FileDirectory {
    pub(crate) devices: HashMap<String, Device>,
    /// By the narrow fold of the UPN.
    pub(crate) users: HashMap<String, Account>,
    /// Some user's hash, to spend the same time on an unknown one.
    pub(crate) stand_in: String,
}

impl Directory for FileDirectory {
    fn device(&self, id: &str) -> Result<Option<Device>, DirectoryUnavailable> {
        Ok(self.devices.get(id).cloned())
    }

    fn user(&self, upn: &str) -> Result<Option<Account>, DirectoryUnavailable> {
        Ok(self.users.get(&*fold::strict(upn)).cloned())
    }

    fn try_password(&self, account: Option<&Account>, password: &str) -> Result<PasswordCheck, DirectoryUnavailable> {
        let own = account.map(|account| &account.handle).filter(|hash| !hash.is_empty());
        let hash = PasswordHash::new(own.unwrap_or(&self.stand_in));
        let matches = hash.is_ok_and(|hash| Argon2::default().verify_password(password.as_bytes(), &hash).is_ok());
        Ok(if matches && own.is_some() { PasswordCheck::Valid } else { PasswordCheck::Invalid })
    }
}
