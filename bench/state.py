"""The memory that routes and live traces take, and the time to restart on them, beside an earlier release."""

import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from .kafka import Stack, free_port
from .measure import Command, Cost, Row, cost_of, median_cost, output_of, say
from .workload import Workload

CYCLES = 14
# One run of a command, and what it cost.
Measure = Callable[[Path], Cost]


@dataclass(frozen=True)
class Builds:
    ours: Path
    released: Path | None

    @property
    def publisher(self) -> Path:
        """The older one, since a release cannot read the tables that a later one publishes."""
        return self.released or self.ours

    def row(self, what: str, measure: Measure) -> Row:
        say(what)
        ours = measure(self.ours)
        if not self.released:
            return Row(what, str(ours))
        return beside(what, ours, "released", measure(self.released))


def beside(what: str, ours: Cost, name: str, theirs: Cost) -> Row:
    ratio = f"{theirs.seconds / ours.seconds:.2f}x as fast, {ours.megabytes / theirs.megabytes:.2f}x the memory"
    return Row(what, str(ours), f"{name}: {theirs}", ratio)


def peak_megabytes(process: "subprocess.Popen[bytes]") -> float:
    found = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    return int(found[1]) * 1024 / 1e6 if found else 0


@contextmanager
def broker(binary: Path, cache: Path) -> Iterator[Stack]:
    with tempfile.TemporaryDirectory(dir=cache) as scratch, ExitStack() as cleanup:
        yield Stack(binary, Path(scratch), cleanup)


def start_job(stack: Stack, binary: Path, *flags: str | Path) -> Cost:
    """The time until a new job publishes, and its peak memory by then."""
    stack.binary = binary
    seconds = stack.restart_job(*flags)
    assert stack.job
    return Cost(seconds, peak_megabytes(stack.job))


def file_rows(builds: Builds, workload: Workload, output: Path, runs: int) -> Iterator[Row]:
    for command in (["infer", "--format", "jsonl"], ["report"], ["replay", "--step", "10m", "--format", "jsonl"]):
        arguments: Command = [*command, *workload.table_flags(), *workload.traces()]
        yield builds.row(
            f"`{command[0]}`, {workload.label}",
            lambda binary: median_cost([binary, *arguments], output, runs),  # noqa: B023
        )


def trace_rows(builds: Builds, week: Workload, cache: Path) -> Iterator[Row]:
    """`week` has a folder of traces for each cycle."""
    first, *later = week.traces()
    with broker(builds.publisher, cache) as stack:
        output_of(stack.command("publish", *week.table_flags(), first))
        one_cycle = start_job(stack, builds.ours)
        yield builds.row(f"`run` starts on {week.label}", lambda binary: start_job(stack, binary))
        stack.stop_job()

        say("publishing the other cycles")
        output_of([builds.ours, *stack.command("publish", *later)[1:]])
        flags: Command = ["--state", stack.folder / "state"]
        from_topics = start_job(stack, builds.ours, *flags)
        stack.wait("a snapshot", lambda: "saved a snapshot" in stack.logged())
        say(stack.logged().splitlines()[-1])
        what = f"`run` starts on {CYCLES} cycles of them"
        yield beside(what, from_topics, "one cycle", one_cycle)
        yield beside(f"{what}, with a snapshot", start_job(stack, builds.ours, *flags), "without", from_topics)
        if builds.released:
            yield beside(what, from_topics, "released", start_job(stack, builds.released))


def with_rib(workload: Workload) -> Command:
    flags = [flag for flag in workload.table_flags() if not str(flag).startswith("--prefixes")]
    return [*flags, f"--prefixes={next(workload.folder.glob('rib.mrt*'))}"]


def three_processes(stack: Stack, binary: Path) -> Cost:
    """The job, the planner and the feeder: the time until all have read the routes, and their peaks added up."""
    stack.stop_job()
    stack.binary, start, logged = binary, time.perf_counter(), len(stack.logged())
    others = [stack.start(stack.command("plan")), stack.start(stack.command("bgp", "--bmp", str(free_port())))]
    stack.restart_job()
    for sign in ("waiting for VPs", "listening for BMP"):
        stack.wait(sign, lambda: sign in stack.logged()[logged:])  # noqa: B023
    assert stack.job
    seconds, peaks = time.perf_counter() - start, [peak_megabytes(process) for process in (stack.job, *others)]
    say("job {:,.0f} MB, planner {:,.0f} MB, feeder {:,.0f} MB".format(*peaks))
    for process in others:
        process.kill()
    return Cost(seconds, sum(peaks))


def route_rows(builds: Builds, workload: Workload, cache: Path, is_large: bool) -> Iterator[Row]:
    """The release is left out on a large table, for which it would need more memory than most machines have."""
    builds = replace(builds, released=None) if is_large else builds
    arguments: Command = ["infer", "--format", "jsonl", *with_rib(workload), *workload.traces()]
    yield builds.row(f"`infer`, {workload.label}", lambda binary: cost_of([binary, *arguments], cache / "links.jsonl"))
    with broker(builds.publisher, cache) as stack:
        say("publishing the routes")
        output_of(stack.command("publish", *with_rib(workload)))
        row = builds.row("job, planner and `bgp`", lambda binary: three_processes(stack, binary))
        yield replace(row, what=f"{row.what} start on {stack.applied('routes'):,.0f} routes")
