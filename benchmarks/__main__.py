"""Runs the benchmarks that are named, or else all of them, each in a process of its own."""

import argparse
import os
import platform
import subprocess
import sys

QUICK_FIRST = [
    "simulator",
    "scale",
    "reading",
    "pages",
    "learning",
    "planners",
    "daemon_footprint",
    "emhass",
    "results",
]

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(QUICK_FIRST))
names = parser.parse_args().names or QUICK_FIRST
if unknown := sorted(set(names) - set(QUICK_FIRST)):
    parser.error(f"no benchmark is called {unknown[0]}. Choose from {', '.join(QUICK_FIRST)}.")

print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
failed = []
for name in names:
    print(f"\n== {name}", flush=True)
    if subprocess.call([sys.executable, "-c", f"from benchmarks.{name} import main; main()"]):
        failed.append(name)
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
