"""Checks and times the dominance tests against NumPy and PySDTest."""

import math
import shutil
import sys
import time
import timeit
from collections.abc import Callable

import numpy as np
import pysdtest
from dominance_numpy import Floats, draw, six_tests
from program import Program

SIX = "dominance-tables1-2"
GRID, RESAMPLES = 100, 1000
UNCONDITIONAL = f"""
replications = 1
[dgp]
kind = "table"
observations = 250
columns = {{ y1 = "lognormal(0.85, sqrt(0.6))", y2 = "lognormal(0.85, sqrt(0.6))" }}
[method.KS]
kind = "mcmi"
moments = "dominance"
outcomes = ["y1", "y2"]
statistic = "ks"
function = "S4"
critical_value = "plug-in"
tau_spacing = "even"
tau_points = {GRID}
resamples = {RESAMPLES}
"""


def our_seconds(program: Program, study: str, rows: int, replications: int, *flags: str) -> float:
    """The CPU time of one more replication, from drawing its data to storing its results."""

    def once(count: int) -> float:
        shutil.rmtree(program.work / "run", ignore_errors=True)
        size = ["--set", f"dgp.observations={rows}"]
        return program.run("run", study, "--threads", 1, "--reps", count, *size, "--out", "run", *flags).cpu_seconds

    short, long = (min(once(count) for _ in range(3)) for count in [1, 1 + replications])
    return (long - short) / replications


def our_tests(program: Program, study: str, data: tuple[Floats, ...], *flags: str) -> dict[str, tuple[float, float]]:
    np.savetxt(program.work / "data.csv", np.column_stack(data), delimiter=",", header="x,y1,y2", comments="")
    program.run("estimate", study, "--data", "data.csv", "--out", "fit", *flags)
    return {
        row["method"]: (float(row["statistic"]), float(row["critical"])) for row in program.read("fit/estimates.csv")
    }


def best(work: Callable[[], object], number: int, repeat: int) -> float:
    return min(timeit.repeat(work, timer=time.process_time, number=number, repeat=repeat)) / number


def report(name: str, theirs: float, ours: float) -> None:
    print(f"{name}: {1e3 * theirs:.1f} ms against our {1e3 * ours:.3f} ms, a ratio of {theirs / ours:.1f}")


def agree(name: str, ours: float, theirs: float, tolerance: float) -> None:
    if not math.isclose(ours, theirs, rel_tol=tolerance):
        sys.exit(f"{name} differs: ours is {ours}, theirs {theirs}")


def against_numpy(program: Program) -> None:
    rng = np.random.default_rng(1)
    data = draw(250, rng)
    repeated = [six_tests(*data, rng) for _ in range(20)]
    for name, (statistic, critical) in our_tests(program, SIX, data, "--set", "model.resamples=20000").items():
        agree(f"the {name} statistic", statistic, repeated[0][name][0], 1e-5)
        # The draws differ, so this holds only up to the noise of 20,000 resamples on each side.
        agree(f"the {name} critical value", critical, float(np.mean([each[name][1] for each in repeated])), 0.05)
    base = ["--set", "design=A", "--set", "case=base"]
    turns = [
        (best(lambda: six_tests(*draw(250, rng), rng), 20, 3), our_seconds(program, SIX, 250, 500, *base))
        for _ in range(3)
    ]
    theirs, ours = map(min, zip(*turns, strict=True))
    report("NumPy, six tests, n = 250", theirs, ours)
    times = {250: ours} | {rows: our_seconds(program, SIX, rows, 125_000 // rows, *base) for rows in [2500, 25_000]}
    for rows in list(times)[1:]:
        print(f"n = {rows}: {1e3 * times[rows]:.1f} ms, {times[rows] / times[rows // 10]:.1f} times n = {rows // 10}")


def against_pysdtest(program: Program) -> None:
    study, rows = "unconditional.toml", 250
    (program.work / study).write_text(UNCONDITIONAL)
    data = draw(rows, np.random.default_rng(2))
    peer = pysdtest.test_sd(data[1], data[2], GRID, 1, "paired_bootstrap", nboot=RESAMPLES, quiet=True)
    seconds = best(peer.testing, 1, 2)
    # Ours is n·max(F₁ - F₂)², and theirs √(n/2)·max(F₁ - F₂).
    statistic, critical = (math.sqrt(value / 2) for value in our_tests(program, study, data)["KS"])
    agree("the unconditional statistic", statistic, peer.result["test_stat"], 1e-12)
    agree("the unconditional critical value", critical, peer.result["critical_val"], 0.1)
    report(f"PySDTest, n = {rows}", seconds, our_seconds(program, study, rows, 1000))
