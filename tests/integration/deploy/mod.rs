//! What is shipped for running in production.

mod activation;
mod dist;
mod examples;
mod monitoring;
mod readiness;
mod units;

use std::process::Command;

use crate::support::*;

fn shipped(name: &str) -> String {
    std::fs::read_to_string(project("deploy").join(name)).unwrap()
}

/// Returns its stdout.
#[track_caller]
fn succeeds(command: &mut Command) -> String {
    let output = run(command, "");
    assert_eq!(output.code, 0, "{command:?}: {}{}", output.out, output.err);
    output.out
}

/// Waits for `serve` to end, and returns its exit status.
fn wait_for_exit(server: &mut TestServer) -> Option<i32> {
    let child = &mut server.process.as_mut().unwrap().0;
    eventually(|| child.try_wait().unwrap().is_some(), true);
    child.wait().unwrap().code()
}
