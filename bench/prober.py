"""The prober against scamper, in a lab of Linux routers. Every packet stays inside the lab's namespaces."""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from ipaddress import IPv4Network
from itertools import islice
from pathlib import Path

from .measure import BenchmarkError, Command, Row, output_of, require_success, say
from .peers import install_system_tools

# The most that each accepts.
OUR_RATE, SCAMPER_RATE = 100_000, 10_000
BLOCK_LENGTH = 28
SAMPLE_SECONDS = 0.1


@dataclass(frozen=True)
class Effort:
    probes: int
    busiest_second: float
    cpu_seconds: float

    def microseconds_a_probe(self) -> float:
        return 1e6 * self.cpu_seconds / self.probes

    def __str__(self) -> str:
        return f"{self.busiest_second:,.0f} a second, {self.microseconds_a_probe():.1f} µs of CPU each"


@dataclass(frozen=True)
class Lab:
    folder: Path
    prefix: str

    def script(self, name: str) -> None:
        output_of(["env", f"LAB={self.prefix}", "sh", self.folder / name])

    def on_vp(self, command: Command) -> Command:
        return ["ip", "netns", "exec", f"{self.prefix}-vp0", *command]

    def effort(self, command: Command) -> Effort:
        """Packets are counted on the VP's interface, and the CPU includes the kernel's work on them."""
        usage, samples = self.folder / "usage", []
        timed = self.on_vp(["time", "--format=%U %S", f"--output={usage}", *command])
        before = self.packets_sent()
        with tempfile.TemporaryFile("w+") as log, subprocess.Popen(timed, stdout=log, stderr=log) as process:
            while process.poll() is None:
                samples.append((self.packets_sent(), time.monotonic()))
                time.sleep(SAMPLE_SECONDS)
            log.seek(0)
            require_success(timed, process.returncode, log.read())
        spans = zip(samples, samples[round(1 / SAMPLE_SECONDS) :], strict=False)
        rates = [(last - first) / (end - start) for (first, start), (last, end) in spans]
        if not rates:
            raise BenchmarkError(f"{command[0]} ended within a second; give more --probe-targets")
        return Effort(self.packets_sent() - before, max(rates), sum(map(float, usage.read_text().split())))

    def packets_sent(self) -> int:
        return int(output_of(self.on_vp(["cat", "/sys/class/net/eth0/statistics/tx_packets"])))


@contextmanager
def lab_of(binary: Path, cache: Path) -> Iterator[Lab]:
    with tempfile.TemporaryDirectory(dir=cache) as scratch:
        lab = Lab(Path(scratch), f"bench{os.getpid()}")
        output_of([binary, "simulate", "--output", lab.folder, "--lab", "--ideal", "--uncompressed"])
        try:
            lab.script("up.sh")
            yield lab
        finally:
            lab.script("down.sh")


def fine_table(lab: Lab, targets: int) -> Path:
    """The lab's prefixes cut small, each with an origin of its own, so that no stop set shortens a trace."""
    home = (lab.folder / "vps.tsv").read_text().split()[1]
    rows = [line.split() for line in (lab.folder / "pfx2as.txt").read_text().splitlines()]
    prefixes = [IPv4Network(f"{network}/{length}") for network, length, origin in rows if origin != home]
    share = -(-targets // len(prefixes))
    blocks = {block for prefix in prefixes for block in islice(prefix.subnets(new_prefix=BLOCK_LENGTH), share)}
    table = lab.folder / "blocks.txt"
    table.write_text("".join(f"{block} {origin}\n" for origin, block in enumerate(sorted(blocks), start=1_000_000)))
    return table


def rows(binary: Path, cache: Path, targets: int) -> Iterator[Row]:
    if os.geteuid() != 0:
        raise BenchmarkError("the lab needs root")
    install_system_tools({"ip": "iproute2", "nft": "nftables"})
    with lab_of(binary, cache) as lab:
        folder = lab.folder
        tables = [f"--prefixes={fine_table(lab, targets)}", f"--vps={folder}/vps.tsv", f"--allow={folder}/allow.txt"]
        probe: Command = [binary, "probe", "--name=vp0", "--no-aliases", f"--rate={OUR_RATE}", *tables]
        addresses = [line.split()[0] for line in output_of(lab.on_vp([*probe, "--dry-run"])).splitlines()]
        (folder / "targets").write_text("".join(f"{address}\n" for address in addresses))

        say(f"bdrflow probe and scamper, to {len(addresses):,} addresses in the lab")
        ours = lab.effort([*probe, f"--output={folder}/ours.warts"])
        scamper: Command = ["scamper", "-p", str(SCAMPER_RATE), "-c", "trace -P icmp-paris -q 2 -w 1", "-O", "warts"]
        theirs = lab.effort([*scamper, "-o", folder / "theirs.warts", "-f", folder / "targets"])
    rate, cpu = ours.busiest_second / theirs.busiest_second, ours.microseconds_a_probe() / theirs.microseconds_a_probe()
    what = f"prober, {len(addresses):,} traces of {ours.probes:,} probes in the lab"
    yield Row(what, str(ours), f"scamper: {theirs}", f"{rate:.1f}x the rate, {cpu:.2f}x the CPU a probe")
