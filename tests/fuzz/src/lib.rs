//! The fuzz targets. Each has `seeds`, and a `run` that panics on a broken property and returns whether the
//! product accepted the input.

// The product's own files, so that neither Pingora nor the rest of its tree is built.
#[allow(dead_code)]
#[path = "../../../src/server/explanation.rs"]
mod explanation;
#[allow(dead_code, unused_imports)]
#[path = "../../../src/gate/mod.rs"]
mod gate;
#[allow(dead_code)]
#[path = "../../../src/issue/mod.rs"]
mod issue;
#[allow(dead_code)]
#[path = "../../../src/jose/mod.rs"]
mod jose;
#[allow(dead_code)]
#[path = "../../../src/s2s/mod.rs"]
mod s2s;

pub mod broker;
pub mod challenge;
pub mod key_file;
pub mod path;
mod stand_ins;
pub mod token;
pub mod user_info;
mod world;

use stand_ins::{net, telemetry};

/// Writes the seeds to the corpus. Each must be accepted, or the fuzzer would never get past the first check.
pub fn plant(seeds: Vec<Vec<u8>>, run: fn(&[u8]) -> bool) {
    let corpus = std::env::var_os("FUZZ_CORPUS").map(std::path::PathBuf::from);
    for (number, seed) in seeds.iter().enumerate() {
        assert!(run(seed), "seed {number} is refused: {}", seed.escape_ascii());
        if let Some(corpus) = &corpus {
            std::fs::write(corpus.join(format!("seed-{number}")), seed).expect("a writable corpus");
        }
    }
}

/// The first lines of an input. The last one takes the rest, and missing ones are empty.
fn lines<const N: usize>(text: &str) -> [&str; N] {
    let mut all = text.splitn(N, '\n');
    [(); N].map(|()| all.next().unwrap_or_default())
}

#[track_caller]
fn assert_printable(text: &str) {
    assert!(!text.contains(char::is_control), "a control character in {text:?}");
}
