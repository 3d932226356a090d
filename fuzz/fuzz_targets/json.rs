//! Every format in JSON: traces, RIS Live and tables.

#![no_main]

use bdrflow_fuzz::{is_json, read_file};
use libfuzzer_sys::{Corpus, fuzz_target};

fuzz_target!(|bytes: &[u8]| -> Corpus { read_file(bytes, is_json) });
