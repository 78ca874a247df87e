//! Keeps the added blocks alike in this process, in `state_dir` and in the store, and puts them in force.
//!
//! The file and the store are each followed on their own thread, and a third applies what they read. So a hung disk or
//! a slow store holds up no block that the other has.

mod file_follower;
mod keeper;
mod store_follower;

use std::io;
use std::path::Path;
use std::sync::mpsc;
use std::thread::Builder;
use std::time::Duration;

use tokio::runtime::Handle;

use self::file_follower::FileFollower;
use self::keeper::BlockKeeper;
use self::store_follower::StoreFollower;
use super::state::AppState;

/// How often the file and the store are looked at. A block must hold within two seconds.
pub(crate) const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// Applies the blocks of the file and the store, and then follows both until `state` and the store's runtime end.
pub(super) fn start(state: &AppState, state_dir: Option<&Path>, store_runtime: &Handle) -> io::Result<()> {
    let mut keeper = BlockKeeper::new(state);
    let mut in_store = StoreFollower::new(state.store.clone(), state.blocks.clone());
    let mut in_file = state_dir.map(|folder| FileFollower::new(folder, &state.store, &state.blocks));
    keeper.update(in_file.as_mut().and_then(FileFollower::exchange));
    keeper.update(store_runtime.block_on(in_store.exchange()));

    let (sender, copies) = mpsc::sync_channel(2);
    Builder::new().name("blocks".into()).spawn(move || keeper.run(&copies, POLL_INTERVAL))?;
    store_runtime.spawn(in_store.run(sender.clone(), POLL_INTERVAL));
    if let Some(in_file) = in_file {
        Builder::new().name("block-file".into()).spawn(move || in_file.run(&sender, POLL_INTERVAL))?;
    }
    Ok(())
}
