//! Every format in plain text: traces, bgpdump and tables.

#![no_main]

use bdrflow_files::Format;
use bdrflow_fuzz::{is_json, is_mrt, read_file};
use libfuzzer_sys::{Corpus, fuzz_target};

fuzz_target!(|bytes: &[u8]| -> Corpus {
    read_file(bytes, |format| format != Format::Warts && !is_mrt(format) && !is_json(format))
});
