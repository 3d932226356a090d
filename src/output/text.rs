//! Keeps text from users' files from acting as anything but text.

use std::io::{self, Write};

/// Escapes the characters that would drive a terminal or reorder its line.
pub fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            safe.extend(character.escape_default());
        } else {
            safe.push(character);
        }
    }
    safe
}

/// Writes one CSV record. A spreadsheet would run a cell that starts like a formula, so those get an apostrophe.
pub fn write_csv(out: &mut dyn Write, cells: &[impl AsRef<str>]) -> io::Result<()> {
    let guarded = cells.iter().map(|cell| {
        let cell = cell.as_ref();
        if cell.starts_with(['=', '+', '-', '@', '\t', '\r']) { format!("'{cell}") } else { cell.to_owned() }
    });
    // By way of memory, so that a closed pipe comes back as the plain error that it is.
    let mut record = csv::WriterBuilder::new().buffer_capacity(256).from_writer(Vec::new());
    record.write_record(guarded)?;
    out.write_all(&record.into_inner().map_err(|error| error.into_error())?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formulas_and_separators_stay_text_in_csv() {
        let mut out = Vec::new();
        write_csv(&mut out, &["=1+1", "a,\"b\"", "@x", "plain"]).unwrap();
        assert_eq!(String::from_utf8(out).unwrap(), "'=1+1,\"a,\"\"b\"\"\",'@x,plain\n");
    }

    #[test]
    fn escape_sequences_stay_text_on_a_terminal() {
        assert_eq!(printable("a\u{1b}[2J\nZürich\u{202e}"), "a\\u{1b}[2J\\nZürich\\u{202e}");
    }
}
