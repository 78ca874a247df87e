//! Added blocks on several replicas, while the store fails in every way.

use super::support::*;

fn as_user(name: &str) -> Message {
    api(&user_token(name))
}

#[test]
fn a_store_that_is_down_or_comes_back_empty_lifts_no_block() {
    let mut store = Store::new();
    let mut all: [_; 2] = store.replicas(TestServer::new, Config::default());
    block(&all[0], &["add", "user", "jane"]);
    all_say(&all, &as_user("jane"), BLOCKED);
    all.iter().for_each(|replica| eventually(|| logged_changes(replica), ["added jane"]));
    eventually(|| all[1].read("state/blocks.json").contains("jane") && all[1].path("state/fleet.json").exists(), true);

    store.kill();
    all[1].server.start();
    assert_eq!((&*all[1].verdict(&as_user("jane")), all[1].admin("/readyz").status), (BLOCKED, 200));
    for (command, words) in
        [(&["block", "remove", "user", "jane"][..], "[block]"), (&["block", "list"], "only what this machine")]
    {
        let output = all[0].run(command);
        assert!(output.code == 1 && output.err.contains(words), "{output:?}");
    }

    store.start();
    eventually(|| store.command(&["HEXISTS", "realmgate:blocks", "user jane"]), "1");
    let newcomer = store.join(TestServer::new(), "new", Config::default());
    assert_eq!(newcomer.verdict(&as_user("jane")), BLOCKED, "from its first request");
    block(&newcomer, &["remove", "user", "JANE"]);
    all_say(&all, &as_user("jane"), OK);
}

#[test]
fn a_replica_that_was_away_learns_what_changed_even_from_an_old_copy_of_the_store() {
    let mut store = Store::new();
    let all: [_; 2] = store.replicas(TestServer::new, Config::default());
    let [here, away] = &all;
    block(here, &["add", "user", "jane"]);
    all_say(&all, &as_user("jane"), BLOCKED);
    assert_eq!(store.command(&["SAVE"]), "OK");

    away.link.set(Link::Stopped);
    block(here, &["remove", "user", "jane"]);
    block(here, &["add", "user", "kim"]);
    eventually(|| here.verdict(&as_user("kim")), BLOCKED);
    assert_eq!(["jane", "kim"].map(|user| away.verdict(&as_user(user))), [BLOCKED, OK]);

    store.kill();
    store.start();
    away.link.set(Link::Open);
    all_say(&all, &as_user("kim"), BLOCKED);
    all_say(&all, &as_user("jane"), OK);
    eventually(|| logged_changes(away).len(), 3);
}

#[test]
fn a_damaged_entry_in_the_store_raises_an_alert_and_lifts_nothing() {
    let store = Store::new();
    let [replica] = store.replicas(TestServer::new, Config::default());
    block(&replica, &["add", "user", "jane"]);
    eventually(|| replica.verdict(&as_user("jane")), BLOCKED);
    store.command(&["HSET", "realmgate:blocks", "user jane", "{", "revision", "other"]);
    eventually(|| replica.alerts().contains("Blocks in the store cannot be read"), true);
    assert_eq!(replica.verdict(&as_user("jane")), BLOCKED);
    let listed = replica.run(&["block", "list"]);
    assert!(listed.code == 1 && listed.err.contains("1 block(s) in the store are damaged"), "{listed:?}");
    block(&replica, &["add", "user", "jane"]);
    eventually(|| replica.alerts(), "[]");
}

#[test]
fn a_replica_that_never_had_the_stores_blocks_is_not_ready() {
    let store = Store::new();
    let [mut replica] = store.replicas(TestServer::new, Config::default());
    eventually(|| replica.path("state/fleet.json").exists(), true);
    replica.server.process = None;
    for change in [["add", "user", "kim"], ["remove", "user", "kim"], ["add", "user", "jane"]] {
        block(&replica, &change);
    }
    std::fs::remove_file(replica.path("state/blocks.json")).unwrap();
    replica.link.set(Link::Stopped);
    replica.server.start();
    has(&replica.admin("/readyz").text(), &["waiting for the store's blocks"]);
    replica.link.set(Link::Open);
    eventually(|| replica.admin("/readyz").status, 200);
    assert_eq!(replica.verdict(&as_user("jane")), BLOCKED);
    eventually(|| logged_changes(&replica), ["added kim", "removed kim", "added jane"]);
}

#[test]
fn a_state_dir_that_hangs_holds_up_no_block_of_the_store() {
    let store = Store::new();
    let [replica] = store.replicas(TestServer::new, Config::default());
    let folder = std::fs::File::open(replica.path("state")).unwrap();
    folder.lock().unwrap();
    for user in ["jane", "kim", "lee"] {
        block(&replica, &["add", "user", user]);
        eventually(|| replica.verdict(&as_user(user)), BLOCKED);
    }
    drop(folder);
    eventually(|| replica.read("state/blocks.json").contains("lee"), true);
}

#[test]
fn a_block_that_the_store_loses_at_once_is_written_again() {
    let store = Store::new();
    let [mut replica] = store.replicas(TestServer::new, Config::default());
    replica.server.process = None;
    let is_stored = || store.command(&["HEXISTS", "realmgate:blocks", "user jane"]) == "1";
    let lose = "if redis.call('HEXISTS', 'realmgate:blocks', 'user jane') == 1 then return redis.call('FLUSHALL') end";
    // A slow machine may flush only after the command's second look, so this is tried several times.
    let was_written_again = (0..20).any(|_| {
        store.command(&["FLUSHALL"]);
        let mut command = Process(replica.command(&["block", "add", "user", "jane"]).spawn().unwrap());
        eventually(|| store.command(&["EVAL", lose, "0"]), "OK");
        assert!(command.0.wait().unwrap().success());
        is_stored()
    });
    assert!(was_written_again);
}

#[test]
fn an_issuers_deleted_certificate_does_not_stop_the_command() {
    let server = TestServer::serving(Config { top: STATE_DIR, ..Config::default() });
    std::fs::remove_file(server.path("issuer.cer")).unwrap();
    block(&server, &["add", "user", "jane"]);
    assert!(block(&server, &["list"]).contains("jane"));
}
