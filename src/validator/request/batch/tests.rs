use super::*;
use crate::validator::request::headers::HeaderList;

const MIXED: &str = "multipart/mixed; boundary=b";
const READ: &str = "--b\nContent-Type: application/http\n\nGET /a HTTP/1.1\n\n";

fn read_as(content_type: &str, body: &str) -> Result<Vec<String>, BatchError> {
    let headers = HeaderList(vec![(b"Content-Type", content_type.as_bytes())]);
    let line = |part: BatchPart<'_>| format!("{} {}", part.method, String::from_utf8_lossy(part.url));
    Ok(read(&headers, body.as_bytes())?.into_iter().map(line).collect())
}

fn write(headers: &str, body: &str) -> String {
    format!("--b\nContent-Type: application/http\n\nPOST /w HTTP/1.1\n{headers}\n{body}\n--b--\n")
}

fn change_set(content: &str) -> String {
    format!("--b\nContent-Type: multipart/mixed; boundary=\"c\"\n\n{content}\n--b--")
}

#[test]
fn parts_and_change_sets_are_read_with_either_line_end() {
    let inner = "--c\ncontent-type:application/http\n\nMERGE /é b?c d HTTP/1.1\nContent-Length: 2\n\n{}\n--c--\n";
    let body = format!("Content-Type: multipart/mixed;\n boundary=\"b\"\n\n{READ}{}", change_set(inner));
    for body in [body.replace('\n', "\r\n"), body] {
        assert_eq!(read_as(MIXED, &body).unwrap(), ["GET /a", "MERGE /é b?c d"]);
    }
}

#[test]
fn a_length_may_count_characters_unless_that_hides_a_request() {
    assert!(read_as(MIXED, &write("Content-Length: 5\n", "\"été\"")).is_ok());
    let hiding = "é".repeat(17) + "\nGET /b HTTP/1.1";
    assert_eq!(read_as(MIXED, &write("Content-Length: 33\n", &hiding)), Err(BatchError::PartLength));
}

#[test]
fn a_content_type_with_two_readings_is_refused() {
    let body = format!("{READ}--b--");
    for parameters in
        ["", "; boundary=b; boundary=c", "; boundary=b; charset=utf-16", "; boundary*0=b", "; boundary=b(c)"]
    {
        assert_eq!(
            read_as(&format!("multipart/mixed{parameters}"), &body),
            Err(BatchError::NoBoundary),
            "{parameters}"
        );
    }
    for boundary in ["b(c)", "b,c", "", &"b".repeat(300)] {
        let body = body.replace("--b", &format!("--{boundary}"));
        assert_eq!(read_as(&format!("multipart/mixed; boundary={boundary}"), &body), Err(BatchError::NoBoundary));
    }
    assert!(read_as("Multipart/Mixed;charset=UTF-8;Boundary=\"b\"", &body).is_ok());
}

#[test]
fn a_body_that_another_reader_might_split_elsewhere_is_refused() {
    use BatchError::*;
    for (body, error) in [
        (READ.to_string(), Unclosed),
        (format!("{READ}--b"), Unclosed),
        (format!("x{READ}--b--"), StrayBoundary),
        (write("", "").replace("application/http", "multipart/mixed"), NoBoundary),
        (change_set(&format!("{READ}--b--").replace("--b", "--c").replace('\n', "\r\n")), MixedLineEnds),
        (format!("{READ}--b\n"), Unclosed),
        (format!("{READ}--b--\n{READ}--b--"), TextOutsideParts),
        (format!("GET /b HTTP/1.1\n{READ}--b--"), TextOutsideParts),
        (format!("--c\n{READ}--b--"), TextOutsideParts),
        (format!("Content-Type: multipart/mixed; boundary=c\n\n{READ}--b--"), TextOutsideParts),
        (format!("\u{feff}\n{READ}--b--"), TextOutsideParts),
        (write("", "x--b"), StrayBoundary),
        (write("", "x\r--b"), StrayBoundary),
        (write("", "--b "), StrayBoundary),
        (write("", "--bb"), StrayBoundary),
        (write("", "--B"), StrayBoundary),
        (write("", "--b\r"), StrayBoundary),
        (write("A: b\r\n", ""), MixedLineEnds),
        (write("A: b\rC: d\n", ""), MixedLineEnds),
        (write("A: b\u{85}C: d\n", ""), MixedLineEnds),
        (write("A: b\n c: d\n", ""), Header),
        (write("A : b\n", ""), Header),
        (write(&"A: b\n".repeat(101), ""), Header),
        (write("Transfer-Encoding: chunked\n", "0\n"), Encoded),
        (write("Content-Length: 9\n", "{}"), PartLength),
        (write("Content-Length: 2\n", "{}DELETE /b HTTP/1.1\n"), PartLength),
        (format!("{READ}DELETE /b HTTP/1.1\n\n--b--"), PartLength),
        (format!("{}\n--b--", READ.trim_end()), Header),
        (write("", "").replace("http\n", "http\nContent-Transfer-Encoding: base64\n"), Encoded),
        (write("", "").replace("http\n", "http\nX-HTTP-Method: DELETE\n"), PartType),
        (write("", "").replace("application/http", "text/plain"), PartType),
        (write("", "").replace("/w", "/w HTTP/1.1 /x"), RequestLine),
        (write("", "").replace("POST ", "POST  "), RequestLine),
        (change_set(&READ.replace("--b", "--c")), Unclosed),
        (change_set("--c\nContent-Type: multipart/mixed; boundary=d\n\n--d--\n--c--"), Nested),
        (READ.repeat(MAX_PARTS + 1) + "--b--", TooManyParts(MAX_PARTS)),
    ] {
        assert_eq!(read_as(MIXED, &body), Err(error), "{:?}", body.get(..200).unwrap_or(&body));
    }
}

#[test]
fn a_url_is_absolute_from_the_top_or_relative_to_the_service_root() {
    let resolve = |batch: &str, url: &str| {
        UrlBase::of(batch.as_bytes())
            .resolve(url.as_bytes())
            .map(|url| String::from_utf8_lossy(&url.target).into_owned())
    };
    for (batch, url, target) in [
        ("/a/_api/$batch?x=/y", "web?z=a:b", "/a/_api/web?z=a:b"),
        ("/a/_vti_bin/ListData.svc/%24batch/", "Tasks('a:b')", "/a/_vti_bin/ListData.svc/Tasks('a:b')"),
        ("/a/_api/web/$batch", "HTTP://h/b/_api/$metadata", "/b/_api/$metadata"),
        ("/a/_api/$batch", "/b/_api/web/items/$count", "/b/_api/web/items/$count"),
    ] {
        assert_eq!(resolve(batch, url).as_deref(), Ok(target));
    }
    assert_eq!(resolve("/a/_api/web/$batch", "lists"), Err(BatchError::Url));
    for url in ["//h/a", "https://u@h/a", "http:/h/a", "ftp://h/a", "\\b\\_api", "?a", "sites/b/_api/web", "%5Fapi/web"]
    {
        assert_eq!(resolve("/a/_api/$batch", url), Err(BatchError::Url), "{url}");
    }
    for url in ["$1/items", "%241", "/$1", "https://h/a/_api/$new/items"] {
        assert_eq!(resolve("/a/_api/$batch", url), Err(BatchError::Reference), "{url}");
    }
    assert_eq!(resolve("/a/_api/$batch", "/b/_api/%24BATCH"), Err(BatchError::Nested));
}
