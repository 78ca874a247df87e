#![no_main]

use realmgate_fuzz::{path, plant};

libfuzzer_sys::fuzz_target!(init: plant(path::seeds(), path::run), |data: &[u8]| {
    path::run(data);
});
