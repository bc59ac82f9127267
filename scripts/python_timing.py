"""Times the installed Python package against a plain loop and PyBLP. It needs `pip install . pyblp` and Linux."""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import resource
import tempfile
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import simetrics

DGP = {"kind": "table", "observations": 200, "columns": {name: "normal(0, 1)" for name in "yxzuv"}}


def cpu_seconds() -> float:
    """Of this process and of all that have ended under it."""
    return sum(os.times()[:4])


def timed(work: Callable[[], object]) -> tuple[float, float]:
    """The seconds on the clock, and those of the CPUs."""
    clock, cpu = time.perf_counter(), cpu_seconds()
    work()
    return time.perf_counter() - clock, cpu_seconds() - cpu


def run(function: Callable[..., object], reps: int, threads: int) -> None:
    with tempfile.TemporaryDirectory() as out:
        study = {"dgp": DGP, "method": {"Mine": function}}
        assert simetrics.run(study, reps=reps, threads=threads, out=out, progress=False).failures.empty


def busy(data: pd.DataFrame) -> dict[str, float]:
    end = time.process_time() + 0.020
    while time.process_time() < end:
        pass
    return {"a": 0}


def against_loop() -> None:
    rng = np.random.default_rng(1)
    loop, _ = timed(lambda: [busy(pd.DataFrame(rng.normal(size=(200, 5)))) for _ in range(1000)])
    ours, cpu = timed(lambda: run(busy, 1000, 2))
    print(f"1000 fits of 20 ms: a loop {loop:.2f} s; two workers {ours:.2f} s ({cpu:.2f} s of CPU)")
    print(f"  {loop / ours:.2f} times as fast")


def overhead() -> None:
    start, _ = timed(lambda: run(lambda data: {"a": 0}, 1, 1))
    clock, cpu = timed(lambda: run(lambda data: {"a": 0}, 3000, 1))
    print(f"A function that does nothing, 200 rows by 5: {clock / 3:.2f} ms a fit ({cpu / 3:.2f} ms of CPU) over 3000")
    print(f"  with the start, which alone takes {start:.2f} s")


def against_pyblp() -> None:
    import pyblp
    import pyblp_problems as problems
    from pyblp_timing import COMMON, LOOPS, SAME

    products = problems.nevo_products()
    agents = pd.read_csv(pyblp.data.NEVO_AGENTS_LOCATION)

    def ours() -> Any:
        return simetrics.estimate("nevo-random", products, agents=agents, threads=1).estimates

    price = ours().set_index("parameter").loc["beta.prices", "estimate"]
    search = problems.NEVO_START | COMMON | {"optimization": pyblp.Optimization("bfgs", {"gtol": 1e-3})}
    for name, loop in {"its default inner loop": {}, **LOOPS}.items():

        def theirs(loop: Any = loop) -> None:
            assert abs(problems.nevo_random(products).solve(**search, **loop).beta.item() / price - 1) < SAME

        clock, cpu = timed(theirs)
        our_clock, our_cpu = (seconds / 20 for seconds in timed(lambda: [ours() for _ in range(20)]))
        print(f"Nevo, PyBLP with {name}: {clock:.2f} s; ours {1e3 * our_clock:.0f} ms", end="; ")
        print(f"{clock / our_clock:.0f} times as fast, and {cpu / our_cpu:.0f} times by CPU time", flush=True)


def million_rows() -> None:
    rng = np.random.default_rng(1)
    rows = 1_000_000
    data = pd.DataFrame({f"x{number}": rng.normal(size=rows) for number in range(8)})
    data["y"] = data["x0"] + rng.normal(size=rows)
    data["store"] = pd.Series(rng.integers(1000, size=rows)).astype(str).str.zfill(4)
    methods = {"ols": {"kind": "ols", "outcome": "y", "linear": ["1", "x*"]}, "a function": lambda data: {"a": 0}}
    for name, method in methods.items():
        clock, cpu = timed(lambda method=method: simetrics.estimate({"method": {"M": method}}, data))  # type: ignore[misc]
        print(f"A million rows by 10, {name}: {clock:.2f} s ({cpu:.2f} s of CPU)")
    own = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    child = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3
    print(f"  Peak memory: {own:.0f} MB in this process, and at most {child:.0f} MB in any other")


if __name__ == "__main__":
    parts = {"rows": million_rows, "overhead": overhead, "loop": against_loop, "pyblp": against_pyblp}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    chosen = parser.parse_args().only
    for part in [chosen] if chosen else parts:
        parts[part]()
