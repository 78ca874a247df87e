//! Users and devices, from Active Directory over LDAP or from a file.

pub(crate) mod accounts;
pub(crate) mod config;
pub(crate) mod ldap;
