//! libFuzzer's entry. `FUZZ_TARGET` chooses the target, and its seeds are written to the folder `FUZZ_CORPUS`.

use std::path::Path;
use std::sync::LazyLock;

use super::{TARGETS, Target};

static CHOSEN: LazyLock<&Target> = LazyLock::new(|| {
    let name = std::env::var("FUZZ_TARGET").unwrap_or_default();
    let names: Vec<_> = TARGETS.iter().map(|target| target.name).collect();
    let target = TARGETS.iter().find(|target| target.name == name);
    target.unwrap_or_else(|| panic!("there is no target {name:?}; set FUZZ_TARGET to one of {}", names.join(", ")))
});

fn write_seeds() {
    let seeds = CHOSEN.accepted_seeds();
    let Some(corpus) = std::env::var_os("FUZZ_CORPUS") else { return };
    for (index, seed) in seeds.iter().enumerate() {
        std::fs::write(Path::new(&corpus).join(format!("seed-{index}")), seed).expect("a writable corpus");
    }
}

libfuzzer_sys::fuzz_target!(init: write_seeds(), |data: &[u8]| {
    (CHOSEN.run)(data);
});
