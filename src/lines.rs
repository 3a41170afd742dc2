//! An identifier a line in, an identifier a line out.

use std::io::{self, BufRead, BufReader, Read, Write};

use anyhow::{Context, Result, ensure};
use hospes_federation::limits::BATCH_IDS;
use hospes_proto::v1::IdResult;
use hospes_tabular::cell;
use zeroize::Zeroizing;

use crate::console::tell;

const MAX_LINE_BYTES: usize = 1024;
const MAX_COMPLAINTS: u64 = 20;

/// Converts standard input in batches. A line that is blank, or fails, gives a blank line, so
/// that the output still lines up with the input; any failure fails the command at its end.
pub(crate) async fn convert_lines(
    mut convert: impl AsyncFnMut(Vec<String>) -> Result<Vec<IdResult>, hospes_member::Error>,
) -> Result<()> {
    let text = hospes_tabular::as_utf8(io::stdin()).context("standard input")?;
    let mut input = Lines { reader: BufReader::with_capacity(1 << 20, text), last: None };
    let (mut number, mut converted, mut failed) = (0, 0, 0);
    loop {
        let batch = input.batch()?;
        if batch.is_empty() {
            break;
        }
        let texts: Vec<_> =
            batch.iter().flatten().filter(|line| !line.trim().is_empty()).cloned().collect();
        let mut results =
            if texts.is_empty() { Vec::new() } else { convert(texts).await? }.into_iter();
        let mut output = Zeroizing::new(String::new());
        for line in batch {
            number += 1;
            let result = match line {
                Ok(line) if line.trim().is_empty() => Ok(String::new()),
                Ok(_) => results.next().unwrap_or_default().into_id().map_err(|it| it.message),
                Err(why) => Err(why),
            };
            match result {
                Ok(id) => {
                    converted += u64::from(!id.is_empty());
                    output.push_str(&id);
                }
                Err(why) => {
                    failed += 1;
                    if failed <= MAX_COMPLAINTS {
                        tell(format_args!("line {number}: {why}"));
                    }
                }
            }
            output.push('\n');
        }
        io::stdout().write_all(output.as_bytes())?;
    }
    ensure!(failed == 0, "{failed} line(s) failed, and are blank in the output");
    ensure!(converted > 0, "standard input held no identifier; give one a line");
    Ok(())
}

struct Lines<R> {
    reader: BufReader<R>,
    last: Option<u8>,
}

impl<R: Read> Lines<R> {
    /// Stops where the input pauses, so that a person or a program gets each answer at once.
    fn batch(&mut self) -> Result<Vec<Result<String, String>>> {
        let mut batch = Vec::new();
        while let Some(line) = self.line()? {
            batch.push(line);
            if batch.len() == BATCH_IDS || matches!(self.reader.buffer(), [] | [b'\n']) {
                break;
            }
        }
        Ok(batch)
    }

    /// A line ends at LF, CR or CRLF.
    fn line(&mut self) -> Result<Option<Result<String, String>>> {
        let mut line = Vec::new();
        loop {
            let buffer = self.reader.fill_buf()?;
            if self.last == Some(b'\r') && buffer.first() == Some(&b'\n') {
                self.last = Some(b'\n');
                self.reader.consume(1);
                continue;
            }
            if buffer.is_empty() && line.is_empty() {
                return Ok(None);
            }
            let end = buffer.iter().position(|byte| matches!(byte, b'\r' | b'\n'));
            let taken = end.map_or(buffer.len(), |end| end + 1);
            let room = (MAX_LINE_BYTES + 1).saturating_sub(line.len());
            line.extend(buffer.iter().take(end.unwrap_or(taken).min(room)));
            self.last = buffer.get(..taken).and_then(<[u8]>::last).copied();
            self.reader.consume(taken);
            if end.is_some() || taken == 0 {
                return Ok(Some(decode(line)));
            }
        }
    }
}

fn decode(line: Vec<u8>) -> Result<String, String> {
    if line.len() > MAX_LINE_BYTES {
        return Err(format!(
            "a line has at most {MAX_LINE_BYTES} bytes; give one identifier a line"
        ));
    }
    let text = String::from_utf8(line).map_err(|_| "this is not UTF-8; save the input as UTF-8")?;
    // As in a table, space around a value is no part of it, nor an old exporter's final Ctrl-Z.
    Ok(cell::trim(text.trim_end_matches('\u{1a}')).to_owned())
}
