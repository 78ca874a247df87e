//! What the broker serves with until the next reload.

use super::config::BrokerSettings;
use super::issuer::Broker;
use crate::directory::accounts::Directory;
use crate::directory::config::DirectorySettings;
use crate::directory::ldap::LdapDirectory;

/// The broker's rules, and its directory with the connections to it.
pub(crate) struct BrokerState {
    pub(crate) broker: Broker,
    pub(crate) directory: Box<dyn Directory + Send + Sync>,
}

impl BrokerState {
    /// Prepares the directory, which connects at its first lookup. It gives `None` if TLS for LDAP cannot be set up.
    pub(crate) fn new(settings: BrokerSettings) -> Option<Self> {
        let directory: Box<dyn Directory + Send + Sync> = match settings.directory {
            DirectorySettings::File(accounts) => Box::new(accounts),
            DirectorySettings::Ldap(ldap) => {
                let Some(directory) = LdapDirectory::new(ldap) else {
                    tracing::error!("the broker is off, since TLS for its directory cannot be set up; check `ca`");
                    return None;
                };
                Box::new(directory)
            }
        };
        Some(Self { broker: settings.broker, directory })
    }
}
