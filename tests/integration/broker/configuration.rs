//! Mistakes in `[broker]` and in the directory file.

use super::client::*;
use super::support::*;
use crate::support::*;

#[track_caller]
fn refuses(server: &TestServer, words: &str) -> String {
    let output = server.run(&["check"]);
    assert!(output.code == 2 && output.err.contains(words) && output.err.contains("fix: "), "{words}: {output:?}");
    output.err
}

#[test]
fn check_names_each_mistake_in_the_table() {
    let server = files();
    let output = server.run(&["check"]);
    assert_eq!((output.code, &*output.err), (0, ""));
    server.write("short.key", standard([1; 16]));
    let ldap = |keys: &str| format!("{{ bind_dn = 'cn=a', base = 'dc=a', {keys} }}");
    for (old, new, words) in [
        ("['first.key']", "[]", "needs `sealing_keys`"),
        ("['first.key']", "['first.key', 'short.key']", "not 32 bytes"),
        ("['first.key']", "'gone.key'", "does not exist"),
        ("signer = 'broker'", "signer = 'other'", "other"),
        ("signer = 'broker'", "", "`signer`"),
        ("issuer =", "isuer =", "did you mean `issuer`"),
        (ISS, "http://login.example.test", "plain HTTP"),
        (ISS, "https://login.example.test/?a", "has a query"),
        ("http://127.0.0.1:0", "http://0.0.0.0:0", "plain HTTP"),
        ("directory = 'directory.toml'", "", "needs `directory`"),
        ("urn:bare", RESOURCE, "defined twice"),
        ("'read', 'write'", "'read write'", "has a space"),
        ("'directory.toml'", &ldap("url = 'https://localhost', password = 'a'"), "no LDAP address"),
        ("'directory.toml'", &ldap("url = 'ldaps://localhost', password = ''"), "is empty"),
        ("'directory.toml'", &ldap("url = 'ldaps://localhost'"), "needs `password`"),
        ("'directory.toml'", &ldap("url = 'ldaps://localhost', password = 'a', ca = 'gone.cer'"), "does not exist"),
    ] {
        server.write("realmgate.toml", configuration().replace(old, new));
        refuses(&server, words);
    }
}

#[test]
fn check_names_each_mistake_in_the_directory_file() {
    let server = files();
    for (old, new, words) in [
        ("phone.cer", "laptop.cer", "directory.toml:5: this device is listed twice"),
        (KIM, "JANE@example.test", "listed twice"),
        ("phone.cer", "gone.cer", "does not exist"),
        ("transport.cer", "transport.key", "`transport_key`"),
        ("jane.pub", "first.key", "`keys`"),
        ("$argon2id$", "$argon2x$", "no Argon2 hash"),
        ("$v=19$", "$v=20$", "no Argon2 hash"),
        ("password_hash = '", "password_hash = 'hunter2", "no Argon2 hash"),
        ("keys =", "enabled = 'false'\nkeys =", "true or false"),
        ("keys =", "enable = false\nkeys =", "did you mean `enabled`"),
        ("[[user]]", "[[user", "not valid TOML"),
    ] {
        server.write("directory.toml", directory().replace(old, new));
        assert!(!refuses(&server, words).contains("hunter2"));
    }
    server.write("directory.toml", "[[user]]\nupn = 'lee@example.test'");
    let output = server.run(&["check"]);
    assert!(output.code == 0 && output.err.contains("cannot sign in"), "{output:?}");
}

#[test]
fn the_directory_files_paths_start_at_its_own_folder() {
    let mut server = files();
    std::fs::create_dir(server.path("people")).unwrap();
    for name in ["directory.toml", "laptop.cer", "transport.cer", "phone.cer", "jane.pub"] {
        std::fs::rename(server.path(name), server.path("people").join(name)).unwrap();
    }
    server.write("realmgate.toml", configuration().replace("directory.toml", "people/directory.toml"));
    assert_eq!(server.run(&["check"]).code, 0);
    server.start();
    assert_eq!(Session::start(&server).exchange(&server).verdict(), OK);
}
