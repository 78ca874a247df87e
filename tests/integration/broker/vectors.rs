//! Values on which three independent implementations agree.

use realmgate::harness::{derive_key, encrypt_reply};

use super::client::*;

const CTX: &str = "6Onq6+zt7u/w8fLz9PX29/j5+vv8/f7/";

fn counting<const N: usize>() -> [u8; N] {
    std::array::from_fn(|at| at as u8)
}

#[test]
fn both_derivations_give_the_known_keys() {
    let derived = |payload| hex(&derive_key(counting(), &from_standard(CTX), payload).unwrap()).to_lowercase();
    assert_eq!(derived(None), "e9b1f24d8dd3bd4d2e211c3cb1fe0710a1b12ce6ae6f39894a7407c70366137d");
    assert_eq!(
        derived(Some(br#"{"grant_type":"refresh_token","refresh_token":"prt"}"#)),
        "83ce7ff89be8ed64414bdda5f8f903ee1e1c990adcceda3cbb797c3a6df1cbb2"
    );
}

#[test]
fn a_reply_encrypts_to_the_known_text() {
    let plain = br#"{"access_token":"at","token_type":"bearer"}"#;
    assert_eq!(
        encrypt_reply(counting(), plain, &from_standard(CTX), counting()).unwrap(),
        "eyJhbGciOiJkaXIiLCJlbmMiOiJBMjU2R0NNIiwiY3R4IjoiNk9ucTYrenQ3dS93OGZMejlQWDI5L2o1K3Z2OC9mNy8iLCJraWQiOiJzZXNzaW9uIn0\
         ..AAECAwQFBgcICQoL.1nZuacDS3PQauGJTKps7NoTsFgq6al2e6q2QLPKiOqEcMy4Uu55dcgk_wA.gBYOa1xwXd6jMj0XIWFkrg"
    );
}
