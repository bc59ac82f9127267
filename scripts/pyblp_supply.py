"""Checks against PyBLP of supply moments, correlated tastes, a rho for each nest and sparse grids."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyblp
from program import Program
from pyblp_problems import NEWTON, Answers, our_answers, their_answers

Check = tuple[str, Answers, Answers]

FAST = {"iteration": NEWTON, "fp_type": "linear", "delta_behavior": "last", "check_optimality": "gradient"}
LINEAR = ["1", "x1", "x2", "prices"]
COSTS = ["1", "x1", "x2", "w"]
SHARED = ["x1^2", "x2^2", "w^2", "x1 * x2", "x1 * w", "own_sum(x1)", "rival_sum(x1)", "rival_sum(x2)", "rival_sum(w)"]
SHARED += ["rival_distance(x1)", "rival_distance(x2)", "class == 1", "x1 * class"]
DESIGN = """
seed = 1

[dgp]
kind = "demand"
markets = 20
products = 10
beta = { 1 = 2, x1 = 1.5, x2 = 1, prices = -2 }
sigma = { x1 = 0.7, x2 = 0.7, prices = 0.3 }
integration = { rule = "product", size = 3 }
costs = "2 + 0.2 * x1 + 0.2 * x2 + w + omega"
joint_normal = { columns = ["xi", "omega"], covariance = [[0.01], [0.005, 0.01]] }

[dgp.columns]
firm_ids = "j % 3"
class = "j % 2"
x1 = "normal(0, 1)"
x2 = "normal(0, 1)"
w = "uniform(0, 0.5) + first(uniform(0, 1), t)"
"""
METHOD = f"""
[method.M]
kind = "gmm"
linear = {LINEAR}
random = ["x1", "x2", "prices"]
instruments = ["w", "z*"]
cost_terms = {COSTS}
cost_instruments = ["z*"]
integration = {{ rule = "product", size = 3 }}
effects_correction = false
"""
RANDOM = ["x1", "x2", "prices"]
ESTIMATE = ["supply.toml", "--data", "supply.csv"]


def flags(section: str, values: dict[str, object]) -> list[str]:
    return [word for key, value in values.items() for word in ("--set", f"{section}.{key}={value}")]


def simulate(program: Program, design: dict[str, object]) -> Any:
    """Writes the files of ESTIMATE, and returns the data under PyBLP's names."""
    columns = "".join(f'z{k} = "{formula}"\n' for k, formula in enumerate(SHARED))
    (program.work / "supply.toml").write_text(DESIGN + columns + METHOD)
    program.run("simulate", "supply.toml", *flags("dgp", design), "--rep", 1, "--out", "supply.csv")
    data = pd.read_csv(program.work / "supply.csv")
    shared = [data[f"z{k}"] for k in range(len(SHARED))]
    demand = {f"demand_instruments{k}": values for k, values in enumerate([data["w"], *shared])}
    supply = {f"supply_instruments{k}": values for k, values in enumerate(shared)}
    return data.assign(clustering_ids=data["market_ids"] * 3 + data["firm_ids"], **demand, **supply)


def formulation(terms: list[str], absorb: str | None = None) -> Any:
    return pyblp.Formulation(" + ".join(terms if "1" in terms else ["0", *terms]), absorb=absorb)


def problem(data: Any, integration: Any = None, **options: Any) -> Any:
    formulations = formulation(LINEAR), formulation(RANDOM), formulation(COSTS)
    return pyblp.Problem(formulations, data, integration=integration or pyblp.Integration("product", 3), **options)


def joint_answers(results: Any, linear: list[str], random: list[str], costs: list[str]) -> Answers:
    found = [(f"gamma.{name}", results.gamma[k, 0], results.gamma_se[k, 0]) for k, name in enumerate(costs)]
    for row, column in zip(*np.nonzero(np.tril(results.sigma, -1)), strict=True):
        name = f"sigma.{random[row]}.{random[column]}"
        found.append((name, results.sigma[row, column], results.sigma_se[row, column]))
    answers = their_answers(results, linear, random)
    for name, value, error in found:
        answers |= {name: value, f"se of {name}": error}
    return answers


def started_at(ours: Answers, linear: list[str], random: list[str]) -> dict[str, Any]:
    """Our estimates as PyBLP's start. It moves on unless they are its minimum too."""

    def sigma(row: str, column: str) -> float:
        return ours.get(f"sigma.{row}" if row == column else f"sigma.{row}.{column}", 0)

    start = {"optimization": pyblp.Optimization("bfgs", {"gtol": 1e-6}), **FAST}
    start |= {"sigma": [[sigma(row, column) for column in random] for row in random]} if random else {}
    return start | {"beta": [ours[f"beta.{name}"] if name == "prices" else None for name in linear]}


def supply(program: Program) -> Iterator[Check]:
    data = simulate(program, {})

    def ours(values: dict[str, object]) -> Answers:
        return our_answers(program, *ESTIMATE, *flags("method.M", values))

    def solved(own: Answers, their_problem: Any, **options: Any) -> Any:
        return their_problem.solve(**started_at(own, LINEAR, RANDOM), **options)

    def answers(results: Any) -> Answers:
        return joint_answers(results, LINEAR, RANDOM, COSTS)

    own = ours({})
    first = solved(own, problem(data), method="1s")
    yield "supply moments", own, answers(first)
    yield "  by MPEC", ours({"solver": "mpec"}), answers(first)

    own = ours({"optimal_instruments": "true"})
    optimal = first.compute_optimal_instruments(method="approximate").to_problem()
    yield "  optimal instruments", own, answers(solved(own, optimal, method="1s"))

    data.to_csv(program.work / "clustered.csv", index=False)
    values: dict[str, object] = {"log_costs": "true", "steps": 2, "cluster": "clustering_ids"}
    clustered = ["supply.toml", "--data", "clustered.csv", *flags("method.M", values)]
    own = our_answers(program, *clustered)
    results = solved(own, problem(data, costs_type="log"), W_type="clustered", se_type="clustered")
    yield "  log, two steps, clusters", own, answers(results)

    own = our_answers(program, *clustered, "--set", "method.M.optimal_instruments=true")
    optimal = results.compute_optimal_instruments(method="approximate").to_problem()
    yield "    optimal instruments", own, answers(solved(own, optimal, W_type="clustered", se_type="clustered"))

    effects = {"absorb": "product_ids", "cost_absorb": "firm_ids", "linear": LINEAR[1:], "cost_terms": COSTS[1:]}
    own = ours(effects | {"random": [], "steps": 2, "instruments": ["w", *(f"z{k}" for k in range(11))]})
    formulations = formulation(LINEAR[1:], "C(product_ids)"), None, formulation(COSTS[1:], "C(firm_ids)")
    fewer = data.drop(columns=["demand_instruments12", "demand_instruments13"])
    results = pyblp.Problem(formulations, fewer).solve(**started_at(own, LINEAR[1:], []))
    yield "  logit, fixed effects", own, joint_answers(results, LINEAR[1:], [], COSTS[1:])


def tastes(program: Program) -> Iterator[Check]:
    data = simulate(program, {"sigma": "{ x1 = 0.7, x2 = 0.7, prices = 0.3, 'x2.x1' = 0.3, 'prices.x1' = -0.1 }"})
    values: dict[str, object] = {"start": "{ 'sigma.prices' = 0.2, 'sigma.x2.x1' = 0.1, 'sigma.prices.x1' = 0.1 }"}
    values["integration"] = "{ rule = 'sparse-grid', size = 4 }"
    own = our_answers(program, *ESTIMATE, *flags("method.M", values))
    results = problem(data, pyblp.Integration("grid", 4)).solve(**started_at(own, LINEAR, RANDOM), method="1s")
    yield "  correlated, sparse grid", own, joint_answers(results, LINEAR, RANDOM, COSTS)

    data = simulate(program, {"nests": "class", "rho": "{ 0 = 0.2, 1 = 0.5 }"})
    values = {"nests": "class", "start": "{ 'rho.0' = 0.4, 'rho.1' = 0.4 }"}
    own = our_answers(program, *ESTIMATE, *flags("method.M", values))
    nested = problem(data.assign(nesting_ids=data["class"]))
    results = nested.solve(**started_at(own, LINEAR, RANDOM), rho=[own["rho.0"], own["rho.1"]], method="1s")
    yield "  a rho for each nest", own, joint_answers(results, LINEAR, RANDOM, COSTS)


def automobiles(program: Program) -> Iterator[Check]:
    """Each of PyBLP's steps starts at our estimates for it, with the weight from PyBLP's step before."""
    files = pyblp.data.BLP_PRODUCTS_LOCATION, pyblp.data.BLP_AGENTS_LOCATION
    linear = ["1", "hpwt", "air", "mpd", "space"]
    random = ["1", "prices", *linear[1:]]
    costs = ["1", "log(hpwt)", "air", "log(mpg)", "log(space)", "trend"]
    formulations = formulation(linear), formulation(random), formulation(costs)
    products, agents = map(pd.read_csv, files)
    cars = pyblp.Problem(formulations, products, pyblp.Formulation("0 + I(1 / income)"), agents, costs_type="log")

    def solve(sigma: list[float], pi: float, optimization: Any, weight: Any) -> Any:
        options = {"costs_bounds": (0.001, None), "W_type": "clustered", "se_type": "clustered", "method": "1s"}
        options |= {"W": weight, "optimization": optimization, "check_optimality": "gradient"}
        return cars.solve(np.diag(sigma), np.c_[[0, pi, 0, 0, 0, 0]], **options)

    results = solve([3.612, 0, 4.628, 1.818, 1.050, 2.056], -43.501, pyblp.Optimization("return"), None)
    pi = "pi.prices.1/income"
    for steps in (1, 2):
        study = ["blp-automobiles", "--data", files[0], "--agents", files[1], "--set", f"method.BLP.steps={steps}"]
        ours = our_answers(program, *study)
        sigma = [ours.get(f"sigma.{name}", 0) for name in random]
        results = solve(sigma, ours[pi], pyblp.Optimization("l-bfgs-b", {"gtol": 1e-4, "ftol": 0}), results.updated_W)
        theirs = joint_answers(results, linear, random, costs)
        theirs |= {pi: theirs.pop("pi.prices.income"), f"se of {pi}": theirs.pop("se of pi.prices.income")}
        del theirs["sigma.prices"], theirs["se of sigma.prices"]
        yield f"blp-automobiles, step {steps}", ours, theirs


CHECKS = [supply, tastes, automobiles]
