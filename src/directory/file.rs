//! The directory of a plain file, for sites without Active Directory.

use argon2::{Argon2, PasswordHash, PasswordVerifier};
use foldhash::HashMap;

use super::accounts::{Account, Device, Directory, PasswordCheck};
use super::bind_failure::BindFailure;
use super::error::DirectoryUnavailable;
use crate::validator::identity::fold;

/// The enabled devices and users of a directory file.
#[derive(Default)]
pub(crate) struct FileDirectory {
    /// The devices, by their id.
    pub(crate) devices: HashMap<String, Device>,
    /// The accounts, by the strict fold of their UPN.
    pub(crate) users: HashMap<String, Account>,
    /// Some user's hash, with which a user who has none takes as long to refuse.
    pub(crate) dummy_hash: String,
}

impl Directory for FileDirectory {
    fn device(&self, id: &str) -> Result<Option<Device>, DirectoryUnavailable> {
        Ok(self.devices.get(id).cloned())
    }

    fn user(&self, upn: &str) -> Result<Option<Account>, DirectoryUnavailable> {
        Ok(self.users.get(&*fold::strict(upn)).cloned())
    }

    fn try_password(&self, account: Option<&Account>, password: &str) -> Result<PasswordCheck, DirectoryUnavailable> {
        let users_hash = account.map(|account| &account.credential_ref).filter(|hash| !hash.is_empty());
        let hash = PasswordHash::new(users_hash.unwrap_or(&self.dummy_hash));
        let matches = hash.is_ok_and(|hash| Argon2::default().verify_password(password.as_bytes(), &hash).is_ok());
        Ok(if matches && users_hash.is_some() {
            PasswordCheck::Valid
        } else {
            PasswordCheck::Refused(BindFailure::WrongPassword)
        })
    }
}
