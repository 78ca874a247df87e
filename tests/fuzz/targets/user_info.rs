#![no_main]

use realmgate_fuzz::{plant, user_info};

libfuzzer_sys::fuzz_target!(init: plant(user_info::seeds(), user_info::run), |data: &[u8]| {
    user_info::run(data);
});
