//! Network and TLS failures in plain words. The libraries' own messages may quote a request or a
//! reply, so they are only searched, never shown.

const CAUSES: [(&[&str], &str); 16] = [
    (
        &["causedasendentity"],
        "its TLS certificate is marked as a CA, and a server's must not be; make one with CA:FALSE",
    ),
    (
        &["notvalidforname", "not valid for name"],
        "its TLS certificate is for another name; use a name that the certificate lists",
    ),
    (&["certificate expired", "certificate: expired"], "its TLS certificate has expired"),
    (&["notvalidyet", "not valid yet"], "its TLS certificate is not valid yet; compare the clocks"),
    (
        &["unknownissuer", "badsignature"],
        "its TLS certificate is not from a trusted authority; name that authority's certificate as the CA",
    ),
    (
        &["certificaterequired", "badcertificate", "unknownca"],
        "it wants a TLS client certificate, or refused the one it got",
    ),
    (&["invalid peer certificate", "invalidcert"], "its TLS certificate is not acceptable"),
    (&["corrupt message", "invalidcontenttype"], "it does not speak TLS on this port; try http://"),
    (
        &["handshakefailure", "protocolversion", "peer is incompatible", "handshake eof"],
        "the TLS handshake failed; it may lack TLS 1.2 with an ECDHE and AES-GCM or ChaCha20 cipher, as an old IIS does, or need a client certificate",
    ),
    (&["refused"], "the connection was refused; nothing listens there"),
    (&["lookup address", "host not found", "hostnotfound"], "its name does not resolve"),
    (&["timedout", "timed out", "timeout"], "it did not answer in time"),
    (&["noroute", "unreachable", "no route"], "there is no route to it"),
    (&["no such file", "permission denied"], "its socket is missing, or may not be opened"),
    (&["invalidhttpheader", "protocol:", "invalidchunk"], "its answer is not HTTP; if it speaks TLS, use https://"),
    (
        &["reset", "closed", "broken pipe", "eof", "end of file", "disconnected"],
        "it closed the connection before it answered",
    ),
];

pub(crate) fn in_plain_words(error: &dyn std::fmt::Display) -> &'static str {
    let text = error.to_string().to_ascii_lowercase();
    let known = CAUSES.iter().find(|(signs, _)| signs.iter().any(|sign| text.contains(sign)));
    known.map_or("the connection failed", |(_, words)| words)
}

pub(crate) fn of_pingora(error: &pingora::Error) -> &'static str {
    match error.etype() {
        // Its text quotes the bytes that came, which could match any of the signs.
        kind @ pingora::ErrorType::InvalidHTTPHeader => in_plain_words(&kind.as_str()),
        _ => in_plain_words(error),
    }
}
