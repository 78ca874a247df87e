//! Each form of file gives what the clean one does, wherever it is read, or a message with the cause.

use super::forms::{self, Form};
use crate::support::trust::*;
use crate::support::*;

fn mint(server: &TestServer, files: &[&str], password: Option<&str>) -> CommandOutput {
    let mut command = server.command(&["mint", "--issuer", ISSUER, "--app", APP, "--realm", REALM, "--host", HOST]);
    run(command.args(files).env("REALMGATE_KEY_PASSWORD", password.unwrap_or_default()), "")
}

fn with_pairs(server: &TestServer, forms: Vec<Form>) -> impl Iterator<Item = Form> {
    forms.into_iter().chain(forms::pairs(server))
}

#[test]
fn an_issuer_and_mint_read_every_form_of_certificate() {
    let server = TestServer::new();
    for form in with_pairs(&server, forms::certificates(&server)) {
        server.write("file.txt", &form.bytes);
        let keys = issuer_with(&format!("certificates = 'file.txt'\n{}", form.password_line()));
        let decider = Decider::load(&server, issuer(&keys)).unwrap_or_else(|error| panic!("{}: {error}", form.name));
        assert_eq!([decider.verdict(&by("issuer")), decider.verdict(&by("next"))], [OK, UNKNOWN_KEY], "{}", form.name);
        let output = mint(&server, &["--key", "issuer.key", "--certificate", "file.txt"], form.password);
        assert_eq!(output.code, 0, "{}: {output:?}", form.name);
        assert_eq!(token_part(&output.out, 0)["x5t"], key("issuer").x5t, "{}", form.name);
    }
}

#[test]
fn mint_reads_every_form_of_key() {
    let server = TestServer::new();
    let decider = Decider::of(Config::default());
    for form in with_pairs(&server, forms::private_keys(&server)) {
        server.write("file.txt", &form.bytes);
        let output = mint(&server, &["--key", "file.txt"], form.password);
        assert_eq!(decider.verdict(&api(output.out.trim())), OK, "{}: {}", form.name, output.err);
    }
}

#[test]
fn tls_reads_every_form() {
    let mut server = TestServer::new();
    let groups = [
        (forms::pairs(&server), "certificate = 'FILE'"),
        (forms::certificates(&server), "certificate = 'FILE'\nkey = 'issuer.key'\nclient_ca = 'FILE'"),
        (forms::private_keys(&server), "certificate = 'issuer.cer'\nkey = 'FILE'"),
    ];
    let all = groups.iter().flat_map(|(forms, keys)| forms.iter().zip(std::iter::repeat(keys)));
    let mut tables = String::new();
    for (index, (form, keys)) in all.enumerate() {
        let name = format!("{index} {}", form.name);
        server.write(&name, &form.bytes);
        tables += &format!("[[tls]]\n{}\n{}\n", keys.replace("FILE", &name), form.password_line());
    }
    // It starts only if each key matches its certificate. The first entry, an RC2 PFX, serves.
    server.serve(Config { top: "listen = 'https://127.0.0.1:0'", rest: &tables, ..Config::default() });
    assert!(tls_answers(&server, "issuer.cer", HOST));
}

#[test]
fn ca_reads_every_form() {
    let mut server = TestServer::new();
    let files = TestServer::new();
    let port = publishing_over_tls(metadata(&["issuer"]));
    let mut tables = String::new();
    let mut count = 1.0;
    server.write_key("tls");
    let pfx = openssl(&server, "pkcs12 -export -legacy -nokeys -in tls.cer -passout pass:secret");
    let p7b = openssl(&server, "crl2pkcs7 -nocrl -certfile issuer.cer -certfile tls.cer -outform DER");
    let text = utf16(&format!("\u{feff}{}", key("tls").pem), u16::to_le_bytes);
    for (index, bytes) in [pfx, p7b, text, key("tls").der.clone(), base64(&key("tls").der).into()].iter().enumerate() {
        server.write(&format!("ca{index}"), bytes);
        let url = format!("https://localhost:{port}/{index}");
        tables += &format!("[[issuer]]\nid = 'i{index}'\nmetadata = '{url}'\nca = 'ca{index}'\npassword = 'secret'\n");
        count += 1.0;
    }
    let first = fetching_from(&format!("https://localhost:{port}")) + "\nca = 'tls.cer'";
    server.serve(Config { issuer: &first, rest: &tables, ..Config::default() });
    eventually(|| fetches(&server, "success"), count);

    for form in with_pairs(&files, forms::certificates(&files)) {
        files.write("tls.cer", &form.bytes);
        let loaded = Decider::load(&files, issuer(&format!("{first}\n{}", form.password_line())));
        assert_eq!(loaded.err(), None, "{}", form.name);
    }
}

#[test]
fn a_file_that_cannot_serve_is_named_with_its_cause() {
    let server = TestServer::new();
    let issuer_key = key("issuer");
    let made = |command: &str| openssl(&server, command);
    let pfx =
        |options: &str| made(&format!("pkcs12 -export -in issuer.cer -inkey issuer.key -passout pass:a {options}"));
    let pkcs8 = |options: &str| made(&format!("pkcs8 -topk8 -in issuer.key -passout pass:a {options}"));
    let fresh = |kind: &str| made(&format!("req -x509 -subj /CN=a -nodes -keyout other.key -newkey {kind}"));
    let wrong = "password = 'hunter2'";
    let none = "";
    let decimal: String = issuer_key.der.iter().map(|byte| format!("{byte}\r\n")).collect();
    for (bytes, password, cause) in [
        (vec![], none, "is empty"),
        (b"<html>Sign in</html>".to_vec(), none, "neither a certificate nor"),
        (issuer_key.pem[..500].into(), none, "cut short"),
        (format!("{}{}", issuer_key.pem, &issuer_key.pem[500..]).into(), none, "cut short"),
        (issuer_key.der[..500].into(), none, "cut short"),
        ([&issuer_key.der, &key("next").der[..500]].concat(), none, "cut short"),
        (pfx("-legacy")[..900].into(), none, "cut short"),
        (issuer_key.pem.replacen("MII", "M!I", 1).into(), none, "damaged"),
        (issuer_key.private_pem.clone().into(), none, "is a private key"),
        (made("x509 -in issuer.cer -pubkey -noout"), none, "bare public key"),
        (made("req -new -key issuer.key -subj /CN=a"), none, "certificate request"),
        (made("rsa -in issuer.key -traditional -aes128 -passout pass:a"), wrong, "does not open with this password"),
        (made("rsa -in issuer.key -traditional -aes128 -passout pass:a"), none, "protected by a password"),
        (made("rsa -in issuer.key -traditional -camellia128 -passout pass:a"), wrong, "unsupported cipher"),
        (pkcs8("-v1 PBE-MD5-DES -provider legacy -provider default"), wrong, "unsupported cipher"),
        (pkcs8("-v2 camellia128"), wrong, "unsupported cipher"),
        (pkcs8("-v2 aes256"), none, "protected by a password"),
        (pkcs8("-v2 aes256"), wrong, "does not open with this password"),
        (pkcs8("-v1 PBE-SHA1-3DES"), wrong, "does not open with this password"),
        (pfx("-legacy"), none, "protected by a password"),
        (pfx("-legacy"), wrong, "does not open with this password"),
        (pfx("-keypbe AES-256-CBC"), wrong, "does not open with this password"),
        (pfx("-legacy -passout pass:🔑"), "password = '🔑'", "beyond U+FFFF"),
        (made("req -new -key issuer.key -subj /CN=a -outform DER"), none, "certificate request"),
        (base64(made("req -new -key issuer.key -subj /CN=a -outform DER")).into(), none, "certificate request"),
        (made("rsa -in issuer.key -pubout -outform DER"), none, "bare public key"),
        (forms::rsa_key_value(&server, 2).into(), none, "bare public key"),
        (b"\xfe\xed\xfe\xed\0\0\0\x02\0\0\0\0".to_vec(), none, "keytool -importkeystore"),
        (base64(b"\xce\xce\xce\xce\0\0\0\x02").into(), none, "Java key store"),
        (issuer_key.private_pem.replace("PRIVATE", "OPENSSH PRIVATE").into(), none, "ssh-keygen -p"),
        (b"ssh-rsa AAAAB3NzaC1yc2E jane@laptop\n".to_vec(), none, "OpenSSH public key"),
        (utf16(&format!("\u{feff}{decimal}"), u16::to_le_bytes), none, "decimal"),
        (hex::encode(&issuer_key.der).into(), none, "hexadecimal"),
        (fresh("rsa:1024"), none, "1024 bits"),
        (fresh("ec -pkeyopt ec_paramgen_curve:P-256"), none, "no usable RSA key"),
    ] {
        server.write("bad.cer", bytes);
        let text = server.toml(issuer(&issuer_with(&format!("certificates = 'bad.cer' #!\n{password}"))));
        let message = assert_reports(&server, &text, "error", &["bad.cer", cause]);
        assert!(!message.contains("hunter2") && !message.contains("MII"), "{message}");
    }
}

#[test]
fn mint_names_what_is_wrong_with_its_files() {
    let server = TestServer::new();
    server.write_key("next");
    server.write("small.key", openssl(&server, "genrsa 1024"));
    server.write("locked.key", openssl(&server, "pkcs8 -topk8 -in issuer.key -passout pass:a"));
    for (files, cause) in [
        (&["--key", "issuer.key", "--certificate", "next.cer"][..], "does not match"),
        (&["--key", "issuer.cer"], "holds no private key"),
        (&["--key", "small.key"], "1024 bits"),
        (&["--key", "locked.key"], "REALMGATE_KEY_PASSWORD"),
    ] {
        let output = mint(&server, files, None);
        assert!(output.code == 2 && output.out.is_empty() && output.err.contains(cause), "{output:?}");
    }
}

#[test]
fn a_configuration_may_come_from_windows() {
    let mut server = TestServer::new();
    let text = server.toml(Config::default()).replace(REALM, &format!(" {{{}}}", REALM.to_uppercase()));
    let text =
        text.replace(ISSUER, &format!("\u{200e}{}", ISSUER.to_uppercase())).replace("issuer.cer", "\u{202a}issuer.cer");
    let text = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    for bytes in [text.clone().into(), utf16(&text, u16::to_le_bytes), utf16(&text, u16::to_be_bytes)] {
        server.write("realmgate.toml", bytes);
        server.start();
        assert_eq!(server.verdict(&by("issuer")), OK);
    }
}

#[test]
fn a_password_may_have_a_line_end() {
    let server = TestServer::new();
    for command in ["pkcs12 -export -in issuer.cer -inkey", "pkcs8 -topk8 -in", "rsa -traditional -aes256 -in"] {
        server.write("locked", openssl(&server, &format!("{command} issuer.key -passout pass:secret")));
        for (password, code) in [("secret\r", 0), ("secret\n", 0), ("secret\r\n", 0), ("secret \r\n", 0), ("secre", 2)]
        {
            assert_eq!(mint(&server, &["--key", "locked"], Some(password)).code, code, "{command} {password:?}");
        }
        let signer = "[[signer]]\nname = 'a'\nkey = 'locked'\ncertificate = 'issuer.cer'\npassword = '''\nsecret\n'''";
        assert_eq!(Decider::load(&server, rest(signer)).err(), None, "{command}");
    }
}

#[test]
fn a_version_1_certificate_is_not_said_to_mismatch_its_key() {
    let server = TestServer::new();
    server.write_key("next");
    // Newer versions of OpenSSL write only version 3, so the version is changed in place. Nothing checks the signature.
    let mut old = key("issuer").der.clone();
    let version = old.windows(5).position(|bytes| bytes == [0xa0, 3, 2, 1, 2]).unwrap();
    old[version + 4] = 0;
    server.write("old.cer", old);
    for (keys, words) in [
        ("certificate = 'old.cer' #!\nkey = 'issuer.key'", "version 1"),
        ("certificate = 'old.cer'\nkey = 'next.key' #!", "does not match"),
    ] {
        let tls = format!("[[tls]]\n{keys}");
        let text = server.toml(Config { top: "listen = 'https://127.0.0.1:0'", rest: &tls, ..Config::default() });
        assert_reports(&server, &text, "error", &[words]);
    }
}

#[test]
fn a_key_that_asks_for_too_much_work_is_refused_unopened() {
    let server = TestServer::new();
    let der = openssl(&server, "pkcs8 -topk8 -in issuer.key -scrypt -passout pass:secret -outform DER");
    // The default cost, 16,384, with its block size and parallelism.
    let at = der.windows(10).position(|bytes| bytes == [2, 2, 0x40, 0, 2, 1, 8, 2, 1, 1]).unwrap();
    for (block_size, parallelism, code) in [(8, 1, 0), (127, 127, 2)] {
        let mut der = der.clone();
        der[at + 6] = block_size;
        der[at + 9] = parallelism;
        server.write("a.key", der);
        server
            .configure(rest("[[signer]]\nname = 'a'\nkey = 'a.key'\ncertificate = 'issuer.cer'\npassword = 'secret'"));
        let output = server.run(&["check"]);
        assert_eq!((output.code, output.err.contains("unsupported cipher")), (code, code == 2), "{output:?}");
    }
}
