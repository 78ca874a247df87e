//! One token's way through the real decision, for `realmgate explain` and the admin page.

mod curl_line;
mod decoded;
mod explanation;
mod pasted;
mod shell_words;

pub(crate) use self::curl_line::CurlLine;
pub(crate) use self::decoded::Decoded;
pub(crate) use self::explanation::{ExplainRequest, Explanation};
pub(crate) use self::pasted::extract_token;
