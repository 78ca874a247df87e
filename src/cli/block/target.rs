//! What a block names, as people paste it.

use crate::app::config::LoadedConfig;
use crate::cli::error::CliError;
use crate::cli::output::{escape_for_terminal, note};
use crate::config::lists::{bare_name, is_doubtful_pattern};
use crate::config::value::{self, InvalidValue};
use crate::gateway::config::open_id::client_id;
use crate::store::blocks::entry::{BlockEntry, BlockKind};
use crate::system::clock;
use crate::validator::encoding::is_guid;
use crate::validator::identity::name::guid;

/// No name in a token that passes is longer.
const MAX_VALUE: usize = 1024;

#[derive(clap::Args)]
pub(crate) struct BlockTarget {
    /// app, user, key or token
    #[arg(value_parser = |raw: &str| value::choice(&BlockKind::NAMES, raw))]
    kind: BlockKind,
    /// The app's id, the user's name or a pattern with *, or the audit log's `key` or `token`
    value: String,
}

impl BlockTarget {
    /// An entry that blocks this, from now until it is removed. An error does not quote the value, which may be a token.
    pub(super) fn entry(&self, loaded: &LoadedConfig) -> Result<BlockEntry, CliError> {
        let invalid = |problem: InvalidValue| {
            CliError::usage(format!("the {} {}; {}", self.kind.name(), problem.cause, problem.remedy))
        };
        Ok(BlockEntry {
            changed: clock::since_1970().as_millis().try_into().unwrap_or(i64::MAX),
            kind: self.kind,
            value: self.canonical_value(loaded).map_err(invalid)?,
            removed: false,
            until: None,
            note: None,
            by: operator(),
        })
    }

    fn canonical_value(&self, loaded: &LoadedConfig) -> Result<String, InvalidValue> {
        let raw = value::whole(value::word)(&self.value)?;
        match self.kind {
            BlockKind::Key => Ok(value::thumbprint(&raw)?.to_string()),
            BlockKind::Token => Ok(value::fingerprint(&raw)?.into()),
            _ if raw.len() > MAX_VALUE || raw.starts_with("eyJ") || raw.contains(char::is_control) => {
                Err(InvalidValue::new("is no name", "write it as the audit log's `app` or `user` has it"))
            }
            BlockKind::App => app(&raw, loaded),
            BlockKind::User => Ok(bare_name(&raw).unwrap_or(&raw).into()),
        }
    }
}

/// Reads an app's id, also with its realm or as SharePoint shows it, or the `name` of an `[[app]]`.
fn app(raw: &str, loaded: &LoadedConfig) -> Result<String, InvalidValue> {
    let apps = &loaded.config.gateway.rules.apps;
    let id = client_id(raw).or_else(|_| value::id(raw));
    if let Some(listed) = id.as_ref().ok().filter(|id| apps.contains_key(id.as_str())) {
        return Ok(listed.clone());
    }
    let mut named =
        apps.iter().filter(|(_, app)| app.name.as_deref().is_some_and(|name| name.eq_ignore_ascii_case(raw)));
    match (named.next(), named.next()) {
        (Some((id, _)), None) => return Ok(id.to_string()),
        (Some(_), Some(_)) => return Err(InvalidValue::new("has a name that several share", "write its id")),
        _ => {}
    }
    let inner = raw.strip_prefix("i:0i.t|ms.sp.ext|").unwrap_or(raw);
    let canonical = guid(inner.split('@').next().unwrap_or(inner));
    if is_guid(&canonical) { Ok(canonical) } else { id }
}

/// The account and the machine that run this command.
fn operator() -> String {
    let account = ["SUDO_USER", "USER"].into_iter().find_map(|name| std::env::var(name).ok());
    let account = account.unwrap_or_else(|| format!("uid {}", rustix::process::getuid().as_raw()));
    format!("{account}@{}", rustix::system::uname().nodename().to_string_lossy())
}

/// Warns of a block that probably matches nothing. It holds all the same.
pub(super) fn warn_if_unknown(entry: &BlockEntry, loaded: &LoadedConfig) {
    let gateway = &loaded.config.gateway;
    let value = entry.value.as_str();
    let doubt = match entry.kind {
        BlockKind::App if !is_guid(value) && !gateway.rules.apps.contains_key(value) => {
            "is no GUID, and has no [[app]]"
        }
        BlockKind::User if is_doubtful_pattern(value) => "is not spelt as tokens spell names, and only * is special",
        BlockKind::Key
            if !gateway
                .issuers
                .iter()
                .flat_map(|issuer| &issuer.keys)
                .any(|key| key.thumbprint.to_string() == value) =>
        {
            "is in no issuer's files"
        }
        _ => return,
    };
    let kind = entry.kind.name();
    note(format_args!("warning: {} {doubt}; compare it with the audit log's `{kind}`", escape_for_terminal(value)));
}
