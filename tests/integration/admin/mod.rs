//! The admin listener, its status page and metrics, and the audit log.

mod audit;
mod audit_file;
mod docs;
mod endpoints;
mod likely_mistakes;
pub mod metrics;
mod page;
mod secrets;
mod status;
pub mod support;

use self::support::*;
use crate::support::*;
