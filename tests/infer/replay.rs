//! The change stream of `replay`.

use std::collections::BTreeMap;
use std::fs;

use serde_json::Value;

use crate::{json_lines, lab, on_lab};

fn summary(change: &Value) -> String {
    format!("{} {} {} {}", change["vp"], change["op"], change["far_asn"], change["cause"]).replace('"', "")
}

#[test]
fn the_changes_add_up_to_the_map_that_infer_gives() {
    let mut held = BTreeMap::new();
    for mut change in json_lines(&on_lab("replay --format jsonl")) {
        let link = change.as_object_mut().unwrap();
        let [op, ..] = ["op", "time", "seq", "cause"].map(|field| link.remove(field).unwrap());
        let id = ["vp", "far_asn", "far_addr"].map(|field| link[field].to_string());
        let old = if op == "removed" { held.remove(&id) } else { held.insert(id, change.to_string()) };
        assert_eq!(old.is_none(), op == "added");
    }
    let mut inferred: Vec<String> = json_lines(&on_lab("infer --format jsonl")).iter().map(Value::to_string).collect();
    let mut replayed: Vec<String> = held.into_values().collect();
    inferred.sort();
    replayed.sort();
    assert_eq!(replayed, inferred);
}

#[test]
fn a_bgp_update_moves_a_link_to_the_new_origin() {
    let changes = json_lines(&on_lab("replay --format jsonl --step 1d --updates update.txt"));
    let after: Vec<String> =
        changes.iter().filter(|change| change["time"] == 1_797_900_000 && change["vp"] == "vp1").map(summary).collect();
    assert_eq!(after, ["vp1 added 64500 null", "vp1 removed 2282 reinferred"]);
}

#[test]
fn a_session_reset_changes_nothing_unless_the_route_stays_away() {
    let moved = fs::read_to_string(lab().join("update.txt")).unwrap();
    let down = "BGP4MP|1797900100|STATE|92.25.60.16|3511|6|1\n";
    let much_later = "BGP4MP|1797909000|A|92.25.60.16|3511|9.9.9.0/24|3511|IGP|92.25.60.16|0|0||NAG||\n";
    let folder = tempfile::tempdir().unwrap();
    for (again, expected) in [
        (moved.replace("1797900000", "1797900200"), vec![]),
        (String::new(), vec!["vp1 added 2282 null", "vp1 removed 64500 reinferred"]),
    ] {
        fs::write(folder.path().join("updates"), [&moved, down, &again, much_later].concat()).unwrap();
        let line = format!("replay --format jsonl --step 1m --updates {}/updates", folder.path().display());
        let changes = json_lines(&on_lab(&line));
        let later =
            changes.iter().filter(|change| change["time"].as_f64() > Some(1_797_900_000.0) && change["vp"] == "vp1");
        assert_eq!(later.map(summary).collect::<Vec<_>>(), expected);
    }
}
