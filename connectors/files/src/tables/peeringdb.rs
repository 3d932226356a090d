//! PeeringDB: a whole dump, or the API's answer for one table.

use std::collections::BTreeMap;

use bdrflow_schemas::Row;
use ipnet::IpNet;
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::display_name;
use crate::framing::{Input, json};
use crate::report::{Halt, Parsed, Sink};
use crate::values::{self, Scalar};

/// PeeringDB's way from a prefix to its exchange's name, which leads through three tables.
#[derive(Debug, Default)]
pub struct ExchangeNames {
    lan_of_prefix: BTreeMap<IpNet, u64>,
    exchange_of_lan: BTreeMap<u64, u64>,
    name_of_exchange: BTreeMap<u64, String>,
    /// From the members' rows, which repeat the name.
    name_of_lan: BTreeMap<u64, String>,
}

impl ExchangeNames {
    /// Adds what another file held.
    pub fn merge(&mut self, other: ExchangeNames) {
        self.lan_of_prefix.extend(other.lan_of_prefix);
        self.exchange_of_lan.extend(other.exchange_of_lan);
        self.name_of_exchange.extend(other.name_of_exchange);
        self.name_of_lan.extend(other.name_of_lan);
    }

    pub fn is_empty(&self) -> bool {
        self.lan_of_prefix.is_empty() && self.exchange_of_lan.is_empty() && self.name_of_exchange.is_empty()
    }

    pub fn name(&self, prefix: IpNet) -> Option<&str> {
        let lan = self.lan_of_prefix.get(&prefix)?;
        let exchange = self.exchange_of_lan.get(lan).and_then(|exchange| self.name_of_exchange.get(exchange));
        exchange.or_else(|| self.name_of_lan.get(lan)).map(String::as_str)
    }
}

/// The fields of `ix`, `ixlan`, `ixpfx` and `netixlan` that we use, and those that tell the tables apart.
#[derive(Deserialize)]
struct Fields {
    id: Option<Scalar>,
    status: Option<String>,
    name: Option<String>,
    ix_id: Option<Scalar>,
    ixlan_id: Option<Scalar>,
    prefix: Option<String>,
    asn: Option<Scalar>,
    ipaddr4: Option<String>,
    ipaddr6: Option<String>,
    fac_id: Option<IgnoredAny>,
    proto_unicast: Option<IgnoredAny>,
}

impl Fields {
    /// The API's answer does not name its table.
    fn table(&self) -> &'static str {
        match self {
            Fields { prefix: Some(_), .. } => "ixpfx",
            Fields { ipaddr4: Some(_), .. } | Fields { ipaddr6: Some(_), .. } => "netixlan",
            Fields { ix_id: Some(_), fac_id: None, ixlan_id: None, .. } => "ixlan",
            Fields { proto_unicast: Some(_), .. } => "ix",
            _ => "",
        }
    }
}

fn number(id: &Option<Scalar>) -> Option<u64> {
    id.as_ref()?.number().map(|id| id as u64)
}

pub fn read(input: &mut Input, sink: &mut Sink) -> Result<(), Halt> {
    let mut names = ExchangeNames::default();
    let mut prefixes = Vec::new();
    json::read_tables(input, sink, |table, text, sink| {
        if table.is_some_and(|table| !["ix", "ixlan", "ixpfx", "netixlan"].contains(&table)) {
            sink.ignore("rows of other tables");
            return Ok(());
        }
        let row: Fields = json::parse(text)?;
        let name = row.name.as_deref().and_then(display_name);
        match table.unwrap_or_else(|| row.table()) {
            _ if row.status.as_deref() == Some("deleted") => sink.ignore("deleted rows"),
            "ix" => names.name_of_exchange.extend(number(&row.id).zip(name)),
            "ixlan" => names.exchange_of_lan.extend(number(&row.id).zip(number(&row.ix_id))),
            "ixpfx" => {
                let prefix = values::prefix(row.prefix.as_deref().unwrap_or("").trim())?;
                names.lan_of_prefix.extend(number(&row.ixlan_id).map(|lan| (prefix, lan)));
                prefixes.push(prefix);
            }
            "netixlan" => {
                names.name_of_lan.extend(number(&row.ixlan_id).zip(name));
                member(&row, sink)?;
            }
            _ => sink.ignore("rows of other tables"),
        }
        Ok(())
    })?;
    for prefix in prefixes {
        sink.row(Row::IxpLan { prefix, name: names.name(prefix).map(str::to_owned) });
    }
    sink.keep_exchange_names(names);
    Ok(())
}

fn member(row: &Fields, sink: &mut Sink) -> Parsed {
    let asn = row.asn.as_ref().ok_or("a member has no AS number")?.asn()?;
    let addrs = [&row.ipaddr4, &row.ipaddr6].into_iter().flatten().map(|addr| addr.trim());
    let mut addrs = addrs.filter(|addr| !addr.is_empty()).peekable();
    if addrs.peek().is_none() {
        sink.ignore("rows with no address");
    }
    addrs.try_for_each(|addr| values::addr(addr).map(|addr| sink.row(Row::IxpMember { addr, asn })))
}
