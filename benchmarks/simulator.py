"""How long whole runs take, and how that grows. Each is a process of its own. Linux only."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

_EMS_SIM = str(Path(sys.executable).with_name("ems-sim"))
# The same command, with the time in the kernels, and in whole bids, counted on each thread's clock.
_COUNTING = """
import atexit, time
from ems_daemon.planning.bidder import Bidder
from sim_devices import engine
in_kernels, in_bids, compiled = [], [], engine.compiled
def counted(function, spent):
    def run(*arguments, **scratch):
        began = time.thread_time()
        result = function(*arguments, **scratch)
        spent.append(time.thread_time() - began)
        return result
    return run
def warm(kernel):  # a kernel's first call loads it from the cache, which is not its work
    return counted(compiled(kernel), in_kernels if compiled(kernel).signatures else [])
engine.compiled = warm
Bidder.bid, Bidder.schedule = counted(Bidder.bid, in_bids), counted(Bidder.schedule, in_bids)
atexit.register(lambda: print(sum(in_kernels), sum(in_bids)))
from sim_devices.cli import main
main()
"""


class Cost(NamedTuple):
    seconds: float
    cpu_s: float
    peak_mib: float
    said: str
    ledger_mb: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.cpu_s:.1f} s of CPU, {self.peak_mib:.0f} MiB"


def cost_of(*command: str) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        process = subprocess.Popen(
            command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        )
        said = process.stdout.read()
        _, status, used = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        if status:
            raise SystemExit(f"{command} failed")
        if (summary := Path(folder, "out/summary.json")).exists():
            said += f" {json.loads(summary.read_text())['mean_rounds']:.1f}"
        ledger_mb = sum(each.stat().st_size for each in Path(folder).glob("out/*.sqlite")) / 1e6
    return Cost(seconds, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024, said, ledger_mb)


def main() -> None:
    tiny = (_EMS_SIM, "run", "--homes", "20", "--days", "0.02", "--daemons", "0")
    with tempfile.TemporaryDirectory() as empty:
        print("One slot of 20 homes, compiling:", cost_of("env", f"NUMBA_CACHE_DIR={empty}", *tiny))
    cost_of(*tiny)  # fills the real cache, if need be
    print("--help:", cost_of(_EMS_SIM, "--help"))
    print("One slot of 20 homes, kernels cached:", cost_of(*tiny))
    print("make demo:", cost_of(_EMS_SIM, "run", "--compare"))
    print("The paper's day:", cost_of(_EMS_SIM, "run", "--scenario", "paper"))
    small, large = (
        cost_of(sys.executable, "-c", _COUNTING, "run", "--daemons", "0", "--homes", homes)
        for homes in ("1000", "10000")
    )
    for name, cost in (("1000", small), ("10,000", large)):
        kernels_s, bids_s, rounds = map(float, cost.said.split()[-3:])
        print(
            f"A day of {name} homes, {rounds} rounds a slot: {cost}; "
            f"{cost.cpu_s / kernels_s:.2f} times the kernels' {kernels_s:.1f} s, "
            f"{cost.cpu_s / bids_s:.2f} times the whole bids' {bids_s:.1f} s; "
            f"a ledger of {cost.ledger_mb:.1f} MB"
        )
    print(
        f"Ten times the homes: {large.seconds / small.seconds:.1f} times the time, "
        f"{large.cpu_s / small.cpu_s:.1f} the CPU, {large.peak_mib / small.peak_mib:.1f} the memory"
    )
