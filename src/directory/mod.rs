//! The broker's users and devices, from Active Directory over LDAP or from a file.

pub(crate) mod accounts;
pub(crate) mod config;
pub(crate) mod error;
pub(crate) mod file;
pub(crate) mod key_credential;
pub(crate) mod ldap;
mod ldap_connection;
mod ldap_entry;
