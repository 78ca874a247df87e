//! Limits that all replicas share.

use super::support::*;
use crate::broker::client::{by_password, from_laptop};
use crate::broker::support as broker;
use crate::token_service::support as service;

fn app_with(keys: &str) -> String {
    format!("[[app]]\nid = '{APP}'\n{keys}")
}

/// How many pass, of this many requests to each replica at once.
fn admitted(replicas: &[Replica], each: usize) -> usize {
    let request = api(&app_token());
    let passed = |replica: &Replica| {
        let mut client = Client::connect(replica.port());
        let verdicts: Vec<_> = (0..each).map(|_| client.send(&request).verdict()).collect();
        assert!(verdicts.iter().all(|verdict| [OK, "429 rate_limited"].contains(&&**verdict)), "{verdicts:?}");
        verdicts.iter().filter(|verdict| *verdict == OK).count()
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = replicas.iter().map(|replica| scope.spawn(|| passed(replica))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).sum()
    })
}

/// Repeats a test in which a replica found the store slow, since it then rightly went by its own share.
fn with_a_quick_store<const N: usize, T>(
    start: impl Fn(&Store) -> [Replica; N],
    test: impl Fn(&[Replica; N]) -> T,
) -> T {
    let attempt = |_| {
        let store = Store::new();
        let replicas = start(&store);
        let outcome = test(&replicas);
        replicas
            .iter()
            .all(|replica| replica.metric("realmgate_service_calls_total", &["store", "failure"]) == 0.0)
            .then_some(outcome)
    };
    (0..10).find_map(attempt).expect("the store was never quick")
}

fn gateways<const N: usize>(tables: &str) -> impl Fn(&Store) -> [Replica; N] {
    move |store| store.replicas(TestServer::new, rest(tables))
}

#[test]
fn three_replicas_admit_one_budget() {
    for (limit, tolerance) in [(10, 0), (300, 30)] {
        let count =
            with_a_quick_store::<3, _>(gateways(&app_with(&format!("rate = '{limit}/d'"))), |all| admitted(all, limit));
        assert!((limit - tolerance..=limit).contains(&count), "{count} of {limit}");
    }
}

#[test]
fn one_replica_can_spend_nearly_the_whole_budget() {
    let spend = |all: &[Replica; 3]| admitted(all, 2) + admitted(&all[..1], 300);
    let count = with_a_quick_store(gateways("[app_defaults]\nrate = '300/d'"), spend);
    assert!((270..=300).contains(&count), "{count}");
}

#[test]
fn a_busy_app_asks_the_store_once_for_a_batch_and_a_restart_is_no_refill() {
    let store = Store::new();
    let [mut replica] = store.replicas(TestServer::new, rest(&app_with("rate = '2000/d'")));
    assert_eq!(admitted(std::slice::from_ref(&replica), 1), 1);
    let spent =
        || store.command(&["HGET", &format!("realmgate:rate:{APP}"), "spent"]).parse().unwrap_or(0.0_f64).round();
    eventually(|| (admitted(std::slice::from_ref(&replica), 1), spent()).1 >= 100.0, true);
    assert_eq!(spent() % 100.0, 0.0);
    store.command(&["HSET", &format!("realmgate:rate:{APP}"), "spent", "2000"]);
    replica.server.start();
    eventually(|| replica.verdict(&api(&app_token())), "429 rate_limited");
}

#[test]
fn while_the_store_is_down_or_silent_each_replica_has_its_share_and_says_so() {
    for link in [Link::Stopped, Link::Silent] {
        let store = Store::new();
        let all: [_; 3] = store.replicas(TestServer::new, rest(&app_with("rate = '30/d'\nmax_users = '6/d'")));
        all.iter().for_each(|replica| replica.link.set(link));
        let users = ["a", "b", "c"].map(|user| all[0].verdict(&api(&user_token(user))));
        assert_eq!(users, [OK, OK, "403 too_many_users"]);
        assert_eq!(admitted(&all, 20), 28);
        has(&all[0].alerts(), &["The store is not available", "its own share"]);
        assert_eq!(all[0].admin("/readyz").status, 200);
        all[0].link.set(Link::Open);
        all[0].await_store(true);
    }
}

#[test]
fn neither_a_restart_during_an_outage_nor_its_end_is_a_refill() {
    let store = Store::new();
    let mut all: [_; 2] = store.replicas(TestServer::new, rest(&app_with("rate = '10/d'")));
    eventually(|| all[0].read("state/fleet.json").contains("\"replicas\":2"), true);
    all[0].link.set(Link::Stopped);
    all[0].server.start();
    assert_eq!(admitted(&all[..1], 10), 5);
    all[0].link.set(Link::Open);
    all[0].await_store(true);
    assert!(admitted(&all[..1], 10) <= 5);
    assert_eq!(
        store.command(&["HGET", &format!("realmgate:rate:{APP}"), "spent"]).parse::<f64>().unwrap().round(),
        10.0
    );
}

#[test]
fn what_was_admitted_during_an_outage_is_settled_after_it() {
    let store = Store::new();
    let clients = service::usual_client() + "single_use = true";
    let tables = format!("{}\n{}", app_with("max_users = '2/d'"), service::USUAL.toml(&clients));
    let [first, second] = store.replicas(service::with_keys, rest(&tables));
    let as_user = |replica: &Replica, user| replica.verdict(&api(&user_token(user)));
    eventually(
        || [as_user(&first, "a"), as_user(&first, "b"), store.command(&["ZCARD", &format!("realmgate:users:{APP}")])],
        [OK, OK, "2"],
    );
    second.link.set(Link::Stopped);
    assert_eq!([as_user(&second, "c"), assertion("1").verdict(&second)], [OK; 2]);
    second.link.set(Link::Open);
    eventually(|| [as_user(&second, "c"), as_user(&second, "c")], ["403 too_many_users"; 2]);
    eventually(|| store.command(&["KEYS", "*:used:*"]).is_empty(), false);
    first.await_store(true);
    assert_eq!(assertion("1").verdict(&first), service::BAD_GRANT);
}

#[test]
fn max_users_counts_the_users_of_all_replicas() {
    let verdicts = with_a_quick_store(gateways(&app_with("max_users = '2/d'")), |[a, b]| {
        [(a, "1"), (b, "2"), (a, "3"), (b, "3"), (b, "1")]
            .map(|(replica, user)| replica.verdict(&api(&user_token(user))))
    });
    assert_eq!(verdicts, [OK, OK, "403 too_many_users", "403 too_many_users", OK]);
}

fn token_services<const N: usize>(more: &str) -> impl Fn(&Store) -> [Replica; N] {
    move |store| store.replicas(service::with_keys, rest(&service::USUAL.toml(&(service::usual_client() + more))))
}

#[test]
fn wrong_secrets_are_counted_together_and_a_known_client_still_signs_in() {
    let (refused, known) = with_a_quick_store::<2, _>(token_services(""), |all| {
        assert_eq!(service::by_secret().verdict(&all[0]), OK);
        let wrong = service::by_secret().with("client_secret", "wrong");
        let tries = all.iter().cycle().take(40).map(|replica| wrong.verdict(replica));
        (tries.filter(|verdict| verdict == service::BAD_CLIENT).count(), service::by_secret().verdict(&all[1]))
    });
    assert_eq!((refused, &*known), (30, OK));
}

#[test]
fn past_the_fleets_limit_no_replica_tries_a_secret() {
    let verdict = with_a_quick_store(token_services(""), |[first, second]| {
        (0..30).for_each(|_| drop(service::by_secret().with("client_secret", "wrong").send(first)));
        service::by_secret().verdict(second)
    });
    assert_eq!(verdict, "429 slow_down");
}

#[test]
fn a_store_that_comes_back_empty_gives_no_new_guesses() {
    let store = Store::new();
    let [replica] = store.replicas(broker::files, rest(&broker::configuration()));
    let guess = || from_laptop(&replica, by_password(&replica).with("password", "guess")).verdict();
    assert!((0..10).all(|_| guess() == broker::GRANT));
    store.command(&["FLUSHALL"]);
    assert_eq!(guess(), "429 slow_down");
}

#[test]
fn wrong_passwords_at_the_broker_are_counted_together() {
    let tables = broker::configuration();
    let tried = with_a_quick_store::<2, _>(
        |store| store.replicas(broker::files, rest(&tables)),
        |all| {
            let guess =
                |replica: &Replica| from_laptop(replica, by_password(replica).with("password", "guess")).verdict();
            all.iter().cycle().take(16).filter(|replica| guess(replica) == broker::GRANT).count()
        },
    );
    assert_eq!(tried, 10);
}

fn assertion(jti: &str) -> service::Form {
    service::by_assertion(&service::assertion().with("jti", jti).signed_by(key("client")))
}

#[test]
fn a_single_use_assertion_works_once_on_any_replica() {
    let verdicts = with_a_quick_store(token_services("single_use = true"), |[a, b]| {
        [(a, "1"), (b, "1"), (a, "1"), (b, "2")].map(|(replica, jti)| assertion(jti).verdict(replica))
    });
    assert_eq!(verdicts, [OK, service::BAD_GRANT, service::BAD_GRANT, OK]);
}

#[test]
fn single_use_needs_a_jti_and_no_store() {
    let server = service::serving(&(service::usual_client() + "single_use = true"));
    let without = service::by_assertion(&service::assertion().signed_by(key("client"))).send(&server);
    has(&server.record_of(&without)["hint"].to_string(), &["no `jti`"]);
    assert_eq!(
        [without.verdict(), assertion("1").verdict(&server), assertion("1").verdict(&server)],
        [service::BAD_GRANT, OK, service::BAD_GRANT]
    );

    let lenient = service::serving(&service::usual_client());
    assert_eq!([1, 2].map(|_| assertion("1").verdict(&lenient)), [OK; 2]);
}

#[test]
fn a_store_that_comes_back_empty_refills_no_rate_and_gives_no_users_place_away() {
    let mut store = Store::new();
    let tables = format!("{}\n[[app]]\nid = '{OTHER_APP}'\nrate = '2/d'", app_with("max_users = '2/d'"));
    let [replica] = store.replicas(TestServer::new, rest(&tables));
    let as_users = |users: [&str; 2]| users.map(|user| replica.verdict(&api(&user_token(user))));
    let stored_users = |store: &Store| store.command(&["ZCARD", &format!("realmgate:users:{APP}")]);
    eventually(|| (as_users(["a", "b"]), stored_users(&store)).1, "2");
    // Spaced out, so that the replica has not yet heard that the budget is empty.
    for _ in 0..2 {
        std::thread::sleep(std::time::Duration::from_millis(1100));
        assert_eq!(replica.verdict(&as_app(OTHER_APP)), OK);
    }
    store.kill();
    replica.await_store(false);
    store.start();
    replica.await_store(true);
    assert_eq!(replica.verdict(&as_app(OTHER_APP)), "429 rate_limited");
    assert_eq!(as_users(["c", "a"]), ["403 too_many_users", OK]);
}
