//! The TOML examples of the pages on trust and policy.

use crate::support::trust::*;
use crate::support::*;

/// It stands for the thumbprint of one of the reader's own certificates.
const DOCUMENTED_KEY: &str = "3F 1A 9C 04 7B E2 58 D6 0A 91 C3 4E 72 B8 15 6D F0 29 A7 83";

#[test]
fn every_example_passes_check_without_a_remark() {
    let mut server = TestServer::new();
    server.env.push(("ISSUER_PASSWORD".into(), "secret".into()));
    server
        .write("issuer.pfx", openssl(&server, "pkcs12 -export -in issuer.cer -inkey issuer.key -passout pass:secret"));
    ["next", "ca", "partner"].iter().for_each(|name| server.write(&format!("{name}.cer"), &key("next").pem));
    for page in ["trust", "rotation", "policy"] {
        let examples = examples(page);
        assert!(!examples.is_empty(), "{page}");
        for example in examples {
            let example = example.replace(DOCUMENTED_KEY, &key("issuer").thumbprint);
            server.configure(rest(&example));
            let output = server.run(&["check"]);
            assert_eq!((output.code, &*output.err), (0, ""), "{example}");
        }
    }
}
