//! PFX and PKCS#7 in BER, written here as Firefox writes them: indefinite lengths and strings in pieces at every level.

use aws_lc_rs::hmac;

use crate::support::trust::*;
use crate::support::*;

const SALT: &[u8] = b"saltsalt";
const DATA: &[u8] = &[7, 1];

fn short(tag: u8, content: &[u8]) -> Vec<u8> {
    [&[tag, u8::try_from(content.len()).unwrap()], content].concat()
}

fn open(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    [&[tag, 0x80], &parts.concat()[..], &[0, 0]].concat()
}

fn pieces(tag: u8, bytes: &[u8]) -> Vec<u8> {
    open(tag, &[&bytes.chunks(100).flat_map(|piece| short(4, piece)).collect::<Vec<_>>()])
}

/// An OID below 1.2.840.113549.1.
fn oid(suffix: &[u8]) -> Vec<u8> {
    short(6, &[&[0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1], suffix].concat())
}

fn typed(suffix: &[u8], value: &[u8]) -> Vec<u8> {
    open(0x30, &[&oid(suffix), &open(0xa0, &[value])])
}

/// RFC 7292, B.2, by OpenSSL.
fn derive(server: &TestServer, password: &str, purpose: u8, length: usize) -> Vec<u8> {
    let password = hex::encode(utf16(&format!("{password}\0"), u16::to_be_bytes));
    let options = format!("-kdfopt hexpass:{password} -kdfopt salt:saltsalt -kdfopt iter:2 -kdfopt id:{purpose}");
    openssl(server, &format!("kdf -binary -keylen {length} -kdfopt digest:SHA1 {options} PKCS12KDF"))
}

/// `issuer.cer` and its key. The certificate's bag is BER under 3DES, and all of it is BER under the MAC.
pub fn pfx(server: &TestServer, password: &str) -> Vec<u8> {
    let private_key = openssl(server, &format!("pkcs8 -topk8 -in issuer.key -passout pass:{password} -outform DER"));
    let keys = typed(DATA, &pieces(0x24, &open(0x30, &[&typed(&[12, 10, 1, 2], &private_key)])));
    server
        .write("bags", open(0x30, &[&typed(&[12, 10, 1, 3], &typed(&[9, 22, 1], &pieces(0x24, &key("issuer").der)))]));
    let cipher_key = hex::encode(derive(server, password, 1, 24));
    let iv = hex::encode(derive(server, password, 2, 8));
    let ciphertext = openssl(server, &format!("enc -des-ede3-cbc -in bags -K {cipher_key} -iv {iv}"));
    let salt_and_count = [short(4, SALT), short(2, &[2])].concat();
    let algorithm = open(0x30, &[&oid(&[12, 1, 3]), &short(0x30, &salt_and_count)]);
    let encrypted = open(0x30, &[&oid(DATA), &algorithm, &pieces(0xa0, &ciphertext)]);
    let safes = open(0x30, &[&keys, &typed(&[7, 6], &open(0x30, &[&short(2, &[0]), &encrypted]))]);
    let mac_key = hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, &derive(server, password, 3, 20));
    let sha1 = short(0x30, &[6, 5, 0x2b, 14, 3, 2, 26, 5, 0]);
    let digest = open(0x30, &[&sha1, &short(4, hmac::sign(&mac_key, &safes).as_ref())]);
    open(0x30, &[&short(2, &[3]), &typed(DATA, &pieces(0x24, &safes)), &open(0x30, &[&digest, &salt_and_count])])
}

#[test]
fn the_mac_of_a_pfx_in_ber_is_verified() {
    let server = TestServer::new();
    let good = pfx(&server, "secret");
    let mut forged = good.clone();
    // The last byte of the MAC stands before two ends, the salt, the count and one more end.
    forged[good.len() - 20] ^= 1;
    for (bytes, password, cause) in [
        (&good[..], "", "protected by a password"),
        (&good, "password = 'other'", "does not open with this password"),
        (&forged, "password = 'secret'", "does not open with this password"),
        (&good[..900], "password = 'secret'", "cut short"),
        (&[0x30, 0x80].repeat(100_000), "", "nested too deeply"),
    ] {
        server.write("a.pfx", bytes);
        let text = server.toml(issuer(&issuer_with(&format!("certificates = 'a.pfx' #!\n{password}"))));
        assert_reports(&server, &text, "error", &[cause]);
    }
}

#[test]
fn a_file_that_is_joined_to_ber_is_read_too() {
    let server = TestServer::new();
    server.write("both", [pfx(&server, ""), key("next").der.clone()].concat());
    let decider = Decider::load(&server, issuer(&issuer_with("certificates = 'both'"))).unwrap();
    assert_eq!([decider.verdict(&by("issuer")), decider.verdict(&by("next"))], [OK, OK]);
}
