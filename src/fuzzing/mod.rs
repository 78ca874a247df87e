//! The fuzz targets. They are test code inside the crate, so that they reach its private parsers.
//!
//! A unit test runs each on its seeds. `tests/fuzz/run.sh` builds the same code with `--cfg fuzzing`, which puts
//! libFuzzer in the place of the test runner.

mod batch;
mod broker;
mod broker_formats;
mod challenge;
mod form;
mod http1;
mod key_file;
#[cfg(fuzzing)]
mod libfuzzer;
mod path;
mod support;
mod token;
mod user_info;
mod world;

/// One kind of input, with the properties that must hold for it.
struct Target {
    name: &'static str,
    seeds: fn() -> Vec<Vec<u8>>,
    /// Panics on a broken property, and returns whether the product accepted the input.
    run: fn(&[u8]) -> bool,
}

static TARGETS: [Target; 11] = [
    Target { name: "request_head", seeds: http1::request_head::seeds, run: http1::request_head::run },
    Target { name: "response_head", seeds: http1::response_head::seeds, run: http1::response_head::run },
    Target { name: "chunked", seeds: http1::chunked::seeds, run: http1::chunked::run },
    Target { name: "token", seeds: token::seeds, run: token::run },
    Target { name: "path", seeds: path::seeds, run: path::run },
    Target { name: "batch", seeds: batch::seeds, run: batch::run },
    Target { name: "challenge", seeds: challenge::seeds, run: challenge::run },
    Target { name: "user_info", seeds: user_info::seeds, run: user_info::run },
    Target { name: "key_file", seeds: key_file::seeds, run: key_file::run },
    Target { name: "form", seeds: form::seeds, run: form::run },
    Target { name: "broker", seeds: broker::seeds, run: broker::run },
];

impl Target {
    /// The seeds. Each must be accepted, or the fuzzer would never get past the first check.
    fn accepted_seeds(&self) -> Vec<Vec<u8>> {
        let seeds = (self.seeds)();
        for seed in &seeds {
            assert!((self.run)(seed), "{} refuses its seed {}", self.name, seed.escape_ascii());
        }
        seeds
    }
}

#[test]
fn every_target_accepts_its_seeds() {
    for target in &TARGETS {
        assert!(!target.accepted_seeds().is_empty(), "{} has no seeds", target.name);
    }
}
