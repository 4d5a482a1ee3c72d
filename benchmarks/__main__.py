"""Runs the benchmarks that are named, or all of them, each in a process of its own."""

import subprocess
import sys

ALL = (
    "deployed",
    "decisions",
    "requests",
    "loading",
    "memory",
    "throughput",
    "store",
    "tenants",
    "review",
    "scaling",
    "lists",
    "models",
    "relations",
    "writes",
)

for name in sys.argv[1:] or ALL:
    if name not in ALL:
        sys.exit(f"there is no benchmark {name!r}: use {', '.join(ALL)}")
    print(f"\n== {name}", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
