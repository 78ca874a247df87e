//! The form in which paths are compared.

use super::segment::{PathStage, segments};

/// One reading of a path: folded segments, each after a slash, with `_api` written as `_vti_bin/client.svc`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct NormalizedPath {
    text: String,
    /// Where `/_vti_bin` or `/_layouts` starts, if that is the first handler.
    service_start: Option<usize>,
}

impl NormalizedPath {
    /// Joins segments whose case is folded already, and drops the empty ones.
    pub(super) fn new<'a>(capacity: usize, segments: impl Iterator<Item = &'a str>) -> Self {
        let mut path = Self { text: String::with_capacity(capacity + 16), service_start: None };
        let mut stage = PathStage::Web;
        for mut segment in segments {
            if segment.is_empty() {
                continue;
            }
            if stage == PathStage::Web {
                stage = stage.after(segment);
                if stage == PathStage::ServiceFolder || segment == "_api" {
                    path.service_start = Some(path.text.len());
                    segment = if segment == "_api" { "_vti_bin/client.svc" } else { segment };
                }
            }
            path.text.extend(["/", segment]);
        }
        path
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    /// The part from the service root on.
    pub(crate) fn service(&self) -> Option<&str> {
        self.text.get(self.service_start?..)
    }

    /// Whether no web's path stands before the service root.
    pub(crate) fn starts_at_service(&self) -> bool {
        self.service_start == Some(0)
    }

    /// Whether this is within one of SharePoint's four endpoints, under any web.
    pub(crate) fn is_endpoint(&self) -> bool {
        let in_folder = self.service().and_then(|service| service.strip_prefix("/_vti_bin/"));
        let file = in_folder.and_then(|rest| segments(rest).next());
        matches!(file, Some("client.svc" | "listdata.svc" | "sites.asmx"))
    }

    /// Whether `prefix` is this path, or whole segments at its start.
    pub(super) fn is_within(&self, prefix: &Self) -> bool {
        self.text.strip_prefix(&prefix.text).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    /// Whether this names `$batch`.
    pub(super) fn is_batch(&self) -> bool {
        self.has_service_segment(&["$batch"])
    }

    /// Whether this names `ProcessQuery` or `SP.AppContextSite`.
    pub(super) fn is_csom(&self) -> bool {
        self.has_service_segment(&["processquery", "sp.appcontextsite", "appcontextsite"])
    }

    /// What follows the root of `client.svc` or `listdata.svc`, if that is one segment.
    pub(super) fn only_segment_after_root(&self) -> Option<&str> {
        let service = self.service()?;
        let rest =
            service.strip_prefix("/_vti_bin/client.svc/").or_else(|| service.strip_prefix("/_vti_bin/listdata.svc/"));
        rest.filter(|rest| !rest.contains('/'))
    }

    /// SharePoint also finds its services below a page, as in `/a.aspx/_api`.
    fn has_service_segment(&self, starts: &[&str]) -> bool {
        let mut in_service =
            segments(&self.text).skip_while(|segment| !matches!(*segment, "_api" | "_vti_bin" | "_layouts"));
        let mut follows_quote = false;
        in_service.any(|segment| {
            // In a quoted argument, a longer word is a file's name, such as `ProcessQueryGuide.docx`.
            let is_longer_word = |rest: &str| rest.starts_with(|next: char| next.is_ascii_alphanumeric());
            let mut rests = starts.iter().filter_map(|start| segment.strip_prefix(start));
            let is_named = rests.any(|rest| !(follows_quote && is_longer_word(rest)));
            follows_quote = follows_quote || segment.contains("('");
            is_named
        })
    }
}
