use std::ffi::c_long;
use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// How much address space the allocator reserves at a time. `ulimit -d` and `ulimit -v` count all of it, so the
/// allocator's own steps of 128 MiB or more would end the process long before it has used that much.
const ARENA_KIB: c_long = 32 << 10;

fn main() -> ExitCode {
    mimalloc::option_set(mimalloc::sys::mi_option_arena_reserve, ARENA_KIB);
    realmgate::run()
}
