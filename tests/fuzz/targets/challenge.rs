#![no_main]

use realmgate_fuzz::{challenge, plant};

libfuzzer_sys::fuzz_target!(init: plant(challenge::seeds(), challenge::run), |data: &[u8]| {
    challenge::run(data);
});
