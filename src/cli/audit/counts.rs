//! `--count-by`: how many records have each value of a field.

use foldhash::HashMap;
use serde_json::{Value, json};

use crate::cli::output;
use crate::validator::text::printable_json;

/// The memory for values. Those that come after it is full are counted together.
const MAX_BYTES: usize = 64 << 20;
const ENTRY_OVERHEAD: usize = 64;

/// The counts for one field.
pub(super) struct FieldCounts {
    field: String,
    /// `None` stands for records without the field.
    counts: HashMap<Option<String>, u64>,
    bytes: usize,
    others: u64,
}

impl FieldCounts {
    /// A dot in the name leads into an object, as in `names.upn`.
    pub(super) fn new(field: String) -> Self {
        Self { field, counts: HashMap::default(), bytes: 0, others: 0 }
    }

    pub(super) fn add(&mut self, line: &str) {
        let value = self.value_in(line);
        if let Some(count) = self.counts.get_mut(&value) {
            *count += 1;
        } else if self.bytes < MAX_BYTES {
            self.bytes += ENTRY_OVERHEAD + value.as_ref().map_or(0, String::len);
            self.counts.insert(value, 1);
        } else {
            self.others += 1;
        }
    }

    /// The field's value as JSON.
    fn value_in(&self, line: &str) -> Option<String> {
        let mut json = line;
        for name in self.field.split('.') {
            let members: HashMap<&str, &serde_json::value::RawValue> = serde_json::from_str(json).ok()?;
            json = members.get(name)?.get();
        }
        (json != "null").then(|| json.into())
    }

    /// Prints the commonest first.
    pub(super) fn print(self, as_json: bool) {
        let mut counts: Vec<_> = self.counts.into_iter().collect();
        counts.sort_by(|(left, left_count), (right, right_count)| right_count.cmp(left_count).then(left.cmp(right)));
        if matches!(counts[..], [(None, _)]) {
            output::note(format_args!("warning: no record has the field {}; `--json` shows the fields", self.field));
        }
        let values = counts.into_iter().map(|(json, count)| {
            (json.and_then(|json| serde_json::from_str(&json).ok()).unwrap_or(Value::Null), count)
        });
        if as_json {
            values.for_each(|(value, count)| {
                output::line(printable_json(&json!({"value": value, "count": count}).to_string()))
            });
        } else {
            let rows: Vec<_> = values.map(|(value, count)| vec![count.to_string(), shown(value)]).collect();
            output::table(&["count", &self.field], &rows);
        }
        if self.others > 0 {
            output::note(format_args!("warning: {} more record(s) have other values, too many to list", self.others));
        }
    }
}

fn shown(value: Value) -> String {
    match value {
        Value::Null => "-".into(),
        Value::String(text) => text,
        other => other.to_string(),
    }
}
