//! `realmgate audit`, which finds records in audit logs.

mod counts;
mod filter;
mod table;

use std::io::{self, BufWriter, IsTerminal, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use self::counts::FieldCounts;
use self::filter::{FilterArgs, RecordFilter};
use super::audit_log::{LogReader, LoggedRecord};
use super::error::{CliError, CliResult};
use crate::validator::text::{all_bytes, printable_json};

/// Find records in audit logs
#[derive(clap::Args)]
#[command(after_help = "Examples:
  realmgate audit --user 'jane@*' --decision refused --since 1h audit.jsonl
  realmgate audit --app Leave --since 7d --count-by path audit.jsonl*
  realmgate audit --key 3F1A9C047BE258D60A91C34E72B8156DF029A783 --count-by user audit.jsonl*")]
pub(crate) struct AuditArgs {
    #[command(flatten)]
    filter: FilterArgs,
    /// Count the records by a field, such as user, path or names.upn
    #[arg(long, value_name = "FIELD")]
    count_by: Option<String>,
    /// Print JSON, with one record or count on each line
    #[arg(long)]
    json: bool,
    /// Audit logs, plain or gzip; - reads stdin
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
}

pub(super) fn run(args: AuditArgs) -> CliResult {
    let filter = RecordFilter::new(args.filter);
    let mut counts = args.count_by.map(FieldCounts::new);
    let mut printer = RecordPrinter {
        out: BufWriter::new(io::stdout().lock()),
        as_json: args.json,
        is_live: io::stdout().is_terminal() || args.files.iter().any(|path| path == Path::new("-")),
        has_heading: false,
    };
    let mut has_found = false;
    let mut written = Ok(());
    LogReader::new(&args.files)?.for_each(|record, line, progress| {
        if filter.matches(record) {
            has_found = true;
            match &mut counts {
                Some(counts) => counts.add(line),
                None => {
                    progress.erase();
                    written = printer.print(record, line);
                }
            }
        }
        if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    match written.and_then(|()| printer.out.flush()) {
        // As `head` does, the reader may leave once it has enough.
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            return Err(CliError::failed(format!("cannot write the records: {error}")));
        }
        _ if !has_found => return Err(CliError::failed("no record matches")),
        _ => {}
    }
    if let Some(counts) = counts {
        counts.print(args.json);
    }
    Ok(())
}

/// Prints records as they are found.
struct RecordPrinter<W> {
    out: W,
    as_json: bool,
    /// Someone may be watching, as with `tail -f`, so nothing is held back.
    is_live: bool,
    has_heading: bool,
}

impl<W: Write> RecordPrinter<W> {
    fn print(&mut self, record: &LoggedRecord<'_>, line: &str) -> io::Result<()> {
        if !self.as_json {
            if !std::mem::replace(&mut self.has_heading, true) {
                table::write_heading(&mut self.out)?;
            }
            table::write_record(&mut self.out, record)?;
        } else if all_bytes(line.as_bytes(), |byte| (b' '..=b'~').contains(&byte)) {
            writeln!(self.out, "{line}")?;
        } else {
            writeln!(self.out, "{}", printable_json(&line.replace(['\t', '\r'], " ")))?;
        }
        if self.is_live { self.out.flush() } else { Ok(()) }
    }
}
