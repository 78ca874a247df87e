#![no_main]

use realmgate_fuzz::{broker, plant};

libfuzzer_sys::fuzz_target!(init: plant(broker::seeds(), broker::run), |data: &[u8]| {
    broker::run(data);
});
