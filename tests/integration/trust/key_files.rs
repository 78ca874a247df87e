//! Each form of file gives what the clean one does, wherever it is read, or a message with the cause.

use super::forms::{self, Form};
use super::kit::*;
use crate::support::*;

fn mint(rig: &Rig, files: &[&str], password: Option<&str>) -> Ran {
    let mut command = rig.command(&["mint", "--issuer", ISSUER, "--app", APP, "--realm", REALM, "--host", HOST]);
    run(command.args(files).env("REALMGATE_KEY_PASSWORD", password.unwrap_or_default()), "")
}

fn with_pairs(rig: &Rig, forms: Vec<Form>) -> impl Iterator<Item = Form> {
    forms.into_iter().chain(forms::pairs(rig))
}

#[test]
fn an_issuer_and_mint_read_every_form_of_certificate() {
    let rig = Rig::new();
    for form in with_pairs(&rig, forms::certificates(&rig)) {
        rig.write("file.txt", &form.bytes);
        let keys = issuer_with(&format!("certificates = 'file.txt'\n{}", form.password_line()));
        let gate = Gate::load(&rig, issuer(&keys)).unwrap_or_else(|error| panic!("{}: {error}", form.name));
        assert_eq!([gate.verdict(&by("issuer")), gate.verdict(&by("next"))], [OK, UNKNOWN_KEY], "{}", form.name);
        let ran = mint(&rig, &["--key", "issuer.key", "--certificate", "file.txt"], form.password);
        assert_eq!(ran.code, 0, "{}: {ran:?}", form.name);
        assert_eq!(token_part(&ran.out, 0)["x5t"], key("issuer").x5t, "{}", form.name);
    }
}

#[test]
fn mint_reads_every_form_of_key() {
    let (rig, gate) = (Rig::new(), Gate::of(Config::default()));
    for form in with_pairs(&rig, forms::private_keys(&rig)) {
        rig.write("file.txt", &form.bytes);
        let ran = mint(&rig, &["--key", "file.txt"], form.password);
        assert_eq!(gate.verdict(&api(ran.out.trim())), OK, "{}: {}", form.name, ran.err);
    }
}

#[test]
fn tls_reads_every_form() {
    let mut rig = Rig::new();
    let groups = [
        (forms::pairs(&rig), "certificate = 'FILE'"),
        (forms::certificates(&rig), "certificate = 'FILE'\nkey = 'issuer.key'\nclient_ca = 'FILE'"),
        (forms::private_keys(&rig), "certificate = 'issuer.cer'\nkey = 'FILE'"),
    ];
    let all = groups.iter().flat_map(|(forms, keys)| forms.iter().zip(std::iter::repeat(keys)));
    let mut tables = String::new();
    for (number, (form, keys)) in all.enumerate() {
        let name = format!("{number} {}", form.name);
        rig.write(&name, &form.bytes);
        tables += &format!("[[tls]]\n{}\n{}\n", keys.replace("FILE", &name), form.password_line());
    }
    // It starts only if each key matches its certificate. The first entry, an RC2 PFX, serves.
    rig.serve(Config { top: "listen = 'https://127.0.0.1:0'", rest: &tables, ..Config::default() });
    assert!(tls_answers(&rig, "issuer.cer", HOST));
}

#[test]
fn ca_reads_every_form() {
    let (mut rig, files) = (Rig::new(), Rig::new());
    let port = publishing_over_tls(metadata(&["issuer"]));
    let (mut tables, mut count) = (String::new(), 1.0);
    rig.write_key("tls");
    let pfx = openssl(&rig, "pkcs12 -export -legacy -nokeys -in tls.cer -passout pass:secret");
    let p7b = openssl(&rig, "crl2pkcs7 -nocrl -certfile issuer.cer -certfile tls.cer -outform DER");
    let text = utf16(&format!("\u{feff}{}", key("tls").pem), u16::to_le_bytes);
    for (number, bytes) in [pfx, p7b, text, key("tls").der.clone(), base64(&key("tls").der).into()].iter().enumerate() {
        rig.write(&format!("ca{number}"), bytes);
        let url = format!("https://localhost:{port}/{number}");
        tables +=
            &format!("[[issuer]]\nid = 'i{number}'\nmetadata = '{url}'\nca = 'ca{number}'\npassword = 'secret'\n");
        count += 1.0;
    }
    let first = fetching_from(&format!("https://localhost:{port}")) + "\nca = 'tls.cer'";
    rig.serve(Config { issuer: &first, rest: &tables, ..Config::default() });
    eventually(|| fetches(&rig, "success"), count);

    for form in with_pairs(&files, forms::certificates(&files)) {
        files.write("tls.cer", &form.bytes);
        let loaded = Gate::load(&files, issuer(&format!("{first}\n{}", form.password_line())));
        assert_eq!(loaded.err(), None, "{}", form.name);
    }
}

#[test]
fn a_file_that_cannot_serve_is_named_with_its_cause() {
    let (rig, own) = (Rig::new(), key("issuer"));
    let made = |command: &str| openssl(&rig, command);
    let pfx =
        |options: &str| made(&format!("pkcs12 -export -in issuer.cer -inkey issuer.key -passout pass:a {options}"));
    let pkcs8 = |options: &str| made(&format!("pkcs8 -topk8 -in issuer.key -passout pass:a {options}"));
    let fresh = |kind: &str| made(&format!("req -x509 -subj /CN=a -nodes -keyout other.key -newkey {kind}"));
    let (wrong, none) = ("password = 'hunter2'", "");
    for (bytes, password, cause) in [
        (vec![], none, "is empty"),
        (b"<html>Sign in</html>".to_vec(), none, "neither a certificate nor"),
        (own.pem[..500].into(), none, "cut short"),
        (format!("{}{}", own.pem, &own.pem[500..]).into(), none, "cut short"),
        (own.der[..500].into(), none, "cut short"),
        ([&own.der, &key("next").der[..500]].concat(), none, "cut short"),
        (pfx("-legacy")[..900].into(), none, "cut short"),
        (own.pem.replacen("MII", "M!I", 1).into(), none, "damaged"),
        (own.private_pem.clone().into(), none, "is a private key"),
        (made("x509 -in issuer.cer -pubkey -noout"), none, "bare public key"),
        (made("req -new -key issuer.key -subj /CN=a"), none, "certificate request"),
        (made("rsa -in issuer.key -traditional -aes128 -passout pass:a"), wrong, "old PEM encryption"),
        (pkcs8("-v1 PBE-MD5-DES -provider legacy -provider default"), wrong, "unsupported cipher"),
        (pkcs8("-v2 camellia128"), wrong, "unsupported cipher"),
        (pkcs8("-v2 aes256"), none, "protected by a password"),
        (pkcs8("-v2 aes256"), wrong, "does not open with this password"),
        (pkcs8("-v1 PBE-SHA1-3DES"), wrong, "does not open with this password"),
        (pfx("-legacy"), none, "protected by a password"),
        (pfx("-legacy"), wrong, "does not open with this password"),
        (pfx("-keypbe AES-256-CBC"), wrong, "does not open with this password"),
        (pfx("-passout pass:🔑"), "password = '🔑'", "beyond U+FFFF"),
        ([&[0x30, 0x80], &pfx("-legacy")[4..], &[0, 0]].concat(), "password = 'a'", "open lengths"),
        (
            made("cms -sign -stream -in issuer.cer -signer issuer.cer -inkey issuer.key -outform DER"),
            none,
            "open lengths",
        ),
        (fresh("rsa:1024"), none, "1024 bits"),
        (fresh("ec -pkeyopt ec_paramgen_curve:P-256"), none, "no usable RSA key"),
    ] {
        rig.write("bad.cer", bytes);
        let text = rig.toml(issuer(&issuer_with(&format!("certificates = 'bad.cer' #!\n{password}"))));
        let message = assert_reports(&rig, &text, "error", &["bad.cer", cause]);
        assert!(!message.contains("hunter2") && !message.contains("MII"), "{message}");
    }
}

#[test]
fn mint_names_what_is_wrong_with_its_files() {
    let rig = Rig::new();
    rig.write_key("next");
    rig.write("small.key", openssl(&rig, "genrsa 1024"));
    rig.write("locked.key", openssl(&rig, "pkcs8 -topk8 -in issuer.key -passout pass:a"));
    for (files, cause) in [
        (&["--key", "issuer.key", "--certificate", "next.cer"][..], "does not match"),
        (&["--key", "issuer.cer"], "holds no private key"),
        (&["--key", "small.key"], "1024 bits"),
        (&["--key", "locked.key"], "REALMGATE_KEY_PASSWORD"),
    ] {
        let ran = mint(&rig, files, None);
        assert!(ran.code == 2 && ran.out.is_empty() && ran.err.contains(cause), "{ran:?}");
    }
}

#[test]
fn a_configuration_may_come_from_windows() {
    let mut rig = Rig::new();
    let text = rig.toml(Config::default()).replace(REALM, &format!(" {{{}}}", REALM.to_uppercase()));
    let text =
        text.replace(ISSUER, &format!("\u{200e}{}", ISSUER.to_uppercase())).replace("issuer.cer", "\u{202a}issuer.cer");
    let text = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    for bytes in [text.clone().into(), utf16(&text, u16::to_le_bytes), utf16(&text, u16::to_be_bytes)] {
        rig.write("realmgate.toml", bytes);
        rig.start();
        assert_eq!(rig.verdict(&by("issuer")), OK);
    }
}
