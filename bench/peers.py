"""Runs sc_bdrmap and bdrmapIT. Converting and unpacking their inputs is not counted against them."""

import gzip
import json
import os
import shutil
import sqlite3
import sys
from collections import defaultdict
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from .measure import BenchmarkError, Command, Cost, cores, cost_of, output_of, say
from .workload import Workload

REQUIREMENTS = Path(__file__).with_name("bdrmapit.pip")

# bdrmapIT takes these from its address table: -1 for private space, and numbers below -100 for exchanges.
PRIVATE_SPACE = ["10.0.0.0/8", "100.64.0.0/10", "172.16.0.0/12", "192.168.0.0/16"]
FIRST_EXCHANGE = -101

# Its PeeringDB reader fails on a row that lacks any of the real dump's columns.
PEERINGDB_COLUMNS = {
    "ix": "city country media name name_long notes org_id policy_email policy_phone proto_ipv6 proto_multicast "
    "proto_unicast region_continent tech_email tech_phone url_stats website",
    "ixlan": "arp_sponge descr dot1q_support mtu name rs_asn",
    "ixpfx": "protocol",
    "netixlan": "is_rs_peer net_id notes speed",
}


def install_system_tools(package_of: dict[str, str]) -> None:
    packages = [package for tool, package in package_of.items() if not shutil.which(tool)]
    if packages and os.geteuid() != 0:
        raise BenchmarkError(f"install Debian's {' and '.join(packages)} first")
    if packages:
        output_of(["apt-get", "install", "--yes", "--no-install-recommends", *packages])


def install_bdrmapit(cache: Path) -> Path:
    environment = cache / "bdrmapit-venv"
    if not (environment / "bin/bdrmapit").exists():
        say(f"installing bdrmapIT into {environment}")
        output_of([sys.executable, "-m", "venv", environment])
        output_of([environment / "bin/pip", "install", "--requirement", REQUIREMENTS])
    return environment / "bin/bdrmapit"


def unpack(packed: Path, target: Path) -> Path:
    if packed.suffix != ".gz":
        return packed
    with gzip.open(packed) as source, target.open("wb") as out:
        shutil.copyfileobj(source, out)
    return target


class Peers:
    """One workload in the forms that the peers insist on. Both get IPv4 only, which is all that sc_bdrmap maps."""

    def __init__(self, workload: Workload, scratch: Path) -> None:
        self.workload, self.scratch = workload, scratch
        prefixes = workload.rows("--prefixes", "prefix")
        self.origins = {row["prefix"]: row["origins"] for row in prefixes if "." in row["prefix"]}
        self.lans = [row["prefix"] for row in workload.rows("--ixps", "ixp_lan") if "." in row["prefix"]]
        self.customers: dict[int, set[int]] = defaultdict(set)
        lines = []
        for row in workload.rows("--relationships", "relationship"):
            is_transit = row["relation"] == "provider"
            self.customers[row["first"]].update([row["second"]] if is_transit else [])
            self.customers.setdefault(row["second"], set())
            lines.append(f"{row['first']}|{row['second']}|{-1 if is_transit else 0}")
        self.relationships = self.write("relationships", lines)
        names = {file.name.split(".warts")[0]: file for file in workload.traces()}
        self.traces = {vp: unpack(file, scratch / f"{vp}.warts") for vp, file in names.items()}

    def write(self, name: str, lines: Iterable[str]) -> Path:
        with (self.scratch / name).open("w") as out:
            out.writelines(f"{line}\n" for line in lines)
        return self.scratch / name

    def sc_bdrmap(self) -> Cost:
        """One run for each VP, in turn: it maps one VP at a time, on one core."""
        lines = (f"{prefix.replace('/', ' ')} {'_'.join(map(str, asns))}" for prefix, asns in self.origins.items())
        tables: Command = [
            "-a",
            self.write("ip2as", lines),
            "-r",
            self.relationships,
            "-x",
            self.write("ixps", self.lans),
        ]
        networks = {row["name"]: row["asns"] for row in self.workload.rows("--vps", "vp")}
        total, dump = Cost(0, 0), self.scratch / "routers"
        for vp, file in self.traces.items():
            say(f"sc_bdrmap on {vp}")
            network = self.write("network", map(str, networks[vp]))
            total = total.then(cost_of(["sc_bdrmap", "-d", "routers", *tables, "-v", network, file], dump))
            if "owner " not in dump.read_text():
                raise BenchmarkError(f"sc_bdrmap found no router from {vp}, so its time means nothing")
        return total

    def bdrmapit(self, program: Path) -> Cost:
        owners = dict.fromkeys(PRIVATE_SPACE, -1) | {prefix: asns[0] for prefix, asns in self.origins.items()}
        owners |= {lan: FIRST_EXCHANGE - number for number, lan in enumerate(self.lans)}
        sets = enumerate(self.workload.rows("--aliases", "alias_set"), start=1)
        result = self.scratch / "annotations.sqlite"
        options: dict[str, str | Path] = {
            "-i": self.write("owners", (f"{prefix} {asn}" for prefix, asn in owners.items())),
            "-r": self.relationships,
            "-c": self.write("cones", (" ".join(map(str, [asn, *self.cone(asn)])) for asn in self.customers)),
            "-b": self.write("orgs", []),
            "-P": self.write("peeringdb.json", [self.padded_peeringdb()]),
            "-R": self.write("nodes", (f"node N{number}:  {' '.join(row['addrs'])}" for number, row in sets)),
            "-p": str(len(cores())),
            "-s": result,
        }
        say("bdrmapIT")
        flags = [word for option in options.items() for word in option]
        cost = cost_of([program, "all", *flags, "-W", *self.traces.values()], self.scratch / "log")
        with closing(sqlite3.connect(result)) as database:
            if database.execute("select count(*) from link").fetchone() == (0,):
                raise BenchmarkError("bdrmapIT found no link, so its time means nothing")
        return cost

    def cone(self, asn: int) -> set[int]:
        reached, waiting = {asn}, [asn]
        while waiting:
            fresh = self.customers[waiting.pop()] - reached
            reached |= fresh
            waiting.extend(fresh)
        return reached

    def padded_peeringdb(self) -> str:
        dump = json.loads(unpack(self.workload.table("--ixps"), self.scratch / "dump").read_text())
        for table, columns in PEERINGDB_COLUMNS.items():
            for row in dump[table]["data"]:
                for column in [*columns.split(), "created", "updated", "status"]:
                    row.setdefault(column, "")
        return json.dumps(dump)
