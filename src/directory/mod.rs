//! Users, groups and devices: from Active Directory over LDAP, or for the broker also from a file.

pub(crate) mod accounts;
pub(crate) mod bind_failure;
pub(crate) mod config;
mod domain;
pub(crate) mod error;
pub(crate) mod file;
pub(crate) mod file_config;
pub(crate) mod key_credential;
pub(crate) mod ldap;
pub(crate) mod ldap_client;
mod ldap_entry;
pub(crate) mod lookup;
mod person_search;
mod sid;
mod user_entry;
