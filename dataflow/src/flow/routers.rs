//! Collapses interfaces into routers by the alias evidence.

use std::sync::Arc;

use differential_dataflow::ExchangeData;
use differential_dataflow::operators::{Iterate, ThresholdTotal};
use ipnet::IpNet;

use super::Flow;
use super::locate::locate;
use super::replicate::Changed;
use crate::model::{Addr, AliasClaim, AliasGroup, Interface, Router, RouterPart};
use crate::rules::aliases;
use crate::tables::{Origins, Shared};

pub fn routers<'s>(
    interfaces: Flow<'s, Arc<Interface>>,
    groups: Flow<'s, Arc<AliasGroup>>,
    prefixes: Flow<'s, Changed<IpNet>>,
    origins: &Shared<Origins>,
) -> Flow<'s, Arc<Router>> {
    let members =
        |group: Arc<AliasGroup>| (0..group.addrs.len()).map(move |index| (group.addrs[index], group.addrs[0]));
    let seen = rename(interfaces.map(|interface| (interface.addr(), interface)), groups.clone().flat_map(members));
    // An alias file covers the whole Internet, and a VP's own network is a small part of it.
    let crossed =
        groups.map(|group| (group.addrs[0], group)).semijoin(seen.clone().map(|(name, _)| name).distinct_total());
    let aliases = locate(crossed.clone().flat_map(move |(_, group)| members(group)), prefixes, origins);
    seen.map(|(name, interface)| (name, RouterPart::Seen(interface)))
        .concat(aliases.map(|(addr, origin, name)| (name, RouterPart::Alias(addr, origin))))
        .concat(crossed.map(|(name, group)| (name, RouterPart::Group(group))))
        .reduce_named("Routers", |name, parts, output| {
            let routers = Router::assemble(*name, parts.iter().map(|(part, _)| *part));
            output.extend(routers.into_iter().map(|router| (Arc::new(router), 1)));
        })
        .map(|(_, router)| router)
}

/// The connected components of the positive claims, each split by the negative claims inside it.
///
/// A claim is a node, named by its lowest address, and claims that share an address are joined. So disjoint alias
/// sets, the usual case, never enter the loop.
pub fn alias_groups(claims: Flow<'_, AliasClaim>) -> Flow<'_, Arc<AliasGroup>> {
    // A negative claim goes to each of its addresses, and does not join them.
    let nodes = claims.flat_map(|claim| {
        let names = if claim.same { 1 } else { claim.addrs.len() };
        (0..names).map(move |index| (claim.addrs[index], claim.clone()))
    });
    let edges = nodes
        .clone()
        .flat_map(|(name, claim)| {
            (0..claim.addrs.len()).map(move |index| (if claim.same { claim.addrs[index] } else { name }, name))
        })
        .reduce_named("SharedAddresses", |_, names, output| {
            output.extend(names[1..].iter().map(|(name, _)| ((*names[0].0, **name), 1)));
        })
        .flat_map(|(_, (lowest, other))| [(lowest, other), (other, lowest)]);
    let own_names = edges.clone().map(|(name, _)| (name, name));
    let components = own_names.clone().filter(|_| false).iterate(|scope, labels| {
        // Each node also takes its label's label, so that a long chain settles in a few rounds.
        let followers = labels.clone().map(|(name, label)| (label, name));
        labels
            .join_map(edges.enter(scope).concat(followers), |_, label, neighbour| (*neighbour, *label))
            .concat(own_names.enter(scope))
            .reduce_named("LowestLabel", |_, labels, output| output.push((*labels[0].0, 1)))
    });
    rename(nodes, components)
        .reduce_named("SplitComponents", |component, claims, output| {
            let claims: Vec<&AliasClaim> = claims.iter().map(|(claim, _)| *claim).collect();
            output.extend(aliases::split(*component, &claims).into_iter().map(|group| (Arc::new(group), 1)));
        })
        .map(|(_, group)| group)
}

/// Moves each record to the name that `names` gives its key; the others keep theirs.
fn rename<'s, V: ExchangeData>(records: Flow<'s, (Addr, V)>, names: Flow<'s, (Addr, Addr)>) -> Flow<'s, (Addr, V)> {
    let names = names.filter(|(old, new)| old != new);
    let moves = records.clone().join_map(names, |old, value, new| (*old, *new, value.clone()));
    moves.explode(|(old, new, value)| [((old, value.clone()), -1_isize), ((new, value), 1)]).concat(records)
}
