//! Reads the values that the builders take, in the spellings that the configuration file accepts.

use std::time::{Duration, SystemTime};

use super::error::BuildError;
use crate::validator::identity::name::{SHAREPOINT, parse_client_id, parse_id, parse_principal, parse_realm};
use crate::validator::identity::pattern::{AllowedUsers, matches_nothing};
use crate::validator::pki::key_file::KeyFile;
use crate::validator::token::trust::Apps;

/// The longest duration that a setting may have. It keeps sums of times far from overflow.
const CENTURY: Duration = Duration::from_secs(36_500 * 86_400);
/// The last second of the year 9999.
const LATEST_TIME: u64 = 253_402_300_799;

pub(super) fn required<T>(setting: &'static str, value: Option<T>) -> Result<T, BuildError> {
    value.ok_or(BuildError::Missing { setting })
}

pub(super) fn id(setting: &'static str, text: &str) -> Result<String, BuildError> {
    parse_id(text).map_err(|error| BuildError::invalid(setting, text, error))
}

pub(super) fn realm(setting: &'static str, text: &str) -> Result<String, BuildError> {
    parse_realm(text).map_err(|error| BuildError::invalid(setting, text, error))
}

/// An OpenID client's id.
pub(super) fn client_id(setting: &'static str, text: &str) -> Result<String, BuildError> {
    parse_client_id(text).map_err(|error| BuildError::invalid(setting, text, error))
}

/// A text without the white space at its ends, which must not be all of it.
pub(super) fn word(setting: &'static str, text: &str) -> Result<String, BuildError> {
    match text.trim() {
        "" => Err(BuildError::invalid(setting, text, "is empty")),
        word => Ok(word.into()),
    }
}

/// A principal, which is SharePoint's unless one is given.
pub(super) fn principal(text: Option<&str>) -> Result<String, BuildError> {
    let text = text.unwrap_or(SHAREPOINT);
    parse_principal(text).map_err(|error| BuildError::invalid("principal", text, error))
}

/// A duration in whole seconds.
pub(super) fn seconds(setting: &'static str, duration: Duration) -> Result<i64, BuildError> {
    if duration > CENTURY {
        return Err(BuildError::invalid(setting, &format!("{duration:?}"), "is longer than 100 years"));
    }
    Ok(duration.as_secs().cast_signed())
}

/// A token's lifetime in whole seconds.
pub(super) fn lifetime(setting: &'static str, duration: Duration) -> Result<i64, BuildError> {
    match seconds(setting, duration)? {
        0 => Err(BuildError::invalid(setting, &format!("{duration:?}"), "is shorter than a second")),
        seconds => Ok(seconds),
    }
}

/// A time in Unix seconds. One before 1970 or after 9999 counts as the nearer of the two.
pub(super) fn unix_time(time: SystemTime) -> i64 {
    let since_1970 = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or(Duration::ZERO);
    since_1970.as_secs().min(LATEST_TIME).cast_signed()
}

/// The apps that an issuer may vouch for, where `*` stands for any.
pub(super) fn apps(texts: &[String], parse: impl Fn(&str) -> Result<String, BuildError>) -> Result<Apps, BuildError> {
    let is_any = |text: &&String| text.trim() == "*";
    let ids = texts.iter().filter(|text| !is_any(text)).map(|text| parse(text).map(Into::into));
    let ids = ids.collect::<Result<_, _>>()?;
    Ok(if texts.iter().any(|text| is_any(&text)) { Apps::Any } else { Apps::Only(ids) })
}

/// The users whom an issuer's apps may speak for. With no pattern there is no limit.
pub(super) fn users(patterns: &[String]) -> Result<Option<AllowedUsers>, BuildError> {
    for pattern in patterns {
        if let Some(cause) = matches_nothing(pattern) {
            return Err(BuildError::invalid("user", pattern, format!("can match no name: it {cause}")));
        }
    }
    Ok((!patterns.is_empty()).then(|| AllowedUsers::new(patterns.iter().map(String::as_str))))
}

/// The certificates and keys in a file's bytes. `owner` says whose they are in an error.
pub(super) fn key_file(
    setting: &'static str,
    owner: &str,
    bytes: &[u8],
    password: Option<&str>,
) -> Result<KeyFile, BuildError> {
    KeyFile::read(bytes, password).map_err(|error| BuildError::invalid(setting, owner, error))
}
