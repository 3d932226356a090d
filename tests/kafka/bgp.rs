//! `bdrflow bgp`, fed by a local WebSocket server and by GoBGP.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::process::Command;

use bdrflow_kafka::Topic;
use bdrflow_schemas::{Asn, Route};
use serde_json::{Value, json};
use tungstenite::{Message, WebSocket};

use crate::broker::free_port;
use crate::common::{json_lines, reference_data, stdout};
use crate::pipeline::{DEADLINE, Pipeline, Process, wait_for};

/// The origins of each live route, by `source peer prefix path_id`.
type Origins = BTreeMap<String, Vec<u32>>;

fn live_routes(pipeline: &Pipeline) -> Origins {
    let mut live = Origins::new();
    let visit = |Route { source, peer, prefix, path_id, path, .. }| {
        let key = format!("{source} {peer} {prefix} {path_id}");
        match path {
            Some(path) => live.insert(key, path.origins().iter().map(|&Asn(asn)| asn).collect()),
            None => live.remove(&key),
        };
    };
    pipeline.bus.read_routes(visit).unwrap();
    live
}

/// Stands in for RIS Live.
struct RisServer(TcpListener);

impl RisServer {
    fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        RisServer(listener)
    }

    fn feed(&self, pipeline: &Pipeline, flags: &[&str]) -> Process {
        let url = format!("ws://{}/v1/ws/", self.0.local_addr().unwrap());
        Process::start(pipeline.command(&[&["bgp", "--ris-live", &url], flags].concat()))
    }

    /// Waits for a client that subscribes with `filter`.
    fn accept(&self, filter: &Value) -> WebSocket<TcpStream> {
        let mut stream = None;
        wait_for("a connection", || {
            stream = self.0.accept().ok();
            stream.is_some()
        });
        let stream = stream.unwrap().0;
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        let mut socket = tungstenite::accept(stream).unwrap();
        let request: Value = serde_json::from_str(socket.read().unwrap().to_text().unwrap()).unwrap();
        assert_eq!(request, json!({"type": "ris_subscribe", "data": filter}));
        socket
    }
}

#[test]
fn ris_live_is_followed_across_a_dropped_connection() {
    let Some(dir) = reference_data("formats/rislive") else { return };
    let text =
        ["1k-msgs.jsonl", "fail-as-set.jsonl"].map(|name| fs::read_to_string(dir.join(name)).unwrap()).join("\n");
    let lines: Vec<&str> = text.lines().filter(|line| !line.is_empty()).collect();

    let mut expected = Origins::new();
    for message in json_lines::<Value>(&lines.join("\n")) {
        let data = &message["data"];
        let list = |value: &Value| value.as_array().cloned().unwrap_or_default();
        let key =
            |prefix: &Value| [&data["host"], &data["peer"], prefix].map(|text| text.as_str().unwrap()).join(" ") + " 0";
        list(&data["withdrawals"]).iter().for_each(|prefix| drop(expected.remove(&key(prefix))));
        for prefix in list(&data["announcements"]).iter().flat_map(|announcement| list(&announcement["prefixes"])) {
            let last = list(&data["path"]).pop().unwrap();
            let origins = if last.is_array() { last } else { json!([last]) };
            expected.insert(key(&prefix), serde_json::from_value(origins).unwrap());
        }
    }
    assert!(expected.len() > 100);

    let (pipeline, server) = (Pipeline::new("ris-live"), RisServer::new());
    let mut feed = server.feed(&pipeline, &[]);
    let (early, late) = lines.split_at(lines.len() / 2);
    let mut socket = server.accept(&json!({}));
    early.iter().for_each(|&line| socket.send(Message::text(line)).unwrap());
    // The connection ends in the middle of a frame, with no goodbye.
    socket.get_mut().write_all(b"\x81\x40{\"type\"").unwrap();
    drop(socket);
    let mut socket = server.accept(&json!({}));
    socket.send(Message::text("not JSON")).unwrap();
    late.iter().for_each(|&line| socket.send(Message::text(line)).unwrap());

    wait_for("every route", || live_routes(&pipeline) == expected);
    feed.terminate();
    assert!(feed.log().contains("connecting again") && feed.log().contains("damaged=1"));
    println!("{} messages, {} live routes", lines.len(), expected.len());
}

#[test]
fn a_seeded_feed_replaces_its_rib_and_withdraws_what_a_reset_left() {
    let (pipeline, server) = (Pipeline::new("ris-seed"), RisServer::new());
    let entry = |prefix| format!("TABLE_DUMP2|1600000000|B|192.0.2.1|100|{prefix}|100 200|IGP|192.0.2.1|0|0||NAG||\n");
    let rib = pipeline.file("rib", &["22.0.0.0/8", "33.0.0.0/8"].map(entry).concat());
    let message = |mut data: Value| {
        (data["timestamp"], data["peer"], data["host"]) =
            (json!(1_600_000_100), json!("192.0.2.1"), json!("rrc00.ripe.net"));
        Message::text(json!({"type": "ris_message", "data": data}).to_string())
    };
    let announce =
        || message(json!({"type": "UPDATE", "path": [100, 300], "announcements": [{"prefixes": ["33.0.0.0/8"]}]}));
    let route = |prefix: &str, origin| (format!("rrc00 192.0.2.1 {prefix} 0"), vec![origin]);
    let filter = json!({"host": "rrc00"});

    let mut feed = server.feed(&pipeline, &["--collector", "rrc00", "--rib", &rib, "--grace", "10s"]);
    let mut socket = server.accept(&filter);
    assert_eq!(live_routes(&pipeline), [route("22.0.0.0/8", 200), route("33.0.0.0/8", 200)].into());
    socket.send(message(json!({"type": "RIS_PEER_STATE", "state": "down"}))).unwrap();
    socket.send(announce()).unwrap();
    wait_for("the new origin", || live_routes(&pipeline).get(&route("33.0.0.0/8", 300).0) == Some(&vec![300]));
    feed.terminate();

    // The next process knows the routes, and the grace period that is running, from Kafka alone.
    let _feed = server.feed(&pipeline, &["--collector", "rrc00"]);
    let mut socket = server.accept(&filter);
    socket.send(message(json!({"type": "STATE", "state": "connected"}))).unwrap();
    wait_for("the stale route to go", || live_routes(&pipeline) == [route("33.0.0.0/8", 300)].into());
    assert_eq!(pipeline.records(Topic::Routes).iter().filter(|(_, value)| value.is_none()).count(), 1);
    wait_for("the reset to end", || pipeline.bus.resets().unwrap().is_empty());
}

/// A GoBGP daemon at 127.0.0.`host`, with an add-path session to the other of hosts 1 and 2.
struct GoBgp {
    _process: Process,
    api: String,
}

impl GoBgp {
    fn start(pipeline: &Pipeline, host: u8, ports: [u16; 2], rest: &str) -> Self {
        let other = 3 - host;
        let family = |name| {
            format!(
                "[[neighbors.afi-safis]]\nconfig.afi-safi-name = '{name}'\nadd-paths.config = {{receive = true, send-max = 8}}\n"
            )
        };
        let config = format!(
            "[global.config]\nas = {host}00\nrouter-id = '192.0.2.{host}'\nport = {}\nlocal-address-list = ['127.0.0.{host}']\n\
             [[neighbors]]\nconfig = {{neighbor-address = '127.0.0.{other}', peer-as = {other}00}}\n\
             transport.config = {{local-address = '127.0.0.{host}', remote-port = {}, passive-mode = {}}}\n\
             timers.config.connect-retry = 1\n{}{}{rest}",
            ports[usize::from(host) - 1],
            ports[usize::from(other) - 1],
            host == 1,
            family("ipv4-unicast"),
            family("ipv6-unicast"),
        );
        let api = free_port().to_string();
        let mut command = Command::new("gobgpd");
        command.args(["--pprof-disable", "--api-hosts", &format!("127.0.0.1:{api}")]);
        command.args(["--config-file", &pipeline.file(&format!("gobgp{host}.toml"), &config)]);
        let mut process = Process::start(command);
        wait_for("GoBGP to start", || {
            process.assert_alive();
            process.output().contains("Add a peer configuration")
        });
        GoBgp { _process: process, api }
    }

    fn rib(&self, words: &str) {
        stdout(
            Command::new("gobgp")
                .args(["--host", "127.0.0.1", "--port", &self.api, "global", "rib"])
                .args(words.split(' ')),
        );
    }
}

#[test]
fn bmp_comes_from_a_real_daemon() {
    let pipeline = Pipeline::new("bmp");
    let (port, ports) = (free_port(), [free_port(), free_port()]);
    let mut station = Process::start(pipeline.command(&["bgp", "--bmp", &port.to_string(), "--grace", "3s"]));
    station.wait_for_log("listening for BMP");
    // Whatever else connects is turned away, and harms nothing.
    TcpStream::connect(("127.0.0.1", port)).unwrap().write_all(b"GET / HTTP/1.0\r\n\r\n").unwrap();
    station.wait_for_log("not BMP at all");

    let bmp = format!("[[bmp-servers]]\nconfig = {{address = '127.0.0.1', port = {port}, sys-name = 'edge'}}\n");
    let _monitored = GoBgp::start(&pipeline, 1, ports, &bmp);
    let peer = GoBgp::start(&pipeline, 2, ports, "");
    let wait_for_routes = |expected: &[(&str, u32)]| {
        let key = |route| format!("bmp:edge@127.0.0.1 127.0.0.2 {route}");
        let expected: Origins = expected.iter().map(|&(route, origin)| (key(route), vec![origin])).collect();
        wait_for(&format!("{expected:?}"), || live_routes(&pipeline) == expected);
    };
    peer.rib("add 22.0.0.0/8 identifier 1 aspath 300 nexthop 192.0.2.2");
    peer.rib("add 22.0.0.0/8 identifier 2 aspath 400,4200000000 nexthop 192.0.2.2");
    peer.rib("add -a ipv6 2001:db8::/32 nexthop 2001:db8::2");
    wait_for_routes(&[("22.0.0.0/8 1", 300), ("22.0.0.0/8 2", 4_200_000_000), ("2001:db8::/32 1", 200)]);
    peer.rib("del 22.0.0.0/8 identifier 1");
    wait_for_routes(&[("22.0.0.0/8 2", 4_200_000_000), ("2001:db8::/32 1", 200)]);

    drop(peer);
    wait_for_routes(&[]);
    station.terminate();
    assert!(station.log().contains("withdrew 2 routes") && station.log().contains("damaged=1"));
}
