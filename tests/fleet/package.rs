//! The Debian package, installed into a clean root on one of the lab's VPs, beside a fleet of one.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use bdrflow_schemas::Link;
use bdrflow_simulator::Crossing;
use serde_json::{Value, json};

use crate::common::{json_lines, stdout};
use crate::field::Field;
use crate::mirror::Mirror;
use crate::namespace::inside;
use crate::network::{BDRFLOW, wait_until};
use crate::published::{self, packed};
use crate::rig::Lab;

const PLANNING: &str = "--cycle-interval 5s --alias-rounds 1 --alias-interval 1s";

fn packaging(script: &str) -> Command {
    Command::new(Path::new(env!("CARGO_MANIFEST_DIR")).join("packaging").join(script))
}

/// Installs the package into the lab's folder `root`.
fn install(lab: &Lab) {
    let binaries = Path::new(BDRFLOW).parent().unwrap();
    let package = stdout(packaging("build-deb").arg(binaries).arg(lab.path("")).env("GZIP_LEVEL", "0"));
    fs::create_dir(lab.path("root")).unwrap();
    stdout(lab.command("tar -C root -xf").arg(stdout(&mut packaging("debian-root")).trim()));
    fs::rename(package.trim(), lab.path("root/bdrflow.deb")).unwrap();
    stdout(&mut lab.on("vp0", "chroot root dpkg --force-unsafe-io --install bdrflow.deb"));
    for file in ["share/man/man1/bdrflow-monitor.1.gz", "share/bash-completion/completions/bdrflow"] {
        assert!(lab.path("root/usr").join(file).exists(), "{file}");
    }
    for unit in ["bdrflow-monitor", "bdrflow-probe", "bdrflow@"] {
        // From 0 to 100, where systemd calls what is below 50 "OK". A unit with no hardening has 96.
        let check =
            format!("systemd-analyze security --offline=true --threshold=25 root/lib/systemd/system/{unit}.service");
        stdout(&mut lab.command(&check));
    }
}

/// The lab's tables, where their publishers would have them.
fn lab_tables(lab: &Lab) -> published::Files {
    let mut files = published::files(&[&published::today()]);
    for (part, tool, name) in [
        ("routeviews-rv2-", "gzip", "pfx2as.txt"),
        (".as-rel.txt.", "bzip2", "as-rel.txt"),
        (".as-org2info.", "gzip", "as2org.txt"),
        ("peeringdb_2_dump", "cat", "peeringdb.json"),
    ] {
        let body = packed(tool, &fs::read_to_string(lab.path(name)).unwrap());
        let paths = files.iter_mut().filter(|(path, _)| path.contains(part) && !path.ends_with(".md5"));
        paths.for_each(|(_, old)| old.clone_from(&body));
    }
    files
}

fn crossings(links: &str) -> BTreeSet<Crossing> {
    json_lines::<Link>(links).iter().map(Crossing::from).collect()
}

#[test]
fn one_command_after_installing_maps_as_a_fleet_does_alerts_and_can_move_to_kafka() {
    let Some(field) = Field::new() else { return };
    let (lab, posts) = (&field.lab, Arc::new(Mutex::new(Vec::<Value>::new())));
    install(lab);
    let heard = Arc::clone(&posts);
    let hear = move |_: &str, body| {
        heard.lock().unwrap().push(body);
        (200, json!("ok"))
    };
    let start_servers = || (Mirror::start(lab_tables(lab)), crate::listener::serve(hear));
    let (mirror, chat) = inside(&lab.namespace("vp0"), start_servers);
    fs::copy(lab.path("allow.txt"), lab.path("root/allow.txt")).unwrap();
    let line = format!(
        "unshare --mount --mount-proc=root/proc chroot root /usr/bin/bdrflow monitor --config /etc/bdrflow/bdrflow.toml \
         --vp-asn {} --state /state --mirror {} --without cones,delegations --webhook {chat} \
         --allow /allow.txt --rate 300 --wait 50ms --clear-after 1s {PLANNING}",
        lab.rows("vps.tsv")[0][1..].join(","),
        mirror.url()
    );
    let started = Instant::now();
    let mut monitor = field.start(lab.on("vp0", &line), "monitor.log");
    let map = || {
        // Each look starts a process, and the probers need the cores.
        thread::sleep(Duration::from_millis(500));
        let links = lab.command("bdrflow links --monitor root/state --format jsonl").output().unwrap().stdout;
        crossings(&String::from_utf8(links).unwrap())
    };
    let truth = lab.borders("vp0");
    wait_until("a map", || map().intersection(&truth).count() * 10 >= truth.len() * 9);
    println!("nine tenths of the {} true links after {:.0?}", truth.len(), started.elapsed());

    field.connect(0);
    let mut fleet = field.fleet("one", PLANNING);
    let prober = field.prober(lab.on("vp0", "env"), "one", "vp0");
    wait_until("both maps to be the true one", || map() == truth && fleet.map("vp0") == truth);
    drop((prober, fleet));

    let events = lab.rows("events.tsv");
    let neighbour: u32 = events[1][3].parse().unwrap();
    let repair = events.iter().position(|event| event[2] == "link-up" && event[3] == events[1][3]).unwrap();
    let is_told = |state: &str| {
        let is_it = |post: &Value| post["far_asn"] == neighbour && post["state"] == state;
        posts.lock().unwrap().iter().any(|post| is_it(post) && post["kind"].as_str().unwrap().ends_with("-down"))
    };
    for (steps, state) in [(1..=1, "open"), (2..=repair, "resolved")] {
        assert!(!is_told(state));
        events[steps].iter().for_each(|event| drop(stdout(&mut lab.command(&format!("sh {}/apply.sh", event[0])))));
        wait_until(state, || is_told(state));
    }

    // Traces that the monitor had not read at its end must bring no news.
    let (mut seen, mut since) = (map(), Instant::now());
    wait_until("the map to stay the same for some cycles", || {
        if std::mem::replace(&mut seen, map()) != seen {
            since = Instant::now();
        }
        since.elapsed() > Duration::from_secs(15)
    });
    assert!(monitor.interrupt().success());
    let history = |source: &mut Command| stdout(source.args(["--from-beginning", "--until-end", "--format", "jsonl"]));
    let (last_map, changes) = (map(), history(&mut lab.command("bdrflow watch --monitor root/state")));
    stdout(&mut field.bdrflow("moved", "publish --from-monitor root/state"));
    assert_eq!(history(&mut field.bdrflow("moved", "watch")), changes);
    let job = field.start(field.bdrflow("moved", "run --workers 1"), "moved.log");
    wait_until("the job to go on", || job.log().contains("caught up"));
    assert_eq!(crossings(&stdout(&mut field.bdrflow("moved", "links --format jsonl"))), last_map);
}
