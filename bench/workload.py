"""Data sets, laid out as `bdrflow simulate` writes them."""

import json
import shutil
import subprocess
from collections.abc import Generator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .measure import BenchmarkError, Command, output_of, say

# The inputs that the peers can take too.
TABLES = {
    "--prefixes": "pfx2as.txt*",
    "--relationships": "as-rel.txt*",
    "--ixps": "peeringdb.json*",
    "--aliases": "nodes.txt*",
    "--vps": "vps.tsv*",
}


@dataclass(frozen=True)
class Workload:
    binary: Path
    folder: Path
    label: str

    def table(self, flag: str) -> Path:
        found = sorted(self.folder.glob(TABLES[flag]))
        if not found:
            raise BenchmarkError(f"{self.folder} has no {TABLES[flag]}, which {flag} needs")
        return found[0]

    def table_flags(self) -> Command:
        return [f"{flag}={self.table(flag)}" for flag in TABLES]

    def traces(self) -> list[Path]:
        return sorted((self.folder / "traces").iterdir())

    def infer(self, method: str) -> Command:
        return [self.binary, "infer", "--method", method, "--format", "jsonl", *self.table_flags(), *self.traces()]

    def records(self, file: Path, kind: str) -> Generator[dict[str, Any], None, None]:
        """The records of one type in a file, as bdrflow reads it."""
        command: Command = [self.binary, "inspect", "--format", "jsonl", file]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            for line in process.stdout or ():
                record = json.loads(line)
                if record["type"] == kind:
                    yield record
        if process.returncode != 0:
            raise BenchmarkError(f"cannot read {file}")

    def rows(self, flag: str, kind: str) -> Generator[dict[str, Any], None, None]:
        return self.records(self.table(flag), kind)


@dataclass(frozen=True)
class World:
    """The settings of a simulated Internet."""

    ases: int
    prefixes_per_as: int
    vps: int

    def workload(self, binary: Path, cache: Path, traces: int) -> Workload:
        return self.simulate(binary, cache, f"{traces:,} traces", {"traces": traces})

    def in_cycles(self, binary: Path, cache: Path, traces: int, cycles: int) -> Workload:
        return self.simulate(binary, cache, f"{traces:,} traces", {"traces": traces, "cycles": cycles})

    def with_rib(self, binary: Path, cache: Path, traces: int, peers: int) -> Workload:
        label = f"{traces:,} traces and a RIB of {peers} peers"
        return self.simulate(binary, cache, label, {"traces": traces, "rib-peers": peers})

    def simulate(self, binary: Path, cache: Path, label: str, more: dict[str, int]) -> Workload:
        flags = {"ases": self.ases, "prefixes-per-as": self.prefixes_per_as, "vps": self.vps} | more
        return simulated(binary, cache / "-".join(["world", *map(str, flags.values())]), label, flags)


def simulated(binary: Path, folder: Path, label: str, flags: Mapping[str, float]) -> Workload:
    """The data set that `bdrflow simulate` writes with these flags, which is made unless the folder has it."""
    if not folder.exists():
        say(f"simulating {label} into {folder}")
        # Under its final name only when whole, so that an interrupted run leaves nothing to reuse.
        unfinished = folder.with_suffix(".part")
        shutil.rmtree(unfinished, ignore_errors=True)
        output_of([binary, "simulate", "--output", unfinished, *(f"--{name}={n}" for name, n in flags.items())])
        unfinished.rename(folder)
    return Workload(binary, folder, label)
