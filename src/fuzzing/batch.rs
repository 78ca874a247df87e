//! The body of a `$batch` whose boundary is `b`.

use crate::validator::request::batch::{self, UrlBase};
use crate::validator::request::headers::HeaderList;
use crate::validator::request::path::RequestPath;

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let read = "--b\nContent-Type: application/http\nContent-Transfer-Encoding: binary\n\nGET web/lists('a b') HTTP/1.1\naccept:x\n\n";
    let write = "--c\nContent-Type: application/http\n\nPOST https://h/a/_api/web HTTP/1.1\nContent-Length: 2\n\n{}\n";
    let change_set = format!("--b\nContent-Type: multipart/mixed; boundary=\"c\"\n\n{write}{write}--c--\n");
    let bodies = [
        format!("{read}{read}--b--"),
        format!("Content-Type: multipart/mixed;\n boundary=\"b\"\n\n{change_set}{read}--b--\n"),
    ];
    bodies.iter().flat_map(|body| [body.clone(), body.replace('\n', "\r\n")]).map(Vec::from).collect()
}

pub(super) fn run(body: &[u8]) -> bool {
    let headers = HeaderList(vec![(b"content-type", b"multipart/mixed; boundary=b")]);
    let Ok(parts) = batch::read(&headers, body) else { return false };
    let ours: Vec<_> =
        parts.iter().map(|part| format!("{} {}", part.method, String::from_utf8_lossy(part.url))).collect();
    let mut theirs = Vec::new();
    read_carelessly(&String::from_utf8_lossy(body).replace("\r\n", "\n").replace('\r', "\n"), "b", &mut theirs);
    assert_eq!(ours, theirs);

    let base = UrlBase::of(b"/a/_api/$batch");
    for part in &parts {
        let Ok(url) = base.resolve(part.url) else { continue };
        let Ok(path) = RequestPath::parse(&url.target) else { continue };
        assert!(!path.is_batch(), "{path:?}");
        if url.host.is_none() && !part.url.starts_with(b"/") {
            assert!(path.is_within(&RequestPath::parse(b"/a/_api").unwrap()), "{path:?}");
        }
    }
    true
}

/// A second reader, which takes any line end, and any line that starts with the boundary in any letter case.
fn read_carelessly(text: &str, boundary: &str, requests: &mut Vec<String>) {
    let delimiter = format!("--{boundary}").to_ascii_lowercase();
    let mut sections: Vec<String> = Vec::new();
    for line in text.lines() {
        if line.to_ascii_lowercase().starts_with(&delimiter) {
            sections.push(String::new());
        } else if let Some(section) = sections.last_mut() {
            section.extend([line, "\n"]);
        }
    }
    for (head, content) in
        sections.iter().filter(|section| !section.trim().is_empty()).map(|section| section.split_once("\n\n").unwrap())
    {
        let content_type = head.lines().find(|line| line.to_ascii_lowercase().starts_with("content-type:")).unwrap();
        match content_type
            .to_ascii_lowercase()
            .find("boundary=")
            .and_then(|at| content_type.get(at + "boundary=".len()..))
        {
            Some(value) => {
                read_carelessly(content, value.split(';').next().unwrap().trim().trim_matches('"'), requests)
            }
            None => requests.push(content.lines().next().unwrap().rsplit_once(' ').unwrap().0.into()),
        }
    }
}
