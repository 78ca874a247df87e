//! The one decision. The proxy, forward-auth, `explain`, the library and the benchmarks all call [`Gate::decide`],
//! and only this module can make a [`Permit`] or an anonymous permit.
//!
//! A request meets the checks of `decide.rs` first, then those of `enforce.rs`, and with a valid token those of
//! `lookup.rs` and `authorize.rs`, as does each part of a batch in `batch.rs`. On a site in a trial, `trial.rs` has the last word.

mod authorize;
mod batch;
mod decide;
mod enforce;
mod evaluation;
mod gate;
mod lookup;
mod outcome;
mod replay;
#[cfg(test)]
mod tests;
mod trial;
mod verdict;

pub(crate) use self::batch::BatchBody;
pub(crate) use self::enforce::OutsideFacts;
pub(crate) use self::gate::Gate;
pub(crate) use self::outcome::Outcome;
pub(crate) use self::replay::{LoggedCaller, LoggedRequest, Replayed};
pub(crate) use self::verdict::{AnonymousAccess, BatchNeed, BatchSummary, Decision, Permit, Verdict};
pub(crate) use super::policy::backend_authorization::BackendAuthorization;
