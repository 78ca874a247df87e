//! What the broker serves with until the next reload.

use std::sync::Arc;

use super::config::BrokerSettings;
use super::issuer::Broker;
use crate::directory::accounts::Directory;
use crate::directory::config::DirectorySettings;
use crate::directory::ldap::{LdapDirectory, LdapSettings};

/// The broker's rules, and its directory with the connections to it.
pub(crate) struct BrokerState {
    pub(crate) broker: Broker,
    pub(crate) directory: Arc<dyn Directory + Send + Sync>,
    /// What `directory` was made from, if it is a server.
    ldap: Option<LdapSettings>,
}

impl BrokerState {
    /// Prepares the directory, which connects at its first lookup.
    /// An unchanged directory keeps the `previous` state's connections, and its pause after a refused bind.
    pub(crate) fn new(settings: BrokerSettings, previous: Option<&Self>) -> Self {
        let broker = settings.broker;
        let ldap = match settings.directory {
            DirectorySettings::File(accounts) => return Self { broker, directory: Arc::new(accounts), ldap: None },
            DirectorySettings::Ldap(ldap) => ldap,
        };
        let directory = match previous.filter(|previous| previous.ldap.as_ref() == Some(&ldap)) {
            Some(previous) => previous.directory.clone(),
            None => Arc::new(LdapDirectory::new(ldap.clone())),
        };
        Self { broker, directory, ldap: Some(ldap) }
    }
}
