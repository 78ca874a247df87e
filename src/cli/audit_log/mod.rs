//! Reading audit logs, for `audit`, `policy suggest` and `check --against`.

mod progress;
mod reader;
mod record;
mod tally;

pub(super) use self::reader::LogReader;
pub(super) use self::record::{Admitted, LoggedRecord, LoggedText};
pub(super) use self::tally::Tally;
