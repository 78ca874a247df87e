#![no_main]

use realmgate_fuzz::{plant, token};

libfuzzer_sys::fuzz_target!(init: plant(token::seeds(), token::run), |data: &[u8]| {
    token::run(data);
});
