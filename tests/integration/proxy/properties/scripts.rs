//! Ways for a backend to answer, right and wrong, each with what a client must hear.

use super::clients::Heard;

/// An answer that nobody asked for.
pub const STRAY: &str = "HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nstray";

/// What a backend does after its answer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Afterwards {
    /// It waits for another request.
    Stays,
    Closes,
}

/// One answer of a backend.
#[derive(Clone, Debug)]
pub struct Script {
    pub method: &'static str,
    pub text: String,
    pub afterwards: Afterwards,
    pub heard: Heard,
}

/// Every way to answer with this data, which has at least two bytes.
pub fn scripts(data: &str) -> Vec<Script> {
    let length = data.len();
    let (first, others) = data.split_at(1);
    let chunk = format!("{length:x}\r\n{data}\r\n");
    let sized =
        |headers: &str| format!("HTTP/1.1 200 OK\r\n{}\r\n\r\n{data}", headers.replace('#', &length.to_string()));
    let coded = |headers: &str| format!("HTTP/1.1 200 OK\r\n{headers}\r\n\r\n{chunk}0\r\n\r\n");
    let chunked = |body: String| format!("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n{body}");
    let plain = sized("Content-Length: #");

    let whole = vec![
        plain.clone(),
        sized("content-length: #\r\nContent-Length: #"),
        sized("A: 1\r\n Content-Length: 0\r\nB : 2\r\nContent-Length: #"),
        sized("Connection: Content-Length\r\nContent-Length: #"),
        format!("HTTP/1.1 200\nContent-Length: {length}\n\n{data}"),
        format!("HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Hints\r\n\r\n{plain}"),
        coded("Transfer-Encoding: chunked"),
        chunked(format!("1;a=\"b\"\r\n{first}\r\n0{:X} \r\n{others}\r\n0\r\nA: 1\r\n\r\n", others.len())),
    ];
    let whole_at_close = vec![sized("A: 1"), format!("HTTP/1.0 200 OK\r\n\r\n{data}")];
    let malformed = vec![
        sized("Content-Length: 1\r\nContent-Length: #"),
        sized("Content-Length: +#"),
        sized("Content-Length : #"),
        sized("Content-Length:\r\n #"),
        sized("A: 1\rContent-Length: #"),
        coded("Transfer-Encoding: chunked, chunked"),
        coded("Transfer-Encoding: gzip, chunked"),
        coded("Content-Length: 1\r\nTransfer-Encoding: chunked"),
        coded("Transfer-Encoding: chunked").replace("HTTP/1.1", "HTTP/1.0"),
        format!("HTTP/1.1 101 Switching\r\n\r\n{plain}"),
        chunked(format!("{chunk}\r\n\r\n")),
        chunked(format!("1\r\n{data}\r\n0\r\n\r\n")),
        chunked(format!("{length:x};a\n{data}\r\n0\r\n\r\n")),
    ];
    let cut_short = vec![sized("Content-Length: 1#"), chunked(chunk.clone()), "HTTP/1.1 200 OK\r\nA: 1\r\n".into()];

    let answer = |status, body: &str| Heard::Answer { status, body: body.to_owned().into() };
    let groups = [
        ("GET", whole, Afterwards::Stays, answer(200, data)),
        ("GET", whole_at_close, Afterwards::Closes, answer(200, data)),
        ("GET", malformed, Afterwards::Stays, Heard::Failure),
        ("GET", cut_short, Afterwards::Closes, Heard::Failure),
        ("GET", vec![bodiless(204, "A: 1"), bodiless(204, "Content-Length: 5")], Afterwards::Stays, answer(204, "")),
        ("GET", vec![bodiless(304, "Content-Length: 5")], Afterwards::Stays, answer(304, "")),
        (
            "HEAD",
            vec![bodiless(200, "Content-Length: 5"), bodiless(200, "Transfer-Encoding: chunked")],
            Afterwards::Stays,
            answer(200, ""),
        ),
    ];
    let mut scripts = Vec::new();
    for (method, texts, afterwards, heard) in groups {
        scripts.extend(texts.into_iter().map(|text| Script { method, text, afterwards, heard: heard.clone() }));
    }
    scripts
}

fn bodiless(status: u16, header: &str) -> String {
    format!("HTTP/1.1 {status} X\r\n{header}\r\n\r\n")
}
