//! The bytes of one BMP connection.

#![no_main]

use bdrflow_schemas::Time;
use libfuzzer_sys::fuzz_target;

fuzz_target!(|bytes: &[u8]| {
    bdrflow_bgp::bmp::parse(bytes, [192, 0, 2, 1].into(), Time::default());
});
