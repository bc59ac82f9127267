"""Measures how simetrics's time and memory scale, as ratios within one run. Needs a Unix system.

    python3 scripts/scaling.py [--simetrics PATH]

Run it on an otherwise idle machine. It takes about three minutes.
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


@dataclass
class Cost:
    seconds: float
    megabytes: float
    directory: Path

    def method_seconds(self, **levels: str) -> float:
        """The time of a run's methods in the scenarios that have the given levels."""
        with open(self.directory / "timings.csv", newline="") as file:
            rows = [row for row in csv.DictReader(file) if row["method"] != "data" and levels.items() <= row.items()]
        return sum(float(row["total_seconds"]) for row in rows)


class Bench:
    def __init__(self, program: Path, work: Path) -> None:
        self.program, self.work, self.runs = program, work, 0

    def cost(self, line: str) -> Cost:
        """Runs one command with a fresh --out."""
        self.runs += 1
        out, log = self.work / str(self.runs), self.work / "log"
        start = time.perf_counter()
        with open(log, "w") as file:
            process = subprocess.Popen([self.program, *line.split(), "--out", out], stdout=file, stderr=file)
            _, status, usage = os.wait4(process.pid, 0)
        if status != 0:
            sys.exit(log.read_text())
        unit = 1 if sys.platform == "darwin" else 1024
        return Cost(time.perf_counter() - start, usage.ru_maxrss * unit / 1e6, out)


def harness(bench: Bench) -> None:
    one, two = (bench.cost(f"run zeros-table3 --reps 30 --threads {threads}") for threads in (1, 2))
    print(f"two threads against one: {one.seconds / two.seconds:.2f} times as fast")
    ten = bench.cost("run zeros-table3 --reps 300 --threads 2")
    print(f"ten times the replications: {ten.seconds / two.seconds:.1f} times the time, {ten.megabytes:.0f} MB")


def resampling(bench: Bench) -> None:
    table4 = "run zeros-table4 --reps 10 --threads 1"
    full, point = bench.cost(table4), bench.cost(f"{table4} --set method.Bound.bootstrap=0")
    print(f"500 resamples, over Table 4: {full.method_seconds() / point.method_seconds():.1f} point estimates")
    for markets in ("25", "50", "100"):
        print(f"  at T = {markets}: {full.method_seconds(markets=markets) / point.method_seconds(markets=markets):.1f}")
    table3 = "run markets-table3 --reps 5 --threads 1"
    seven, single = bench.cost(table3), bench.cost(f"{table3} --set constants.kappa_c=0.5")
    print(f"seven values of kappa: {seven.method_seconds() / single.method_seconds():.1f} times one")


def scanner(bench: Bench) -> None:
    for markets in (850, 8500):
        data = bench.cost(f"simulate scanner-bound --rep 1 --set dgp.markets={markets}").directory
        line = f"estimate scanner-bound --data {data} --method Bound --threads 1 --set method.Bound.bootstrap=0"
        cost = bench.cost(line)
        print(f"bound on {118 * markets:,} rows, with reading: {cost.seconds:.2f} s, {cost.megabytes:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description="Measures how simetrics's time and memory scale.")
    parser.add_argument("--simetrics", type=Path, help="the program to measure [default: a release build]")
    program = parser.parse_args().simetrics
    if program is None:
        subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=ROOT, check=True)
    with tempfile.TemporaryDirectory() as directory:
        bench = Bench(program or ROOT / "target" / "release" / "simetrics", Path(directory))
        for measure in (harness, resampling, scanner):
            measure(bench)


if __name__ == "__main__":
    main()
