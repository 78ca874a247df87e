//! The TOML examples of the pages on trust and policy.

use super::kit::*;
use crate::support::*;

#[test]
fn every_example_passes_check_without_a_remark() {
    let mut rig = Rig::new();
    rig.env.push(("ISSUER_PASSWORD".into(), "secret".into()));
    rig.write("issuer.pfx", openssl(&rig, "pkcs12 -export -in issuer.cer -inkey issuer.key -passout pass:secret"));
    ["next", "ca", "partner"].iter().for_each(|name| rig.write(&format!("{name}.cer"), &key("next").pem));
    for page in ["trust", "rotation", "policy"] {
        let examples = examples(page);
        assert!(!examples.is_empty(), "{page}");
        for example in examples {
            rig.configure(rest(&example));
            let ran = rig.run(&["check"]);
            assert_eq!((ran.code, &*ran.err), (0, ""), "{example}");
        }
    }
}
