"""Times whole processes, and words the results."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

Command = Sequence[str | Path]

REPOSITORY = Path(__file__).resolve().parent.parent


class BenchmarkError(Exception):
    """A row could not be measured."""


@dataclass(frozen=True)
class Row:
    """One line of the table."""

    what: str
    measured: str
    against: str = ""
    ratio: str = ""


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:,.2f} s, {self.megabytes:,.0f} MB"

    def then(self, other: "Cost") -> "Cost":
        """The cost of two processes, one after the other."""
        return Cost(self.seconds + other.seconds, max(self.megabytes, other.megabytes))


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def require_success(command: Command, status: int, complaint: str) -> None:
    if status != 0:
        raise BenchmarkError(f"{' '.join(map(str, command))} ended with status {status}:\n{complaint[-2000:]}")


def output_of(command: Command) -> str:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    require_success(command, done.returncode, done.stderr)
    return done.stdout


def cost_of(command: Command, output: Path) -> Cost:
    """Wall time and the peak resident memory of the largest process.

    GNU time reads the memory, because a child of this process would start with this process's peak as its own.
    """
    with output.open("wb") as out, tempfile.NamedTemporaryFile("r") as usage:
        start = time.perf_counter()
        timed: Command = ["time", "--format=%M", f"--output={usage.name}", *command]
        done = subprocess.run(timed, stdout=out, stderr=subprocess.PIPE, text=True, errors="replace", check=False)
        seconds = time.perf_counter() - start
        require_success(command, done.returncode, done.stderr)
        return Cost(seconds, int(usage.read()) * 1024 / 1e6)


def median_cost(command: Command, output: Path, runs: int) -> Cost:
    costs = [cost_of(command, output) for _ in range(runs)]
    if output.stat().st_size == 0:
        raise BenchmarkError(f"{' '.join(map(str, command))} found nothing, so its time means nothing")
    return Cost(statistics.median(cost.seconds for cost in costs), max(cost.megabytes for cost in costs))


def cores() -> list[int]:
    return sorted(os.sched_getaffinity(0))


def on_cores(count: int, command: Command) -> Command:
    return ["taskset", "--cpu-list", ",".join(map(str, cores()[:count])), *command]


def hardware() -> str:
    def field(path: str, name: str) -> str:
        lines = (line for line in Path(path).read_text().splitlines() if line.startswith(name))
        return next(lines, ":unknown").split(":", 1)[1].strip()

    gigabytes = int(field("/proc/meminfo", "MemTotal").split()[0]) / 2**20
    return f"{len(cores())} cores of {field('/proc/cpuinfo', 'model name')}, {gigabytes:.0f} GiB of memory"
