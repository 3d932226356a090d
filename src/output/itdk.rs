//! The router graph as the `nodes`, `links` and `nodes.as` files of CAIDA's ITDK.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::net::IpAddr;
use std::path::Path;

use anyhow::{Context, Result};
use bdrflow_dataflow::Engine;

use super::joined;

pub fn write(directory: &Path, engine: &Engine) -> Result<()> {
    fs::create_dir_all(directory).with_context(|| format!("{}: cannot make the directory", directory.display()))?;
    let save = |name: &str, mut lines: Box<dyn Iterator<Item = String> + '_>| {
        let path = directory.join(name);
        let mut write = || -> io::Result<()> {
            let mut out = BufWriter::new(File::create(&path)?);
            lines.try_for_each(|line| writeln!(out, "{line}"))?;
            out.flush()
        };
        write().with_context(|| format!("{}: cannot write", path.display()))
    };
    let routers = engine.routers();
    let node = |router: IpAddr| format!("N{}", routers.partition_point(|row| row.router < router) + 1);

    save(
        "nodes",
        Box::new(routers.iter().map(|row| format!("node {}:  {}", node(row.router), joined(&row.addrs, " ")))),
    )?;
    let owned = routers
        .iter()
        .filter_map(|row| Some(format!("node.AS {} {} {}", node(row.router), row.owner_asn?, row.reason)));
    save("nodes.as", Box::new(owned))?;
    let links = engine.ingresses().into_iter().zip(1..).map(|(ingress, number)| {
        let before = joined(ingress.from_routers.into_iter().map(node), " ");
        format!("link L{number}:  {}:{} {before}", node(ingress.router), ingress.addr)
    });
    save("links", Box::new(links))
}
