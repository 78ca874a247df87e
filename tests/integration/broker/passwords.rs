//! The limits on wrong passwords.

use super::client::*;
use super::support::*;
use crate::support::*;

const SLOW: &str = "429 slow_down";

fn attempt(server: &TestServer, device: &Key, user: &str, password: &str) -> Message {
    from_device(server, device, by_password(server).with("username", user).with("password", password))
}

#[test]
fn parallel_guesses_get_ten_tries_and_an_unknown_user_looks_the_same() {
    let server = broker();
    let guesses = |user: &str| {
        let guess = |at: usize| {
            let spelling = if at.is_multiple_of(2) { user.into() } else { user.to_uppercase() };
            let reply = attempt(&server, key("laptop"), &spelling, "guess");
            (reply.status, reply.text(), reply.get("Retry-After").is_some())
        };
        let mut replies: Vec<_> = std::thread::scope(|scope| {
            let threads: Vec<_> = (0..14).map(|at| scope.spawn(move || guess(at))).collect();
            threads.into_iter().map(|thread| thread.join().unwrap()).collect()
        });
        replies.sort();
        replies
    };
    let known = guesses(JANE);
    let statuses: Vec<_> = known.iter().map(|(status, _, retry)| (*status, *retry)).collect();
    assert_eq!(statuses, [vec![(400, false); 10], vec![(429, true); 4]].concat());
    assert_eq!(guesses("nobody@example.test"), known);

    reload(&server, "realmgate.toml", &configuration());
    assert_eq!(attempt(&server, key("laptop"), JANE, PASSWORD).verdict(), SLOW);
    assert_eq!(attempt(&server, key("phone"), JANE, PASSWORD).verdict(), OK);
    assert_eq!(attempt(&server, key("laptop"), KIM, PASSWORD).verdict(), OK);
    assert_eq!(from_laptop(&server, by_key(&server, "jane", |jwt| jwt)).verdict(), OK);
}

#[test]
fn a_device_and_a_user_each_have_a_limit_too() {
    let mut server = files();
    let devices: Vec<_> = (1..=5).map(|days| key("phone").valid_between(now() - DAY, now() + days * DAY)).collect();
    let mut listed = directory();
    for (at, device) in devices.iter().enumerate() {
        server.write(&format!("{at}.cer"), &device.pem);
        listed += &format!("[[device]]\ncertificate = '{at}.cer'\n");
    }
    server.write("directory.toml", listed);
    server.start();
    for at in 0..30 {
        assert_eq!(attempt(&server, key("laptop"), &format!("{at}@example.test"), "guess").verdict(), GRANT);
    }
    assert_eq!(attempt(&server, key("laptop"), KIM, PASSWORD).verdict(), SLOW);
    for device in devices.iter().cycle().take(50) {
        assert_eq!(attempt(&server, device, JANE, "guess").verdict(), GRANT);
    }
    assert_eq!([JANE, KIM].map(|user| attempt(&server, key("phone"), user, PASSWORD).verdict()), [SLOW, OK]);
}

#[test]
fn neither_a_right_password_nor_an_unproven_device_counts() {
    let server = broker();
    for _ in 0..12 {
        assert_eq!(
            send(&server, &rs256(&by_password(&server).with("password", "guess"), key("phone"))).verdict(),
            GRANT
        );
        assert_eq!(attempt(&server, key("laptop"), JANE, PASSWORD).verdict(), OK);
    }
}

#[test]
fn a_user_with_only_a_key_has_no_password() {
    let mut server = files();
    server.write("directory.toml", directory() + "[[user]]\nupn = 'lee@example.test'\nkeys = 'jane.cer'");
    server.start();
    // Another user's hash stands in for the missing one, and this is its password.
    assert_eq!(attempt(&server, key("laptop"), "lee@example.test", PASSWORD).verdict(), GRANT);
    assert_eq!(from_laptop(&server, by_key(&server, "jane", |jwt| jwt.with("iss", "lee@example.test"))).verdict(), OK);
}
