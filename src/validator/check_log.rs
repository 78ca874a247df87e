//! How a decision shows its work.

/// What one check saw, and what it wanted.
pub struct Finding {
    pub found: String,
    pub expected: String,
}

pub fn finding(found: impl ToString, expected: impl ToString) -> Finding {
    Finding { found: found.to_string(), expected: expected.to_string() }
}

pub trait Trace {
    fn record(&mut self, check: &'static str, passed: bool, describe: impl FnOnce() -> Finding);

    /// Records a check's outcome, and hands it on.
    fn check<T, E>(
        &mut self,
        check: &'static str,
        outcome: Result<T, E>,
        describe: impl FnOnce() -> Finding,
    ) -> Result<T, E> {
        self.record(check, outcome.is_ok(), describe);
        outcome
    }
}

/// The proxy's trace. It never describes anything, and so costs nothing.
pub struct NoTrace;

impl Trace for NoTrace {
    fn record(&mut self, _: &'static str, _: bool, _: impl FnOnce() -> Finding) {}
}

pub struct Step {
    pub check: &'static str,
    pub passed: bool,
    pub finding: Finding,
}

impl Trace for Vec<Step> {
    fn record(&mut self, check: &'static str, passed: bool, describe: impl FnOnce() -> Finding) {
        self.push(Step { check, passed, finding: describe() });
    }
}

/// `Ok` if the condition holds.
pub fn ensure<E>(holds: bool, fault: impl FnOnce() -> E) -> Result<(), E> {
    if holds { Ok(()) } else { Err(fault()) }
}
