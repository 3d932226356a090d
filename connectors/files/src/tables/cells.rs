//! Splits a table's lines, and tells headings from damage.

use crate::report::{Parsed, Sink};
use crate::values;

/// No table of ours has a use for more, and PCH's and bgpdump's last columns are free text.
const CELLS: usize = 64;
const HEADING_ROWS: usize = 8;

/// A no-break space is not one, because it groups digits.
fn is_separator(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b',' | b';' | b'|' | b'"' | b'\'')
}

/// The values of a line in which none is empty or holds a space, up to any `#` comment.
pub fn words(line: &str) -> impl Iterator<Item = &str> + Clone {
    let mut rest = line;
    let split = std::iter::from_fn(move || {
        rest = &rest[rest.bytes().position(|byte| !is_separator(byte))?..];
        let word;
        (word, rest) = rest.split_at(rest.bytes().position(is_separator).unwrap_or(rest.len()));
        Some(word.trim())
    });
    split.filter(|word| !word.is_empty()).take_while(|word| !word.starts_with('#'))
}

/// The columns of a line, which may be empty or quoted. The first separator in the line is the one that counts.
pub fn cells(line: &str) -> Vec<&str> {
    let after_quote = line.strip_prefix('"').and_then(|rest| rest.split_once('"')).map_or(line, |(_, after)| after);
    // A spreadsheet that takes a line for one cell quotes it whole.
    if after_quote.is_empty() && line.len() > 2 {
        return cells(&line[1..line.len() - 1]);
    }
    let Some(separator) = after_quote.chars().find(|c| matches!(c, '|' | ',' | ';' | '\t')) else {
        return line.split_whitespace().take(CELLS).collect();
    };
    let mut cells = Vec::with_capacity(16);
    let mut rest = Some(line);
    while let Some(text) = rest.filter(|_| cells.len() < CELLS) {
        let text = text.trim_start_matches(' ');
        let quoted = text.strip_prefix('"').and_then(|inner| split_quoted(inner, separator));
        let (cell, after) = quoted.unwrap_or_else(|| match text.split_once(separator) {
            Some((cell, after)) => (cell, Some(after)),
            None => (text, None),
        });
        cells.push(cell.trim());
        rest = after;
    }
    cells
}

/// A quoted cell ends at the quote that the separator, or the end of the line, follows.
fn split_quoted(inner: &str, separator: char) -> Option<(&str, Option<&str>)> {
    let end_at = |at: usize| match inner[at + 1..].trim_start_matches(' ') {
        "" => Some((&inner[..at], None)),
        after => Some((&inner[..at], Some(after.strip_prefix(separator)?))),
    };
    let quotes = || inner.match_indices('"').map(|(at, _)| at);
    // CSV doubles a quote inside a cell, and a separator may follow the pair. Not every writer doubles them.
    let mut rest = quotes();
    while let Some(at) = rest.next() {
        if !inner[at + 1..].starts_with('"') {
            return end_at(at).or_else(|| quotes().find_map(end_at));
        }
        rest.next();
    }
    quotes().find_map(end_at)
}

/// Whether a line reads as a title or as column names, and not as a record that went wrong.
pub fn is_heading(line: &str) -> bool {
    let is_number = |word: &str| {
        let digits = word.strip_prefix("AS").unwrap_or(word);
        digits.starts_with(char::is_numeric) && !digits.contains('-')
    };
    let is_address = |word: &str| word.contains("::") || word.bytes().filter(|byte| *byte == b'.').count() == 3;
    !words(line).take(2).any(is_number) && !line.split(['#', ' ', '\t', ',', ';', '|']).any(is_address)
}

/// A name of several words in another encoding, and then a number.
fn is_garbled_record(line: &str) -> bool {
    matches!(cells(line)[..], [name, number, ..]
        if name.contains(char::REPLACEMENT_CHARACTER) && values::asn(number).is_ok())
}

/// Excuses the rows above a table's first record, and their repeats where files were joined.
#[derive(Default)]
pub struct Headings {
    seen: Vec<String>,
    has_header: bool,
    in_body: bool,
}

impl Headings {
    pub fn in_body(&self) -> bool {
        self.in_body
    }

    /// Takes the row that names the columns. What fails below it is damage.
    pub fn add_header(&mut self, line: &str, sink: &mut Sink) {
        if self.seen.len() < HEADING_ROWS {
            self.seen.push(line.to_owned());
        }
        self.has_header = true;
        sink.ignore("heading rows");
    }

    pub fn excuse(&mut self, line: &str, outcome: Parsed, sink: &mut Sink) -> Parsed {
        if outcome.is_ok() {
            self.in_body = true;
        } else if !self.seen.iter().any(|heading| heading == line) {
            let is_record = !is_heading(line) || is_garbled_record(line);
            if self.in_body || self.has_header || self.seen.len() == HEADING_ROWS || is_record {
                return outcome;
            }
            self.seen.push(line.to_owned());
        }
        if outcome.is_err() {
            sink.ignore("heading rows");
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_respect_quotes_and_the_first_separator() {
        assert_eq!(cells("a|b, c||d"), ["a", "b, c", "", "d"]);
        assert_eq!(cells(r#""a;b", "c, d",e"#), ["a;b", "c, d", "e"]);
        assert_eq!(cells(r#"1, "Vse" Ltd"#), ["1", r#""Vse" Ltd"#]);
        assert_eq!(cells(r#"1,"a ""b"", c","",2"#), ["1", r#"a ""b"", c"#, "", "2"]);
        assert_eq!(cells(r#"1,"a "b"",2"#), ["1", r#"a "b""#, "2"]);
        assert_eq!(cells(r#""a|b|c""#), ["a", "b", "c"]);
    }

    #[test]
    fn a_damaged_first_record_is_no_heading() {
        for line in ["prefix,asn", "Export 2024-05-01", "sep=;", "AS relationships, May 2016"] {
            assert!(is_heading(line), "{line}");
        }
        for line in ["1.2.3.0/99 7", "vp1 83x30", "node N1: 1.2.3.x", "fe80::g 1", "vp1 ６４５００"] {
            assert!(!is_heading(line), "{line}");
        }
    }
}
