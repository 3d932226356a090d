"""Scores the change stream of a simulated week: its false alarms, and how soon it tells of a real end."""

import json
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from .measure import Command, Row, output_of
from .workload import Workload, simulated

CYCLES = 14
CYCLE_SECONDS = 12 * 3600
# The first two cycles build the map.
WARM_UP_SECONDS = 2 * CYCLE_SECONDS

# A VP, a far AS and a far address.
Place = tuple[str, int, str]


@dataclass(frozen=True)
class Score:
    links: int
    false_removals: int
    updates: int
    # For each link that ended while the stream held it.
    delays: list[float]

    def share_within(self, cycles: int) -> float:
        return sum(delay <= cycles * CYCLE_SECONDS for delay in self.delays) / max(len(self.delays), 1)

    def __str__(self) -> str:
        return (
            f"{self.links:,} links; {self.false_removals} false removals, {self.updates} updates; of {len(self.delays)} "
            f"real ends {self.share_within(3):.0%} told in three cycles and {self.share_within(6):.0%} in six"
        )


def ends(week: Workload) -> dict[Place, float]:
    rows = (line.split() for line in (week.folder / "truth.ended.tsv").read_text().splitlines())
    return {(vp, int(asn), addr): float(time) for time, vp, asn, addr in rows}


def score(week: Workload, *flags: str) -> Score:
    """Once a neighbour has lost a link, its other changes are no alarms: its routes have really moved."""
    replay: Command = [week.binary, "replay", "--step=30m", "--format=jsonl", f"--updates={week.folder}/updates.mrt"]
    changes = [json.loads(line) for line in output_of([*replay, *flags, *week.table_flags(), *week.traces()]).splitlines()]
    ended = ends(week)
    disturbed = {(vp, asn): time for (vp, asn, _), time in ended.items()}
    told: dict[Place, float] = {}
    alarms: Counter[str] = Counter()
    for change in changes:
        place = change["vp"], change["far_asn"], change["far_addr"]
        if place in ended and change["op"] != "updated":
            told[place] = change["time"] if change["op"] == "removed" else math.inf
        if changes[0]["time"] + WARM_UP_SECONDS <= change["time"] < disturbed.get(place[:2], math.inf):
            alarms[change["op"]] += 1
    ops = Counter(change["op"] for change in changes)
    delays = [time - ended[place] for place, time in told.items() if time >= ended[place]]
    return Score(ops["added"] - ops["removed"], alarms["removed"], alarms["updated"], delays)


def rows(binary: Path, cache: Path, ases: int, seeds: list[int]) -> Iterator[Row]:
    for seed in seeds:
        flags = {"ases": ases, "prefixes-per-as": 1.5, "seed": seed, "cycles": CYCLES}
        week = simulated(binary, cache / f"week-{ases}-{seed}", f"a week of {ases:,} ASes, seed {seed}", flags)
        ours, newest_two = score(week), score(week, "--keep=2")
        ratio = f"{ours.false_removals / max(newest_two.false_removals, 1):.3f} of the false removals"
        yield Row(f"the stream of {week.label}", str(ours), f"`--keep 2`: {newest_two}", ratio)
