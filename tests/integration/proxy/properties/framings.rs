//! Ways to frame a request's body, right and wrong, each with what must come of it.

/// What the gateway must make of a framing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fate {
    /// The body is the data, and another request may follow.
    Whole,
    /// The body is the data, and the connection ends after the answer.
    WholeAndLast,
    /// 400, whoever asks, and the connection ends.
    BadHead,
    /// 400 unless the request is refused first, and the connection ends.
    BadBody,
}

/// The end of a request, from its framing headers on.
pub struct Framing {
    pub text: String,
    pub fate: Fate,
}

/// Every framing of this data, which has at least two bytes.
pub fn framings(data: &str) -> Vec<Framing> {
    let length = data.len();
    let (first, others) = data.split_at(1);
    let chunk = format!("{length:x}\r\n{data}\r\n");
    let chunks = format!("{chunk}0\r\n\r\n");
    let sized = |headers: &str| format!("{}\r\n\r\n{data}", headers.replace('#', &length.to_string()));
    let coded = |headers: &str| format!("{headers}\r\n\r\n{chunks}");
    let chunked = |body: String| format!("Transfer-Encoding: chunked\r\n\r\n{body}");
    let size_line = |line: &str| chunked(format!("{}{data}\r\n0\r\n\r\n", line.replace('#', &format!("{length:x}"))));

    let whole = vec![
        sized("Content-Length: #"),
        sized("content-length:\t00# "),
        sized("Content-Length: #\r\nConnection: Content-Length"),
        sized("Transfer_Encoding: chunked\r\nContent-Length: #"),
        format!("Content-Length: {length}\n\n{data}"),
        format!("Content-Length: {length}\n\r\n{data}\r\n"),
        coded("Transfer-Encoding: chunked"),
        coded("transfer-encoding:\tCHUNKED \r\nConnection: transfer-encoding"),
        chunked(format!("1\r\n{first}\r\n{:X}\r\n{others}\r\n000\r\n\r\n", others.len())),
        size_line("00#;a;b=\"c;\\\"\"\r\n"),
        size_line("# \r\n"),
        chunked(format!("{chunk}0;a\r\nA: 1\r\nContent-Length: 9\r\n\r\n")),
    ];
    let whole_and_last = vec![
        sized("Content-Length: #\r\nConnection: close"),
        coded("Content-Length: 1\r\nTransfer-Encoding: chunked"),
        coded("Transfer-Encoding: chunked\r\nContent-Length: 0"),
    ];
    let bad_head = vec![
        sized("Content-Length: #\r\nContent-Length: #"),
        sized("Content-Length: 0\r\nContent-Length: #"),
        sized("Content-Length: #, #"),
        sized("Content-Length: +#"),
        sized("Content-Length: 0x#"),
        sized("Content-Length:"),
        sized("Content-Length: 18446744073709551616"),
        sized("Content-Length : #"),
        sized("Content-Length:\r\n #"),
        sized("A: 1\rContent-Length: #"),
        sized(" Content-Length: #"),
        coded("Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked"),
        coded("Transfer-Encoding: chunked, chunked"),
        coded("Transfer-Encoding: gzip, chunked"),
        coded("Transfer-Encoding: identity"),
        coded("Transfer-Encoding: \u{b}chunked"),
        coded("Transfer-Encoding:\r\nContent-Length: 0"),
        coded("Transfer-Encoding\t: chunked"),
    ];
    let bad_body = vec![
        size_line("\r\n"),
        size_line(" #\r\n"),
        size_line("0x#\r\n"),
        size_line("+#\r\n"),
        size_line("#\n"),
        size_line("#\r"),
        size_line("#;a\nb\r\n"),
        size_line("#;a=\"\r\n"),
        size_line("10000000000000000#\r\n"),
        chunked(format!("1\r\n{data}\r\n0\r\n\r\n")),
        chunked(format!("{length:x}\r\n{data}\n0\r\n\r\n")),
        chunked(format!("{chunk}\r\n\r\n")),
        chunked(format!("{chunk}0\r\n\n")),
        chunked(format!("{chunk}0\r\nA: 1\n\r\n")),
        chunked(format!("{chunk}0\r\nGET / HTTP/1.1\r\n\r\n")),
    ];
    let groups = [
        (whole, Fate::Whole),
        (whole_and_last, Fate::WholeAndLast),
        (bad_head, Fate::BadHead),
        (bad_body, Fate::BadBody),
    ];
    groups.into_iter().flat_map(|(texts, fate)| texts.into_iter().map(move |text| Framing { text, fate })).collect()
}
