//! A report as it is read, so that the text and the HTML say the same.

use std::io::{self, Write};

use super::plot::Plot;
use crate::output::{aligned, printable};

pub struct Chapter {
    pub title: String,
    pub summary: String,
    pub sections: Vec<Section>,
}

pub struct Section {
    pub title: &'static str,
    pub note: String,
    /// The first column holds labels, and the others figures.
    pub headings: Vec<String>,
    pub rows: Vec<Vec<String>>,
    pub plots: Vec<Plot>,
}

pub fn write_text(chapters: &[Chapter], out: &mut dyn Write) -> io::Result<()> {
    for (index, chapter) in chapters.iter().enumerate() {
        let title = printable(&chapter.title);
        let gap = if index == 0 { "" } else { "\n" };
        writeln!(out, "{gap}{title}\n{}\n{}", "=".repeat(title.chars().count()), wrapped(&chapter.summary))?;
        for section in &chapter.sections {
            writeln!(out, "\n{}\n{}\n{}\n", section.title, "-".repeat(section.title.len()), wrapped(&section.note))?;
            aligned(&section.headings, &section.rows, 1).iter().try_for_each(|line| writeln!(out, "  {line}"))?;
        }
    }
    Ok(())
}

fn wrapped(text: &str) -> String {
    const WIDTH: usize = 100;
    let mut lines: Vec<String> = Vec::new();
    for word in printable(text).split(' ') {
        match lines.last_mut().filter(|line| line.len() + word.len() < WIDTH) {
            Some(line) => line.extend([" ", word]),
            None => lines.push(word.to_owned()),
        }
    }
    lines.join("\n")
}
