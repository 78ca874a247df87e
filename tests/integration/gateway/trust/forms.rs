//! One certificate and its key, in each form that people save.

use super::ber;
use crate::support::trust::*;
use crate::support::*;

pub struct Form {
    pub name: String,
    pub bytes: Vec<u8>,
    pub password: Option<&'static str>,
}

impl Form {
    /// Its line of configuration.
    pub fn password_line(&self) -> String {
        self.password.map_or(String::new(), |password| format!("password = '{password}'"))
    }
}

fn plain(name: &str, bytes: impl Into<Vec<u8>>) -> Form {
    Form { name: name.into(), bytes: bytes.into(), password: None }
}

fn made(server: &TestServer, command: &str, password: Option<&'static str>) -> Form {
    Form { password, ..plain(command, openssl(server, command)) }
}

fn spellings(pem: &str, der: &[u8]) -> Vec<Form> {
    let crlf = pem.replace('\n', "\r\n");
    vec![
        plain("PEM", pem),
        plain("DER", der),
        plain("DER and a line end", [der, b"\r\n"].concat()),
        plain("bare base64", base64(der)),
        plain("bare base64 in UTF-16", utf16(&format!("\u{feff}{}\r\n", base64(der)), u16::to_le_bytes)),
        plain("PEM in base64", base64(pem)),
        plain("CRLF and a byte-order mark", format!("\u{feff}{crlf}")),
        plain("UTF-16", utf16(&format!("\u{feff}{crlf}"), u16::to_le_bytes)),
        plain("UTF-16, big-endian", utf16(&format!("\u{feff}{crlf}"), u16::to_be_bytes)),
        plain("UTF-16 with no mark", utf16(pem, u16::to_le_bytes)),
        plain("UTF-16 appended to UTF-8", [b"note\r\n".to_vec(), utf16(&crlf, u16::to_le_bytes)].concat()),
        plain("text around it", [b"0 Bag Attributes\n  name: M\xfcller\n", pem.as_bytes(), b"the end\x1a"].concat()),
        plain("indented by a mail program", pem.replace('\n', "\n\u{a0} ")),
        plain("on one line", pem.replace('\n', " ")),
        plain("from a JSON string", json!(pem).to_string()),
    ]
}

/// Of `issuer.cer`.
pub fn certificates(server: &TestServer) -> Vec<Form> {
    let mut forms = spellings(&key("issuer").pem, &key("issuer").der);
    forms.extend([
        made(server, "crl2pkcs7 -nocrl -certfile issuer.cer", None),
        made(server, "crl2pkcs7 -nocrl -certfile issuer.cer -outform DER", None),
        made(server, "cms -sign -stream -in issuer.cer -signer issuer.cer -inkey issuer.key -outform DER", None),
        made(server, "cms -sign -stream -in issuer.cer -signer issuer.cer -inkey issuer.key -outform PEM", None),
        made(server, "x509 -in issuer.cer -text", None),
        made(server, "x509 -in issuer.cer -addtrust serverAuth", None),
        made(server, "pkcs12 -export -nokeys -in issuer.cer -passout pass:", None),
    ]);
    forms
}

/// Of `issuer.key`.
pub fn private_keys(server: &TestServer) -> Vec<Form> {
    let mut forms = spellings(&key("issuer").private_pem, key("issuer").pair.serialized_der());
    forms.push(made(server, "rsa -in issuer.key -traditional", None));
    forms.push(made(server, "rsa -in issuer.key -traditional -outform DER", None));
    for cipher in ["-v2 aes256", "-v2 aes128 -v2prf hmacWithSHA1 -outform DER", "-v2 des3", "-v1 PBE-SHA1-3DES"] {
        forms.push(made(server, &format!("pkcs8 -topk8 -in issuer.key -passout pass:pä55 {cipher}"), Some("pä55")));
    }
    for cipher in ["-aes128", "-aes192", "-aes256", "-des3", "-des -provider legacy -provider default"] {
        forms.push(made(server, &format!("rsa -in issuer.key -traditional -passout pass:pä55 {cipher}"), Some("pä55")));
    }
    let old = String::from_utf8(openssl(server, "rsa -in issuer.key -traditional -passout pass:a -des3")).unwrap();
    for text in [old.replace('\n', "\r\n"), old.replace('\n', " "), json!(old).to_string()] {
        forms.push(Form { password: Some("a"), ..plain("old encryption, with other line ends", text) });
    }
    let xml = rsa_key_value(server, 8);
    forms.push(plain("RSAKeyValue in UTF-16", utf16(&format!("\u{feff}{xml}\r\n"), u16::to_le_bytes)));
    forms.push(plain("RSAKeyValue in base64", base64(&xml)));
    forms.push(plain("RSAKeyValue", xml));
    forms
}

/// The first numbers of `issuer.key`, in the order in which .NET writes them. Two make the public key.
pub fn rsa_key_value(server: &TestServer, count: usize) -> String {
    server.write("pkcs1", openssl(server, "rsa -in issuer.key -traditional"));
    let listing = String::from_utf8(openssl(server, "asn1parse -in pkcs1")).unwrap();
    let numbers: Vec<_> = listing.lines().skip(2).map(|line| line.rsplit(':').next().unwrap()).collect();
    let names = [("Modulus", 0), ("Exponent", 1), ("P", 3), ("Q", 4), ("DP", 5), ("DQ", 6), ("InverseQ", 7), ("D", 2)];
    let element =
        |(name, index): &(&str, usize)| format!("<{name}>{}</{name}>", base64(hex::decode(numbers[*index]).unwrap()));
    format!("<RSAKeyValue>{}</RSAKeyValue>", names[..count].iter().map(element).collect::<String>())
}

/// Files with both.
pub fn pairs(server: &TestServer) -> Vec<Form> {
    let export = |options: &str, password: Option<&'static str>| {
        let text = password.unwrap_or_default();
        made(
            server,
            &format!("pkcs12 -export -in issuer.cer -inkey issuer.key -passout pass:{text} {options}"),
            password,
        )
    };
    let rc2 = "-legacy";
    let des = "-certpbe PBE-SHA1-3DES -keypbe PBE-SHA1-3DES -macalg sha1";
    let mut forms = Vec::new();
    for cipher in [rc2, des, "-keypbe AES-256-CBC"] {
        forms.extend([None, Some(""), Some("secret"), Some("pä55-密码")].map(|password| export(cipher, password)));
    }
    let open = export(des, None).bytes;
    forms.extend([
        export("-legacy -keyex -LMK -CSP Microsoft -name issuer", Some("secret")),
        export("-keypbe AES-256-CBC", Some("🔑")),
        export("-certpbe NONE -keypbe NONE -nomac", None),
        Form { password: Some("pä55"), ..plain("a PFX in BER", ber::pfx(server, "pä55")) },
        plain("a PFX in BER with no password", ber::pfx(server, "")),
        plain("a PFX in BER on the outside only", [&[0x30, 0x80], &open[4..], &[0, 0]].concat()),
        plain("a PFX in base64", base64(&open)),
        plain("a PFX with padding", [&open[..], &[0; 7]].concat()),
        Form { password: Some("of another file"), ..plain("a PFX that needs no password", open) },
        plain("key, then certificate", key("issuer").private_pem.clone() + &key("issuer").pem),
        plain("two DER files joined", [&key("issuer").der, key("issuer").pair.serialized_der()].concat()),
    ]);
    forms
}
