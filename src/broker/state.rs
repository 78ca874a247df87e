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
    /// Prepares the directory, which connects at its first lookup. It gives `None` if TLS for LDAP cannot be set up.
    /// An unchanged directory keeps the `previous` state's connections.
    pub(crate) fn new(settings: BrokerSettings, previous: Option<&Self>) -> Option<Self> {
        let broker = settings.broker;
        let ldap = match settings.directory {
            DirectorySettings::File(accounts) => {
                return Some(Self { broker, directory: Arc::new(accounts), ldap: None });
            }
            DirectorySettings::Ldap(ldap) => ldap,
        };
        if let Some(previous) = previous.filter(|previous| previous.ldap.as_ref() == Some(&ldap)) {
            return Some(Self { broker, directory: previous.directory.clone(), ldap: Some(ldap) });
        }
        let Some(directory) = LdapDirectory::new(ldap.clone()) else {
            tracing::error!("the broker is off, since TLS for its directory cannot be set up; check `ca`");
            return None;
        };
        Some(Self { broker, directory: Arc::new(directory), ldap: Some(ldap) })
    }
}
