//! How a decision shows its work.

/// What one check saw, and what it wanted.
pub(crate) struct CheckDetail {
    pub(crate) found: String,
    pub(crate) expected: String,
}

pub(crate) fn detail(found: impl ToString, expected: impl ToString) -> CheckDetail {
    CheckDetail { found: found.to_string(), expected: expected.to_string() }
}

pub(crate) trait CheckLog {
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

/// The proxy's trace. It never describes anything, and so costs nothing.
pub(crate) struct NoCheckLog;

impl CheckLog for NoCheckLog {
    fn record(&mut self, _: &'static str, _: bool, _: impl FnOnce() -> CheckDetail) {}
}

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

/// `Ok` if the condition holds.
pub(crate) fn ensure<E>(holds: bool, fault: impl FnOnce() -> E) -> Result<(), E> {
    if holds { Ok(()) } else { Err(fault()) }
}
