//! Input that would exhaust memory is refused, under a cap of 2 GB. No stream here ends, or none for a gigabyte.

use std::process::Command;

use crate::{BDRFLOW, assert_says, lab};

/// Pipes the output of the shell command `source` to `infer`, as the traces and then as the prefixes.
fn assert_refused(source: &str, inputs: &[&str], cause: &str) {
    for input in inputs {
        let script =
            format!("{{ {source}; }} | (ulimit -v 2000000; exec timeout 120 \"$0\" infer --workers 2 {input})");
        let output = Command::new("sh").args(["-c", &script, BDRFLOW]).current_dir(lab("")).output().unwrap();
        assert_says(&output, 1, &["error: standard input: ", cause]);
    }
}

const TRACES: &str = "--prefixes pfx2as.txt -";
const PREFIXES: &str = "--prefixes - vp1.warts";

#[test]
fn a_line_of_a_gigabyte() {
    let line = "head -c 1000000000 /dev/zero | tr '\\0' 7";
    assert_refused(line, &[TRACES, PREFIXES], "limit of 16 MiB");
    assert_refused(&format!("cat pfx2as.txt; {line}"), &[PREFIXES], "line 134: the line is over the limit");
    assert_refused(&format!("printf '{{\"fw\":5080,\"x\":\"'; {line}"), &[TRACES], "limit of 16 MiB");
}

#[test]
fn a_length_field_of_four_gigabytes() {
    let cause = "a length of 4294967295 bytes is over the limit";
    assert_refused(r"cat vp1.warts; printf '\22\5\0\6\377\377\377\377'; cat /dev/zero", &[TRACES], cause);
    assert_refused(r"printf '\1\1\1\1\0\15\0\2\377\377\377\377'; cat /dev/zero", &[PREFIXES], cause);
}

#[test]
fn a_compressed_stream_of_endless_zeros() {
    // Each tool is given a megabyte at a time, since some write nothing until they have read far more.
    for tool in ["gzip", "bzip2", "xz", "zstd"] {
        let zeros = format!("while head -c 1000000 /dev/zero | {tool} -1; do :; done");
        assert_refused(&zeros, &[TRACES, PREFIXES], "binary data that is neither warts nor MRT");
    }
    assert_refused("cat vp1.warts /dev/zero | gzip -1", &[TRACES], "limit of 16 MiB");
    assert_refused("cat pfx2as.txt /dev/zero | gzip -1", &[PREFIXES], "limit of 16 MiB");
}
