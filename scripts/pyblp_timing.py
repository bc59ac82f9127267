"""Times one estimation against the fastest of several settings of PyBLP that gives the same answer."""

import sys
import time
from typing import Any

import numpy as np
import pyblp
import pyblp_supply
from program import Program
from pyblp_problems import (
    LS_ESTIMATE,
    LS_OPTIONS,
    NEVO_DATA,
    NEVO_START,
    NEWTON,
    RANDOM,
    laplace_shares,
    largest_gap,
    nevo_products,
    nevo_random,
    our_answers,
    their_answers,
)

SAME = 1e-4
SQUAREM = pyblp.Iteration("squarem", {"atol": 1e-12})
LOOPS = {
    "lm": {"iteration": NEWTON, "fp_type": "linear"},
    "hybr": {"iteration": pyblp.Iteration("hybr", compute_jacobian=True), "fp_type": "linear"},
    "squarem": {"iteration": SQUAREM, "fp_type": "linear"},
    "squarem on exp(delta)": {"iteration": SQUAREM, "fp_type": "nonlinear"},
}
# PyBLP's solve() then does what ours does: no Hessian, and each inversion starts from the last.
COMMON = {"method": "1s", "delta_behavior": "last", "check_optimality": "gradient"}


def compare(
    program: Program, words: list[str], problem: Any, terms: tuple[list[str], list[str]], settings: dict[str, Any]
) -> None:
    ours = our_answers(program, *words)
    whole: list[float] = []
    alone: list[float] = []

    def timed(name: str) -> float:
        start = time.perf_counter()
        results = problem.solve(**COMMON, **settings[name])
        seconds = time.perf_counter() - start
        # The two take turns, so that a slow spell of the machine falls on both.
        for _ in range(10):
            whole.append(program.run("estimate", *words, "--threads", 1, "--out", "fit").seconds)
            alone.append(float(program.read("fit/timings.csv")[0]["seconds"]))
        gap, _ = largest_gap(ours, their_answers(results, *terms, elasticities=False))
        print(f"  PyBLP, {name}: {seconds:.2f} s, largest relative gap {gap:.0e}", flush=True)
        return seconds if gap <= SAME else float("inf")

    best, fastest = min((timed(name), name) for name in settings)
    best = min(best, timed(fastest))
    if best == float("inf"):
        sys.exit("no setting of PyBLP gave our answer")
    for what, seconds in [("the estimation", min(alone)), ("the whole command, files and all", min(whole))]:
        print(f"  simetrics, {what}: {1e3 * seconds:.1f} ms, {best / seconds:.0f} times as fast as {best:.2f} s")


def demand_and_supply(program: Program) -> None:
    print("Demand and supply, 50 markets of 20 products")
    rule = "{ rule = 'product', size = 5 }"
    data = pyblp_supply.simulate(program, {"markets": 50, "products": 20, "integration": rule})
    start = "{ 'sigma.x1' = 0.5, 'sigma.x2' = 0.5, 'sigma.prices' = 0.2, 'beta.prices' = -1.5 }"
    values: dict[str, object] = {"integration": rule, "start": start, "elasticities": "false"}
    words = [*pyblp_supply.ESTIMATE, *pyblp_supply.flags("method.M", values)]
    common = {"sigma": np.diag([0.5, 0.5, 0.2]), "beta": [None, None, None, -1.5]}
    settings = {
        f"{search}, {name}": common | loop | {"optimization": pyblp.Optimization(search, {"gtol": 1e-3})}
        for search in ("l-bfgs-b", "bfgs")
        for name, loop in LOOPS.items()
    }
    problem = pyblp_supply.problem(data, pyblp.Integration("product", 5))
    compare(program, words, problem, (pyblp_supply.LINEAR, pyblp_supply.RANDOM), settings)


def against_pyblp(program: Program) -> None:
    print("The LS problem of zeros-table3, T = 100")
    settings = {name: LS_OPTIONS | loop for name, loop in LOOPS.items()}
    compare(program, LS_ESTIMATE, laplace_shares(program), (["1", "x"], ["x"]), settings)
    print("Nevo's random coefficients")
    search = NEVO_START | {"optimization": pyblp.Optimization("bfgs", {"gtol": 1e-3})}
    settings = {name: search | loop for name, loop in LOOPS.items()}
    words = ["nevo-random", *NEVO_DATA, "--set", "method.Random.elasticities=false"]
    compare(program, words, nevo_random(nevo_products()), (["prices"], RANDOM), settings)
    demand_and_supply(program)
