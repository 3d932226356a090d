"""How the time for one change grows with the map, and how well one VP uses two cores."""

import json
import statistics
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from ipaddress import IPv4Address
from pathlib import Path

from .kafka import Stack
from .measure import Command, Row, median_cost, on_cores, output_of, say
from .state import Builds
from .workload import Workload

CHANGES = 200
START = 1_700_000_000
HOST_ASN, FIRST_NEIGHBOUR = 64_496, 100_000
HOST_BLOCK, NEIGHBOURS_BLOCK = IPv4Address("20.0.0.0"), IPv4Address("40.0.0.0")

# The VP and the neighbour of a trace, by its place among the traces and the size of the map.
Shape = Callable[[int, int], tuple[int, int]]


def trace(vp: int, neighbour: int, minute: int) -> str:
    """Through the one border router of the VPs' network, and into a neighbour."""
    block = NEIGHBOURS_BLOCK + 256 * neighbour
    path = [HOST_BLOCK + 1, HOST_BLOCK + 5, block + 1, block + 5]
    hops = [{"addr": str(addr), "probe_ttl": ttl, "icmp_type": 11} for ttl, addr in enumerate(path, start=1)]
    start = {"sec": START + 60 * minute}
    return json.dumps({"type": "trace", "monitor": f"vp{vp}", "dst": str(block + 9), "start": start, "hops": hops})


def milliseconds_a_change(binary: Path, folder: Path, shape: Shape, size: int, runs: int) -> float:
    """What each change adds to a `replay` of the map alone."""
    prefixes = (f"{NEIGHBOURS_BLOCK + 256 * nth}/24 {FIRST_NEIGHBOUR + nth}\n" for nth in range(size + CHANGES))
    (folder / "prefixes").write_text(f"{HOST_BLOCK}/16 {HOST_ASN}\n" + "".join(prefixes))
    replay: Command = [binary, "replay", "--step=1m", "--format=jsonl", f"--vp-asn={HOST_ASN}"]

    def seconds(changes: int) -> float:
        lines = (trace(*shape(nth, size), max(0, 1 + nth - size)) for nth in range(size + changes))
        (folder / "traces").write_text("\n".join(lines) + "\n")
        return median_cost([*replay, f"--prefixes={folder}/prefixes", folder / "traces"], folder / "out", runs).seconds

    return 1000 * (seconds(CHANGES) - seconds(0)) / CHANGES


def one_change(builds: Builds, cache: Path, runs: int) -> Iterator[Row]:
    shapes: list[tuple[str, int, Shape]] = [
        ("one more neighbour, beside {:,}; {:,}", 2_000, lambda nth, _: (0, nth)),
        ("a trace that changes nothing, with {:,} VPs; {:,}", 1_000, lambda nth, size: (nth % size, 0)),
    ]

    def figure(binary: Path, shape: Shape, small: int) -> str:
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            few, many = (milliseconds_a_change(binary, Path(scratch), shape, size, runs) for size in (small, 10 * small))
        return f"{few:.2f} ms; {many:.2f} ms, {many / few:.1f}x the time"

    for words, small, shape in shapes:
        say(what := words.format(small, 10 * small))
        released = f"released: {figure(builds.released, shape, small)}" if builds.released else ""
        yield Row(what, figure(builds.ours, shape, small), released)


def one_vp(workload: Workload, output: Path, runs: int) -> Iterator[Row]:
    say("`replay` of one VP on one core and on two")
    replay: Command = [workload.binary, "replay", "--step=10m", "--format=jsonl", *workload.table_flags()]
    one, two = (median_cost(on_cores(count, [*replay, *workload.traces()]), output, runs) for count in (1, 2))
    ratio = f"{one.seconds / two.seconds:.2f}x as fast"
    yield Row(f"`replay`, {workload.label} of one VP, two cores", str(two), f"one core: {one}", ratio)

    say("`run` starts on the same traces, on one core and on two")
    with tempfile.TemporaryDirectory(dir=output.parent) as folder, ExitStack() as cleanup:
        stack = Stack(workload.binary, Path(folder), cleanup)
        output_of(stack.command("publish", *workload.table_flags(), *workload.traces()))
        # The first start also warms the broker up.
        starts = [[stack.restart_job(cores=count) for count in (1, 2)] for _ in range(runs + 1)][1:]
    slow, fast = (statistics.median(seconds) for seconds in zip(*starts, strict=True))
    yield Row("`run` starts on those traces, two cores", f"{fast:.1f} s", f"one core: {slow:.1f} s", f"{slow / fast:.2f}x as fast")
