"""An external DGP: a GARCH(1, 1) series with mean 1 and variance 1. It needs only Python."""

import csv
import random
import sys
from pathlib import Path

BURN_IN = 100

for line in sys.stdin:
    request = Path(line.rstrip("\n"))
    with open(request / "options.csv", newline="") as file:
        options = {row["name"]: row["value"] for row in csv.DictReader(file)}
    rng = random.Random(int(options["seed"]))
    persistence = float(options["persistence"])

    variance = 1.0
    series = []
    for _ in range(BURN_IN + int(options["observations"])):
        shock = rng.gauss(0, variance**0.5)
        series.append(1 + shock)
        variance = 1 - persistence + persistence * (0.2 * shock**2 + 0.8 * variance)

    (request / "data.csv").write_text("y\n" + "".join(f"{value!r}\n" for value in series[BURN_IN:]))
    (request / "truth.csv").write_text("parameter,value\nbeta.1,1\n")
    print("done", request, flush=True)
