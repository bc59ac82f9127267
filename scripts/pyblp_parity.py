"""Checks simetrics against PyBLP, and times both on one thread in the same run.

    python3 scripts/pyblp_parity.py [--simetrics PATH] [--no-timing]

Without PyBLP at hand it installs it in a throwaway environment. It exits with 1 if an answer differs.
"""

import argparse
import csv
import importlib.util
import os
import subprocess
import sys
import tempfile
import time
import venv
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
TOLERANCE = 1e-6
START = 0.6

NEVO = """
[model]
instruments = ["demand_instruments*"]

[method.logit]
kind = "gmm"
linear = ["prices"]
absorb = ["product_ids"]

[method.two-step]
kind = "gmm"
linear = ["1", "prices", "sugar"]
steps = 2
cluster = "market_ids"

[method.two-way]
kind = "gmm"
linear = ["prices"]
absorb = ["product_ids", "city_ids"]
errors = "classical"

[method.nested]
kind = "gmm"
linear = ["1", "prices"]
nests = "mushy"
instruments = ["demand_instruments*", "count(1, 2 * (100 * city_ids + quarter) + mushy)"]
"""

Answers = dict[str, float]


def rerun_with_pyblp() -> int:
    with tempfile.TemporaryDirectory() as directory:
        venv.create(directory, with_pip=True)
        python = str(Path(directory) / ("Scripts" if os.name == "nt" else "bin") / "python")
        subprocess.run([python, "-m", "pip", "install", "--quiet", "pyblp==1.3.0", "pandas"], check=True)
        return subprocess.run([python, __file__, *sys.argv[1:]]).returncode


def our_answers(directory: Path, method: str) -> Answers:
    answers: Answers = {}
    with open(directory / "estimates.csv", newline="") as file:
        for row in (row for row in csv.DictReader(file) if row["method"] == method):
            answers[row["parameter"]] = float(row["estimate"])
            answers.update({f"se of {row['parameter']}": float(row["se"])} if row["se"] else {})
            answers.update({"objective": float(row["objective"])} if row["objective"] else {})
    return answers


def their_answers(results: Any, linear: list[str]) -> Answers:
    names = [f"beta.{name}" for name in linear]
    values, errors = list(results.beta.flat), list(results.beta_se.flat)
    for name, value, error in [("sigma.x", results.sigma, results.sigma_se), ("rho", results.rho, results.rho_se)]:
        if value.size:
            names, values, errors = [*names, name], [*values, value.item()], [*errors, error.item()]
    answers = dict(zip(names + [f"se of {name}" for name in names], map(float, values + errors), strict=True))
    if "prices" in linear:
        answers["elasticity.mean"] = float(results.extract_diagonals(results.compute_elasticities()).mean())
    return {**answers, "objective": float(results.objective.item())}


def agree(problem: str, ours: Answers, theirs: Answers) -> bool:
    gaps = {name: abs(ours[name] - value) / max(1.0, abs(value)) for name, value in theirs.items()}
    worst = max(gaps, key=lambda name: gaps[name])
    passed = all(gap <= TOLERANCE for gap in gaps.values())
    print(f"{problem:22} {len(gaps)} figures, largest gap {gaps[worst]:.1e} ({worst})  {'ok' if passed else 'DIFFERS'}")
    return passed


def check_nevo(simetrics: Callable[..., None], work: Path) -> bool:
    import pandas as pd
    import pyblp

    (work / "nevo.toml").write_text(NEVO)
    simetrics("estimate", "nevo.toml", "--data", pyblp.data.NEVO_PRODUCTS_LOCATION, "--out", "nevo")
    data = pd.read_csv(pyblp.data.NEVO_PRODUCTS_LOCATION)
    sizes = data.groupby(["market_ids", "mushy"])["shares"].transform("size")
    nested = data.assign(nesting_ids=data["mushy"], demand_instruments20=sizes)
    exact = pyblp.Optimization("l-bfgs-b", {"gtol": 1e-10, "ftol": 0})
    problems: dict[str, tuple[str, str | None, Any, dict[str, Any]]] = {
        "logit": ("0 + prices", "C(product_ids)", data, {"method": "1s"}),
        "two-step": (
            "1 + prices + sugar",
            None,
            data.assign(clustering_ids=data["market_ids"]),
            {"W_type": "clustered", "se_type": "clustered"},
        ),
        "two-way": ("0 + prices", "C(product_ids) + C(city_ids)", data, {"method": "1s", "se_type": "unadjusted"}),
        "nested": ("1 + prices", None, nested, {"method": "1s", "rho": 0.5, "optimization": exact}),
    }
    passed = True
    for method, (formula, absorb, products, options) in problems.items():
        results = pyblp.Problem(pyblp.Formulation(formula, absorb=absorb), products).solve(**options)
        linear = [term for term in formula.split(" + ") if term != "0"]
        passed &= agree(f"Nevo, {method}", our_answers(work / "nevo", method), their_answers(results, linear))
    return passed


def laplace_problem(path: Path) -> Any:
    import numpy as np
    import pandas as pd
    import pyblp
    from scipy.stats import norm

    data = pd.read_csv(path)
    products = data.groupby("market_ids")["shares"].transform("size")
    data["shares"] = (data["market_size"] * data["shares"] + 1) / (data["market_size"] + products + 1)
    data["demand_instruments0"], data["demand_instruments1"] = data["x"] ** 2 - 1, data["x"] ** 3 - 3 * data["x"]
    # PyBLP wants a column of prices. As its own instrument, x stays exogenous under that name.
    data["prices"] = data["demand_instruments2"] = data["x"]
    markets, nodes = data["market_ids"].unique(), norm.ppf((np.arange(1000) + 0.5) / 1000)
    agents = {"market_ids": np.repeat(markets, 1000), "weights": 1e-3, "nodes0": np.tile(nodes, len(markets))}
    formulations = pyblp.Formulation("1 + prices"), pyblp.Formulation("0 + prices")
    return pyblp.Problem(formulations, data, None, pd.DataFrame(agents))


def check_laplace(simetrics: Callable[..., None], work: Path, timing: bool) -> bool:
    import pyblp

    design = ["zeros-table3", "--set", "dgp.markets=100", "--set", "constants.intercept=-9"]
    simetrics("simulate", *design, "--rep", "1", "--out", "data.csv")
    estimate = ["estimate", *design, "--data", "data.csv", "--method", "LS", "--threads", "1", "--out", "ls"]
    ours = min(seconds(lambda: simetrics(*estimate, "--set", f"model.start.sigma.x={START}"))[0] for _ in range(20))
    problem = laplace_problem(work / "data.csv")
    loops = {
        "lm": pyblp.Iteration("lm", compute_jacobian=True),
        "hybr": pyblp.Iteration("hybr", compute_jacobian=True),
        "squarem": pyblp.Iteration("squarem", {"atol": 1e-12}),
    }
    settings = [("lm", "linear"), ("hybr", "linear"), ("squarem", "linear"), ("squarem", "nonlinear")]
    common = {
        "sigma": START,
        "sigma_bounds": (0, 3),
        "method": "1s",
        "delta_behavior": "last",
        "check_optimality": "gradient",
    }
    passed, best = True, float("inf")
    for loop, form in settings if timing else settings[:1]:

        def solve(loop: str = loop, form: str = form) -> Any:
            search = pyblp.Optimization("l-bfgs-b", {"gtol": 1e-5})
            return problem.solve(**common, iteration=loops[loop], fp_type=form, optimization=search)

        theirs, results = min((seconds(solve) for _ in range(2 if timing else 1)), key=lambda timed: timed[0])
        passed &= agree(f"LS, {loop} {form}", our_answers(work / "ls", "LS"), their_answers(results, ["1", "x"]))
        best = min(best, theirs)
        if timing:
            print(f"{'':22} PyBLP's solve(): {theirs:.2f} s")
    if timing:
        print(f"simetrics, the whole command: {1000 * ours:.1f} ms, {best / ours:.0f} times faster than PyBLP's best")
    return passed


def seconds(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def main() -> int:
    parser = argparse.ArgumentParser(description="Checks simetrics against PyBLP, and times both.")
    parser.add_argument("--simetrics", type=Path, help="the program to check [default: a release build]")
    parser.add_argument("--no-timing", action="store_true", help="only compare the answers")
    arguments = parser.parse_args()
    if not all(importlib.util.find_spec(package) for package in ("pyblp", "pandas")):
        return rerun_with_pyblp()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    if arguments.simetrics is None:
        subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=ROOT, check=True)
    program = (arguments.simetrics or ROOT / "target" / "release" / "simetrics").resolve()

    import pyblp

    pyblp.options.verbose = False
    with tempfile.TemporaryDirectory() as directory:
        work = Path(directory)

        def simetrics(*words: str) -> None:
            done = subprocess.run([program, *words], cwd=work, capture_output=True, text=True)
            if done.returncode != 0:
                sys.exit(done.stderr)

        results = [check_nevo(simetrics, work), check_laplace(simetrics, work, not arguments.no_timing)]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
