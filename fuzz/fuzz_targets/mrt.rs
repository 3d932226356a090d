//! MRT RIBs and updates.

#![no_main]

use bdrflow_fuzz::{is_mrt, read_file};
use libfuzzer_sys::{Corpus, fuzz_target};

fuzz_target!(|bytes: &[u8]| -> Corpus { read_file(bytes, is_mrt) });
