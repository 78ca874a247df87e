//! libFuzzer, which `run.sh` links to the targets in `src/fuzzing`.

pub use libfuzzer_sys::*;
