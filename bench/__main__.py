"""Runs the benchmarks and prints the table of docs/performance.md. Progress goes to standard error."""

import argparse
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from . import growth, kafka, prober, state, stream
from .batch import Batch, updates
from .measure import REPOSITORY, BenchmarkError, Row, hardware, say
from .peers import install_system_tools
from .workload import Workload, World

GROUPS = [
    *["data", "peers", "scale", "cores", "one-vp", "growth", "kafka", "updates"],
    *["files", "week", "rib", "big-rib", "stream", "prober"],
]


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python3 -m bench",
        description=__doc__,
        epilog="Example: python3 -m bench --only peers cores --ases 2000 --traces 50000",
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    add = parser.add_argument
    add("--only", nargs="+", choices=GROUPS, default=GROUPS, help="the groups of rows to measure")
    add("--binary", type=Path, help="the bdrflow to measure; without it, a release build is made")
    add("--released", type=Path, help="an earlier bdrflow, to measure beside this one")
    add("--cache", type=Path, default=REPOSITORY / "target/bench", help="keeps workloads and bdrmapIT between runs")
    add("--data", type=Path, help="for the group `data`: a data set laid out as `bdrflow simulate` writes one")
    add("--runs", type=int, default=3, help="runs of bdrflow, of which the median counts; a peer runs once")
    add("--ases", type=int, default=50_000, help="in the simulated Internet")
    add("--prefixes-per-as", type=int, default=20, help="on average")
    add("--vps", type=int, default=10, help="vantage points")
    add("--traces", type=int, default=1_000_000, help="from all VPs together")
    add("--scale", type=int, default=10, help="how many times as many traces the group `scale` takes")
    add("--bgp-updates", type=int, default=1_000_000, help="sent through Kafka")
    add("--markers", type=int, default=500, help="traces whose latency is measured")
    add("--trace-rate", type=int, default=5_000, help="other traces a second, while latency is measured")
    add("--update-rate", type=int, default=4_000, help="BGP updates a second, while latency is measured")
    add("--week-seeds", type=int, nargs="+", default=[801, 802, 803, 804, 805], help="for the group `stream`: a week each")
    add("--week-ases", type=int, default=22_000, help="in each of those weeks")
    add("--probe-targets", type=int, default=40_000, help="the most addresses that the group `prober` traces")
    args = parser.parse_args()
    if not args.data and args.only is not GROUPS and "data" in args.only:
        parser.error("the group `data` needs --data")
    return args


def release_build() -> Path:
    subprocess.run(["cargo", "build", "--release", "--locked", "--bin", "bdrflow"], cwd=REPOSITORY, check=True)
    return REPOSITORY / "target/release/bdrflow"


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> int:
    args = arguments()
    # So that the broker and the job are stopped on the way out.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    binary, cache = (args.binary or release_build()).resolve(), args.cache.resolve()
    cache.mkdir(parents=True, exist_ok=True)
    install_system_tools({"sc_bdrmap": "scamper", "time": "time"})
    builds = state.Builds(binary, args.released and args.released.resolve())
    world, batch = World(args.ases, args.prefixes_per_as, args.vps), Batch(cache, args.runs, builds.released)

    def simulated(factor: int = 1) -> Workload:
        return world.workload(binary, cache, args.traces * factor)

    def routed(peers: int, prefixes_per_as: int) -> Workload:
        return replace(world, prefixes_per_as=prefixes_per_as).with_rib(binary, cache, args.traces // 5, peers)

    load = kafka.Load(args.traces, args.bgp_updates, args.markers, args.trace_rate, args.update_rate)
    groups: dict[str, Callable[[], Iterator[Row]]] = {
        "data": lambda: batch.against_peers(Workload(binary, args.data, args.data.name)) if args.data else iter(()),
        "peers": lambda: batch.against_peers(simulated()),
        "scale": lambda: batch.scaling(simulated(), simulated(args.scale)),
        "cores": lambda: batch.two_cores(simulated()),
        "one-vp": lambda: growth.one_vp(
            replace(world, vps=1).workload(binary, cache, args.traces // 5), cache / "links.jsonl", args.runs
        ),
        "growth": lambda: growth.one_change(builds, cache, args.runs),
        "kafka": lambda: kafka.rows(simulated(), builds.released, cache, load),
        "updates": lambda: updates(simulated()),
        "files": lambda: state.file_rows(builds, simulated(), cache / "links.jsonl", args.runs),
        "week": lambda: state.trace_rows(builds, world.in_cycles(binary, cache, args.traces, state.CYCLES), cache),
        "rib": lambda: state.route_rows(builds, routed(30, 12), cache, is_large=False),
        "big-rib": lambda: state.route_rows(builds, routed(50, 24), cache, is_large=True),
        "stream": lambda: stream.rows(binary, cache, args.week_ases, args.week_seeds),
        "prober": lambda: prober.rows(binary, cache, args.probe_targets),
    }
    print(f"On {hardware()}; {args.ases:,} simulated ASes and {args.vps} VPs.\n")
    print_row("what", "bdrflow", "against", "ratio")
    print_row(*["---"] * 4)
    status = 0
    for name in filter(args.only.__contains__, groups):
        try:
            for row in groups[name]():
                print_row(row.what, row.measured, row.against, row.ratio)
        except BenchmarkError as error:
            say(f"error: in the group `{name}`: {error}")
            status = 1
    return status


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (BenchmarkError, OSError, subprocess.CalledProcessError) as failure:
        sys.exit(f"error: {failure}")
