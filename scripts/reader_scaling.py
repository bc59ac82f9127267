"""Prints the CPU time and peak memory of reading CSV files of growing size. Linux only.

Usage: python3 scripts/reader_scaling.py target/release/simetrics
"""

import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

ROWS = (250_000, 500_000, 1_000_000, 2_000_000)

# The whole file is read and typed, but so few rows are kept that the estimate costs nothing.
STUDY = """
data.keep = "market_ids < 10"
model.linear = ["1", "x"]
method.Logit.kind = "gmm"
"""


def write_rows(path: Path, rows: int) -> None:
    draw = random.Random(1).random
    with path.open("w") as file:
        file.write("market_ids,product_ids,brand,shares,prices,x,z,market_size\n")
        for row in range(rows):
            ids = f"{row // 50},{row % 50:05},brand {row % 7}"
            file.write(f"{ids},{0.001 + draw() / 100},{1 + draw():.2f},{draw()},{draw()},10000\n")


def main() -> None:
    program = Path(sys.argv[1]).resolve()
    print("| rows | file, MB | CPU, s | peak memory, MB |\n|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        (directory / "study.toml").write_text(STUDY)
        for rows in ROWS:
            write_rows(directory / "data.csv", rows)
            command = [str(program), "estimate", "study.toml", "--data", "data.csv", "--out", "out"]
            process = subprocess.Popen(command, cwd=directory, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            _, status, usage = os.wait4(process.pid, 0)
            if status != 0:
                sys.exit(f"{' '.join(command)} failed")
            size, seconds = (directory / "data.csv").stat().st_size / 1e6, usage.ru_utime + usage.ru_stime
            print(f"| {rows:,} | {size:.0f} | {seconds:.2f} | {usage.ru_maxrss * 1024 / 1e6:.0f} |")


if __name__ == "__main__":
    main()
