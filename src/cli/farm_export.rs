//! Reads the file that `Export-RealmgateTrust.ps1` writes.

use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::input::{self, InputError};
use crate::config::value::InvalidValue;
use crate::validator::text;
use crate::validator::text_fault::TextFault;

const VERSION: u64 = 1;
pub(super) const EXPORT_AGAIN: &str = "run Export-RealmgateTrust.ps1 again, and copy its file unchanged";

/// What a farm trusts.
#[derive(Deserialize)]
pub(super) struct FarmExport {
    pub(super) product: String,
    pub(super) realm: String,
    #[serde(default, deserialize_with = "one_or_many")]
    pub(super) urls: Vec<String>,
    #[serde(default, deserialize_with = "one_or_many")]
    pub(super) app_domains: Vec<String>,
    #[serde(default, deserialize_with = "one_or_many")]
    pub(super) issuers: Vec<ExportedIssuer>,
    #[serde(default, deserialize_with = "one_or_many")]
    pub(super) apps: Vec<ExportedApp>,
}

#[derive(Deserialize)]
pub(super) struct ExportedIssuer {
    pub(super) name: Option<String>,
    pub(super) id: Option<String>,
    /// Whether it may vouch for any app.
    pub(super) trust_broker: Option<bool>,
    /// Each is DER in base64.
    #[serde(default, deserialize_with = "one_or_many")]
    pub(super) certificates: Vec<String>,
    pub(super) metadata: Option<String>,
}

#[derive(Deserialize)]
pub(super) struct ExportedApp {
    pub(super) id: String,
    pub(super) name: Option<String>,
}

/// PowerShell writes a list of one as a bare value, and an empty one as null.
/// Version 5.1 may also wrap a list as `{"value": [...], "Count": 2}`.
fn one_or_many<'de, D: Deserializer<'de>, T: DeserializeOwned>(deserializer: D) -> Result<Vec<T>, D::Error> {
    let mut value = Value::deserialize(deserializer)?;
    if value.get("Count").is_some() {
        value = value.get_mut("value").map(Value::take).unwrap_or_default();
    }
    let items = match value {
        Value::Array(items) => items,
        item => vec![item],
    };
    let present = items.into_iter().filter(|item| !item.is_null() && item != "");
    present.map(|item| T::deserialize(item).map_err(serde::de::Error::custom)).collect()
}

impl FarmExport {
    pub(super) fn read(path: &Path) -> Result<Self, InputError> {
        let invalid = |cause: String, remedy| input::invalid_file(path, InvalidValue::new(cause, remedy));
        let bytes = input::read_file(path)?;
        let unreadable =
            |cause| invalid(TextFault::find(&bytes).map_or(cause, |fault| fault.to_string()), EXPORT_AGAIN);
        let text = text::decode(&bytes).ok_or_else(|| unreadable("is not text".into()))?;
        let json: Value = serde_json::from_str(&text).map_err(|error| unreadable(format!("is not JSON: {error}")))?;
        match json.get("version").and_then(Value::as_u64) {
            Some(VERSION) => {}
            Some(other) => {
                return Err(invalid(
                    format!("is an export of version {other}"),
                    "use the script that came with this release",
                ));
            }
            None => return Err(invalid("has no `version`, and so is no export".into(), EXPORT_AGAIN)),
        }
        let incomplete =
            |error: serde_json::Error| format!("is no whole export: {}", text::sanitize(&error.to_string()));
        Self::deserialize(json).map_err(|error| invalid(incomplete(error), EXPORT_AGAIN))
    }
}
