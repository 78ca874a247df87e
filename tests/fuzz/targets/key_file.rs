#![no_main]

use realmgate_fuzz::{key_file, plant};

libfuzzer_sys::fuzz_target!(init: plant(key_file::seeds(), key_file::run), |data: &[u8]| {
    key_file::run(data);
});
