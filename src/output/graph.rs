//! The router graph for other tools. Its only text is addresses, numbers and our own rule names.

use std::io::{self, Write};

use bdrflow_schemas::RouterRow;

use super::joined;

pub fn write_dot(out: &mut dyn Write, routers: &[RouterRow]) -> io::Result<()> {
    writeln!(out, "digraph routers {{")?;
    for RouterRow { router, addrs, owner_asn, reason, next_routers, .. } in routers {
        let owner = owner_asn.map(|asn| format!(r#", label="{router}\nAS{asn}", owner_asn={asn}, reason="{reason}""#));
        writeln!(out, r#"  "{router}" [addrs="{}"{}];"#, joined(addrs, " "), owner.unwrap_or_default())?;
        next_routers.iter().try_for_each(|next| writeln!(out, r#"  "{router}" -> "{next}";"#))?;
    }
    writeln!(out, "}}")
}

pub fn write_graphml(out: &mut dyn Write, routers: &[RouterRow]) -> io::Result<()> {
    writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
    writeln!(out, r#"<graphml xmlns="http://graphml.graphdrawing.org/xmlns">"#)?;
    for (key, kind) in [("addrs", "string"), ("owner_asn", "long"), ("reason", "string")] {
        writeln!(out, r#"  <key id="{key}" for="node" attr.name="{key}" attr.type="{kind}"/>"#)?;
    }
    writeln!(out, r#"  <graph id="routers" edgedefault="directed">"#)?;
    for RouterRow { router, addrs, owner_asn, reason, .. } in routers {
        let owner =
            owner_asn.map(|asn| format!(r#"<data key="owner_asn">{asn}</data><data key="reason">{reason}</data>"#));
        let addrs = joined(addrs, " ");
        writeln!(
            out,
            r#"    <node id="{router}"><data key="addrs">{addrs}</data>{}</node>"#,
            owner.unwrap_or_default()
        )?;
    }
    for RouterRow { router, next_routers, .. } in routers {
        next_routers.iter().try_for_each(|next| writeln!(out, r#"    <edge source="{router}" target="{next}"/>"#))?;
    }
    writeln!(out, "  </graph>\n</graphml>")
}
