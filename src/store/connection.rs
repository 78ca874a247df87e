//! One connection to Valkey or Redis.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{
    AsyncConnectionConfig, Client, Cmd, ErrorKind, FromRedisValue, IntoConnectionInfo, RedisError, TlsCertificates,
};
use zeroize::Zeroizing;

use crate::net::error::NetworkError;
use crate::net::tls::TrustRoots;
use crate::validator::text::sanitize;

/// The time for a connection, and for each call.
const DEADLINE: Duration = Duration::from_secs(2);

/// The `[store]` table.
#[derive(Clone, PartialEq)]
pub(crate) struct StoreSettings {
    /// A `redis://` or `rediss://` address with no password in it.
    pub(crate) url: String,
    pub(crate) password: Option<Zeroizing<String>>,
    pub(crate) authorities: TrustRoots,
    /// The start of every key.
    pub(crate) prefix: String,
}

/// Why the store gave no answer. Its text reads on from "the store cannot be used:".
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum StoreError {
    #[error("{0}")]
    Network(NetworkError),
    #[error("it refuses the password; set `password` in [store]")]
    Password,
    #[error("it is a read-only replica; name the primary in `url`")]
    ReadOnly,
    #[error("it answers too slowly")]
    Slow,
    #[error("it is not connected")]
    NotConnected,
    #[error("it answered: {0}")]
    Refused(String),
}

impl StoreError {
    /// Whether a new connection may fare better.
    pub(super) fn needs_new_connection(&self) -> bool {
        !matches!(self, Self::Refused(_) | Self::Slow)
    }
}

impl From<RedisError> for StoreError {
    fn from(error: RedisError) -> Self {
        let source = error.source().and_then(|source| source.downcast_ref::<Arc<dyn Error + Send + Sync>>());
        match (error.kind(), error.code()) {
            (ErrorKind::AuthenticationFailed, _) | (_, Some("NOAUTH" | "WRONGPASS")) => Self::Password,
            (_, Some("READONLY")) => Self::ReadOnly,
            _ if error.is_timeout() => Self::Network(NetworkError::TimedOut),
            (ErrorKind::Io | ErrorKind::Parse, _) => {
                Self::Network(source.map_or(NetworkError::Closed, |source| NetworkError::of(&**source)))
            }
            _ => Self::Refused(sanitize(&error.to_string())),
        }
    }
}

/// An open connection. A clone is the same connection, and calls on it may overlap.
#[derive(Clone)]
pub(crate) struct StoreConnection {
    connection: MultiplexedConnection,
    prefix: Arc<str>,
}

impl StoreConnection {
    /// Connects, on the current runtime.
    pub(crate) async fn open(settings: &StoreSettings) -> Result<Self, StoreError> {
        let mut info = settings.url.as_str().into_connection_info()?;
        if let Some(password) = &settings.password {
            let with_password = info.redis_settings().clone().set_password(password.as_str());
            info = info.set_redis_settings(with_password);
        }
        let client = match &settings.authorities {
            Some(authorities) => {
                let blocks: Vec<_> = authorities.iter().map(|der| pem::Pem::new("CERTIFICATE", der.clone())).collect();
                let root_cert = Some(pem::encode_many(&blocks).into_bytes());
                Client::build_with_tls(info, TlsCertificates { client_tls: None, root_cert })?
            }
            None => Client::open(info)?,
        };
        let config =
            AsyncConnectionConfig::new().set_connection_timeout(Some(DEADLINE)).set_response_timeout(Some(DEADLINE));
        let connection = client.get_multiplexed_async_connection_with_config(&config).await?;
        Ok(Self { connection, prefix: settings.prefix.as_str().into() })
    }

    /// The whole key for one of our names.
    pub(super) fn key(&self, name: &str) -> String {
        format!("{}:{name}", self.prefix)
    }

    /// Starts a command whose first argument is the key for this name.
    pub(super) fn command(&self, command: &str, name: &str) -> Cmd {
        let mut command = redis::cmd(command);
        command.arg(self.key(name));
        command
    }

    /// Starts the call of a Lua script on the key for this name. A script runs as one step for all replicas.
    pub(super) fn script(&self, source: &str, name: &str) -> Cmd {
        let mut command = redis::cmd("EVAL");
        command.arg(source).arg(1).arg(self.key(name));
        command
    }

    pub(super) async fn run<T: FromRedisValue>(&self, command: &Cmd) -> Result<T, StoreError> {
        Ok(command.query_async(&mut self.connection.clone()).await?)
    }
}
