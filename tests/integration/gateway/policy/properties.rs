//! Seeded properties of the compiled rules. `REALMGATE_TEST_SEED` picks another seed.

use std::collections::BTreeMap;

use super::model::Policy;
use super::sample::Sampler;
use super::*;

fn start() -> (TestServer, Sampler) {
    let server = TestServer::new();
    let seed = std::env::var("REALMGATE_TEST_SEED").map_or(1, |seed| seed.parse().unwrap());
    server.write_key("next");
    (server, Sampler::new(seed))
}

#[test]
fn the_compiled_rules_agree_with_a_slow_reading() {
    let (server, mut sampler) = start();
    let mut seen = BTreeMap::new();
    for _ in 0..300 {
        let policy = sampler.policy();
        let decider = policy.decider(&server);
        for _ in 0..30 {
            let (ask, request) = sampler.request();
            let got = decider.once(ask.client, &request, sampler.rng.u8(..4) > 0);
            let right = policy.verdicts(&ask);
            assert!(right.contains(&*got), "{got}, not {right:?}: {ask:?}\n{}", server.read("realmgate.toml"));
            *seen.entry(got).or_insert(0) += usize::from(right.len() == 1);
        }
    }
    assert!(seen.len() == 11 && seen.values().all(|count| *count >= 10), "each verdict must occur by itself: {seen:?}");
}

/// Adds a block, takes a value off a list, or sets a list where none held.
fn tighten(policy: &mut Policy, sampler: &mut Sampler) {
    let mut rng = sampler.rng.fork();
    let set_by_routes: Vec<_> = policy.routes.iter().flat_map(|route| route.lists.keys().copied()).collect();
    let (lists, keys, is_route) = match rng.usize(..policy.routes.len() + 3) {
        0 => {
            let key = rng.choice(["apps", "users", "keys", "tokens"]).unwrap();
            return policy.block.entry(key).or_default().extend(rng.choice(sampler.values(key)));
        }
        1 => (&mut policy.issuer, &["apps", "users"][..], false),
        2 => (&mut policy.app, &["issuers", "users", "providers"][..], false),
        n => (&mut policy.routes[n - 3].lists, &["from", "methods", "apps", "users", "scopes"][..], true),
    };
    let key = *rng.choice(keys).unwrap();
    // On a route, a new list would replace an inherited one, and so might be wider.
    if lists.contains_key(key) || !is_route || !set_by_routes.contains(&key) {
        lists.entry(key).or_insert_with(|| sampler.values(key)).retain(|_| rng.bool());
    }
}

#[test]
fn a_block_or_a_narrower_list_never_lets_in_what_was_refused() {
    let (server, mut sampler) = start();
    let mut shut_out = 0;
    for _ in 0..50 {
        let mut policy = sampler.policy();
        let mut requests: Vec<_> = (0..30).map(|_| (sampler.request(), None)).collect();
        for _ in 0..6 {
            let decider = policy.decider(&server);
            for ((ask, request), was_in) in &mut requests {
                let is_in = [OK, PASS].contains(&&*decider.once(ask.client, request, true));
                assert!(!is_in || *was_in != Some(false), "{ask:?}\n{}", server.read("realmgate.toml"));
                shut_out += usize::from(was_in.replace(is_in) == Some(true) && !is_in);
            }
            tighten(&mut policy, &mut sampler);
        }
    }
    assert!(shut_out > 30, "the changes shut out only {shut_out} requests");
}
