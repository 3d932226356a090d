"""The rows that go through Apache Kafka: throughput, restart and latency."""

import gzip
import itertools
import json
import socket
import subprocess
import tempfile
import threading
import time
import urllib.request
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

from .measure import REPOSITORY, BenchmarkError, Command, Row, on_cores, output_of, say
from .workload import Workload

PATIENCE_SECONDS = 1800
MARKERS_A_SECOND = 10
WARTS_HEADER_BYTES = 8


@dataclass(frozen=True)
class Load:
    traces: int
    updates: int
    # While latency is measured: the marker traces, and the other records a second.
    markers: int
    trace_rate: int
    update_rate: int


@dataclass(frozen=True)
class Timing:
    what: str
    text: str
    # For one record, one restart or the median marker.
    seconds: float


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


class Stack:
    """A broker and a job on loopback, and every process started beside them."""

    def __init__(self, binary: Path, folder: Path, cleanup: ExitStack) -> None:
        self.binary, self.folder, self.cleanup = binary, folder, cleanup
        self.log = cleanup.enter_context((folder / "log").open("wb"))
        self.port, self.http_port = free_port(), free_port()
        self.http = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        # The script's own JVM flags favour a quick start.
        settings = [f"KAFKA_CONTROLLER_PORT={free_port()}", "KAFKA_JVM_OPTS=-Xms512m -Xmx1g"]
        self.broker = self.start(
            ["env", *settings, REPOSITORY / "compose/kafka/start", folder / "kafka", str(self.port)]
        )
        self.job: subprocess.Popen[bytes] | None = None
        self.wait("the broker", self.broker_listens)

    def start(self, command: Command, stdin: int | None = None, stdout: int | None = None) -> "subprocess.Popen[bytes]":
        process = subprocess.Popen(command, stdin=stdin, stdout=stdout or self.log, stderr=self.log, bufsize=0)
        self.cleanup.callback(process.wait)
        self.cleanup.callback(process.kill)
        return process

    def command(self, subcommand: str, *arguments: str | Path) -> Command:
        return [self.binary, subcommand, "--brokers", f"127.0.0.1:{self.port}", *arguments]

    def broker_listens(self) -> bool:
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", self.port)) == 0

    def wait(self, what: str, is_done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not is_done():
            ended = any(process and process.poll() is not None for process in (self.broker, self.job))
            if ended or time.monotonic() > deadline:
                raise BenchmarkError(f"gave up waiting for {what}:\n{self.logged()[-2000:]}")
            time.sleep(0.05)

    def metric(self, name: str) -> float:
        """Zero until the job serves it."""
        with suppress(OSError), self.http.open(f"http://127.0.0.1:{self.http_port}/metrics", timeout=60) as page:
            for line in page.read().decode().splitlines():
                if line.startswith(f"bdrflow_{name} "):
                    return float(line.split()[1])
        return 0

    def applied(self, topic: str) -> float:
        return self.metric(f'records_total{{topic="{topic}"}}')

    def logged(self) -> str:
        return (self.folder / "log").read_text(errors="replace")

    def stop_job(self) -> None:
        if self.job:
            self.job.kill()
            self.job.wait()
            self.job = None

    def restart_job(self, *flags: str | Path, cores: int | None = None) -> float:
        """Kills any job, starts one, and gives the seconds until it publishes."""
        self.stop_job()
        start = time.perf_counter()
        run = self.command("run", "--http", str(self.http_port), *flags)
        self.job = self.start(on_cores(cores, run) if cores else run)
        self.wait("the job to be ready", lambda: self.metric("ready") == 1)
        return time.perf_counter() - start

    def throughput(self, topic: str, count: int, *arguments: str | Path) -> float:
        """Records a second, from the start of `publish` until the job has applied the last."""
        goal, start = self.applied(topic) + count, time.perf_counter()
        output_of(self.command("publish", *arguments))
        self.wait(f"{count} {topic}", lambda: self.applied(topic) >= goal)
        return count / (time.perf_counter() - start)

    def pipe(self, *arguments: str) -> IO[bytes]:
        """The standard input of a new `publish`."""
        stdin = self.start(self.command("publish", *arguments, "-"), stdin=subprocess.PIPE).stdin
        assert stdin
        return stdin


def warts_records(files: Iterable[Path]) -> Iterator[bytes]:
    for file in files:
        with gzip.open(file) if file.suffix == ".gz" else file.open("rb") as source:
            while header := source.read(WARTS_HEADER_BYTES):
                yield header + source.read(int.from_bytes(header[4:], "big"))


def updates(origins: list[tuple[str, int]], when: int) -> Iterator[bytes]:
    """Endless `bgpdump -m` lines: ten peers announce each prefix in turn, and then withdraw it."""
    for action, peer in itertools.cycle(itertools.product("AW", range(1, 11))):
        for prefix, origin in origins:
            path = f"|{origin}|IGP" if action == "A" else ""
            yield f"BGP4MP|{when}|{action}|192.0.2.{peer}|{origin}|{prefix}{path}\n".encode()


def pace(records: Iterator[bytes], rate: int, pipe: IO[bytes], stop: threading.Event) -> None:
    sent, start = 0, time.perf_counter()
    with suppress(BrokenPipeError):
        while not stop.wait(0.01):
            due = int((time.perf_counter() - start) * rate) - sent
            pipe.write(b"".join(itertools.islice(records, due)))
            sent += due


def marker(model: dict[str, Any], prefix: str) -> tuple[str, bytes]:
    """A trace that leaves the VP's first router for new addresses in `prefix`, and the far address of its link."""
    far, beyond, target = (prefix.replace(".0/24", f".{host}") for host in (201, 205, 209))
    path = [model["hops"][0]["addr"], far, beyond]
    hops = [{"addr": addr, "probe_ttl": ttl, "icmp_type": 11} for ttl, addr in enumerate(path, model["hops"][0]["ttl"])]
    trace = {"type": "trace", "monitor": model["vp"], "src": model["src"], "dst": target, "hops": hops}
    return far, json.dumps(trace | {"start": {"sec": int(model["time"])}}).encode() + b"\n"


def latencies(stack: Stack, markers: list[tuple[str, bytes]]) -> list[float]:
    """Seconds from writing each marker to `publish` until `watch` prints its link."""
    changes = stack.start(stack.command("watch", "--format", "jsonl"), stdout=subprocess.PIPE).stdout
    assert changes
    arrived: dict[str, float] = {}

    def listen() -> None:
        with open(changes.fileno(), closefd=False) as lines:
            for line in lines:
                arrived.setdefault(json.loads(line)["far_addr"], time.perf_counter())

    threading.Thread(target=listen, daemon=True).start()
    pipe, waiting = stack.pipe(), iter(markers)
    # Markers go unmeasured until one comes back, which shows that both ends are connected.
    for far, trace in waiting:
        pipe.write(trace)
        deadline = time.monotonic() + 2
        stack.wait("a marker", lambda: far in arrived or time.monotonic() > deadline)  # noqa: B023
        if far in arrived:
            break
    sent = {}
    for far, trace in waiting:
        sent[far] = time.perf_counter()
        pipe.write(trace)
        time.sleep(1 / MARKERS_A_SECOND)
    if not sent:
        raise BenchmarkError("no marker trace made a link")
    stack.wait("the markers' links", lambda: sent.keys() <= arrived.keys())
    return sorted(arrived[far] - start for far, start in sent.items())


def rows(workload: Workload, released: Path | None, cache: Path, load: Load) -> Iterator[Row]:
    ours = list(timings(workload, cache, load))
    if not released:
        yield from (Row(timing.what, timing.text) for timing in ours)
        return
    for new, old in zip(ours, timings(replace(workload, binary=released), cache, load), strict=True):
        yield Row(new.what, new.text, f"released: {old.text}", f"{old.seconds / new.seconds:.2f}x as fast")


def timings(workload: Workload, cache: Path, load: Load) -> Iterator[Timing]:
    model = next(trace for trace in workload.records(workload.traces()[0], "trace") if trace["hops"][0]["ttl"] == 1)
    network = next(row["asns"] for row in workload.rows("--vps", "vp") if row["name"] == model["vp"])
    origins = [(row["prefix"], row["origins"][0]) for row in workload.rows("--prefixes", "prefix")]
    outside = {asn: prefix for prefix, asn in origins if prefix.endswith(".0/24") and asn not in network}
    markers = [marker(model, prefix) for prefix in itertools.islice(outside.values(), load.markers)]
    feed = updates(origins, int(model["time"]))

    with tempfile.TemporaryDirectory(dir=cache) as scratch, ExitStack() as cleanup:
        say("starting Kafka")
        stack = Stack(workload.binary, Path(scratch), cleanup)
        output_of(stack.command("publish", *workload.table_flags()))
        stack.restart_job()

        say("traces through Kafka")
        rate = stack.throughput("traces", load.traces, *workload.traces())
        yield Timing(f"Kafka, {workload.label}", f"{rate:,.0f} traces a second", 1 / rate)
        restart = stack.restart_job()
        yield Timing(f"restart, {workload.label} live", f"publishing after {restart:.1f} s", restart)

        say("BGP updates through Kafka")
        update_file = Path(scratch) / "updates"
        update_file.write_bytes(b"".join(itertools.islice(feed, load.updates)))
        rate = stack.throughput("routes", load.updates, "--updates", update_file)
        yield Timing(f"Kafka, {load.updates:,} BGP updates", f"{rate:,.0f} updates a second", 1 / rate)

        say("latency under load")
        stop = threading.Event()
        cleanup.callback(stop.set)
        traces = warts_records(itertools.cycle(workload.traces()))
        before = {topic: stack.applied(topic) for topic in ("traces", "routes")}
        for stream in (traces, load.trace_rate, stack.pipe()), (feed, load.update_rate, stack.pipe("--updates")):
            threading.Thread(target=pace, args=(*stream, stop), daemon=True).start()
        stack.wait("the background load", lambda: all(stack.applied(topic) > count for topic, count in before.items()))
        before, start = {topic: stack.applied(topic) for topic in before}, time.perf_counter()
        seconds = latencies(stack, markers)
        carried = [(stack.applied(topic) - count) / (time.perf_counter() - start) for topic, count in before.items()]
        median, p99 = (seconds[min(int(len(seconds) * share), len(seconds) - 1)] * 1000 for share in (0.5, 0.99))
        yield Timing(
            "publish to subscriber",
            f"median {median:,.0f} ms, p99 {p99:,.0f} ms, of {len(seconds)}, "
            f"under {carried[0]:,.0f} traces and {carried[1]:,.0f} updates a second",
            median / 1000,
        )
