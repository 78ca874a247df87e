//! Records the checks of a decision, so that `explain` can show them.

/// What one check saw, and what it wanted.
pub(crate) struct CheckDetail {
    pub(crate) found: String,
    pub(crate) expected: String,
}

/// Builds a [`CheckDetail`] from anything that can be printed.
pub(crate) fn detail(found: impl ToString, expected: impl ToString) -> CheckDetail {
    CheckDetail { found: found.to_string(), expected: expected.to_string() }
}

/// Receives the outcome of each check, in order.
pub(crate) trait CheckLog {
    /// Records one check. `describe` runs only if the log keeps details.
    fn record(&mut self, check: &'static str, passed: bool, describe: impl FnOnce() -> CheckDetail);

    /// Records a check's outcome, and hands it on.
    fn check<T, E>(
        &mut self,
        check: &'static str,
        outcome: Result<T, E>,
        describe: impl FnOnce() -> CheckDetail,
    ) -> Result<T, E> {
        self.record(check, outcome.is_ok(), describe);
        outcome
    }
}

/// The log for live requests. It keeps nothing, and so costs nothing.
pub(crate) struct NoCheckLog;

impl CheckLog for NoCheckLog {
    fn record(&mut self, _: &'static str, _: bool, _: impl FnOnce() -> CheckDetail) {}
}

/// One check as `explain` shows it.
pub(crate) struct LoggedCheck {
    pub(crate) check: &'static str,
    pub(crate) passed: bool,
    pub(crate) detail: CheckDetail,
}

impl CheckLog for Vec<LoggedCheck> {
    fn record(&mut self, check: &'static str, passed: bool, describe: impl FnOnce() -> CheckDetail) {
        self.push(LoggedCheck { check, passed, detail: describe() });
    }
}

/// Returns `Ok` if the condition holds, and builds the error otherwise.
pub(crate) fn ensure<E>(holds: bool, error: impl FnOnce() -> E) -> Result<(), E> {
    if holds { Ok(()) } else { Err(error()) }
}
