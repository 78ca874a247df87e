//! The TOML examples of the pages on trust and policy.

use crate::support::trust::*;
use crate::support::*;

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
            server.configure(rest(&example));
            let output = server.run(&["check"]);
            assert_eq!((output.code, &*output.err), (0, ""), "{example}");
        }
    }
}
