//! A token request's form. An input is its `Content-Type` on one line, and then its body.

use super::support::assert_printable;
use crate::oauth::form::{Form, write_form};

const NAMES: [&str; 3] = ["grant_type", "client_id", "client_secret"];

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let part = |name: &str| format!("--b\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\na+b\r\n");
    vec![
        "application/x-www-form-urlencoded\ngrant_type=a&client_secret=b%2B".into(),
        format!("multipart/form-data; boundary=b\n{}--b--\r\n", NAMES.map(part).concat()).into(),
    ]
}

pub(super) fn run(data: &[u8]) -> bool {
    let mut halves = data.splitn(2, |byte| *byte == b'\n');
    let content_type = halves.next().unwrap_or_default();
    let form = match Form::of_request(content_type, halves.next().unwrap_or_default(), b"") {
        Ok(form) => form,
        Err(error) => {
            assert_printable(&error.hint);
            return false;
        }
    };
    // However it came, it says what the same fields say when they are URL-encoded.
    let fields: Vec<_> = NAMES.iter().filter_map(|name| Some((*name, form.get(name)?))).collect();
    let plain = Form::parse(write_form(&fields).as_bytes()).unwrap();
    assert_eq!(NAMES.map(|name| plain.get(name)), NAMES.map(|name| form.get(name)));
    true
}
