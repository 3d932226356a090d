//! A job's history of the real series is what `replay` makes of it.

use std::fs::File;
use std::io::{BufRead, BufReader};

use bdrflow_schemas::Link;
use flate2::read::MultiGzDecoder;
use serde_json::Value;

use crate::common::{json_lines, reference_data, stdout};
use crate::pipeline::{Pipeline, bdrflow};
use crate::subscriber::Ledger;

const PARTS: usize = 6;

#[test]
fn the_links_at_a_time_are_those_of_a_replay_that_stops_there() {
    let Some(data) = reference_data("data/real-2023") else { return };
    let tables = [
        ("--prefixes", "libloc-20221029.pfx2as.gz"),
        ("--relationships", "20230601.as-rel.txt.bz2"),
        ("--ixps", "ixp-202210.txt"),
    ];
    let tables = tables.map(|(flag, file)| format!("{flag}={}", data.join("tables").join(file).display()));
    // One follows the other in time, and they are in different formats.
    let parts = ["vpn-2023-06.jsonl.gz", "atlas-2023-07.jsonl.gz"].into_iter().flat_map(|name| {
        let lines = BufReader::new(MultiGzDecoder::new(File::open(data.join("series").join(name)).unwrap())).lines();
        let date = |line: String| {
            let trace: Value = serde_json::from_str(&line).unwrap();
            (trace["timestamp"].as_i64().or(trace["start"]["sec"].as_i64()).unwrap(), line + "\n")
        };
        let mut traces: Vec<(i64, String)> = lines.map(Result::unwrap).map(date).collect();
        traces.sort();
        let seconds: Vec<_> = traces.chunk_by(|a, b| a.0 == b.0).collect();
        Vec::from_iter(seconds.chunks(seconds.len().div_ceil(PARTS / 2)).map(<[_]>::concat))
    });

    let pipeline = Pipeline::new("series");
    pipeline.publish(&tables.each_ref().map(String::as_str));
    let (mut job, mut files, mut ends) = (pipeline.job(&[]), Vec::new(), Vec::new());
    for part in parts {
        let end = part.last().unwrap().0;
        files.push(pipeline.file(&end.to_string(), &String::from_iter(part.into_iter().map(|(_, line)| line))));
        pipeline.publish(&[files.last().unwrap()]);
        pipeline.settle(&mut job);
        ends.push(end);
    }
    assert_eq!(ends.len(), PARTS);
    for (nth, end) in ends.iter().enumerate() {
        let mut replay = bdrflow(&["replay", "--step=12h", "--format=jsonl"]);
        let replayed = Ledger::of(json_lines(&stdout(replay.args(&tables).args(&files[..=nth])))).links();
        let then = stdout(&mut pipeline.command(&["links", "--format=jsonl", "--at", &end.to_string()]));
        assert!(replayed.len() > 50);
        assert_eq!(json_lines::<Link>(&then), replayed, "at {end}");
    }
}
