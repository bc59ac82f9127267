"""The problems that simetrics and PyBLP both solve, and their answers under simetrics's names."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyblp
from program import Program
from scipy.stats import norm

pyblp.options.verbose = False

Answers = dict[str, float]

NEVO_DATA = ["--data", pyblp.data.NEVO_PRODUCTS_LOCATION, "--agents", pyblp.data.NEVO_AGENTS_LOCATION]
RANDOM = ["1", "prices", "sugar", "mushy"]
DEMOGRAPHICS = ["income", "income_squared", "age", "child"]
NEVO_START = {
    "sigma": np.diag([0.3302, 2.4526, 0.0163, 0.2441]),
    "pi": np.array(
        [[5.4819, 0, 0.2037, 0], [15.8935, -1.2, 0, 2.6342], [-0.2506, 0, 0.0511, 0], [1.265, 0, -0.8091, 0]]
    ),
}
NEWTON = pyblp.Iteration("lm", compute_jacobian=True)
LS_START = 0.6
LS_DESIGN = ["zeros-table3", "--set", "dgp.markets=100", "--set", "constants.intercept=-9"]
LS_ESTIMATE = [*LS_DESIGN, "--data", "data.csv", "--method", "LS", "--set", f"model.start.sigma.x={LS_START}"]
LS_OPTIONS = {"sigma": LS_START, "sigma_bounds": (0, 3), "optimization": pyblp.Optimization("l-bfgs-b", {"gtol": 1e-5})}


def nevo_products() -> Any:
    return pd.read_csv(pyblp.data.NEVO_PRODUCTS_LOCATION)


def nevo_random(products: Any) -> Any:
    formulations = pyblp.Formulation("0 + prices", absorb="C(product_ids)"), pyblp.Formulation(" + ".join(RANDOM))
    demographics = pyblp.Formulation(" + ".join(["0", *DEMOGRAPHICS]))
    return pyblp.Problem(formulations, products, demographics, pd.read_csv(pyblp.data.NEVO_AGENTS_LOCATION))


def laplace_shares(program: Program) -> Any:
    """The LS problem of Table 3 of Gandhi, Lu and Shi, on the data that simetrics draws."""
    program.run("simulate", *LS_DESIGN, "--rep", 1, "--out", "data.csv")
    data = pd.read_csv(program.work / "data.csv")
    products = data.groupby("market_ids")["shares"].transform("size")
    data["shares"] = (data["market_size"] * data["shares"] + 1) / (data["market_size"] + products + 1)
    data["demand_instruments0"], data["demand_instruments1"] = data["x"] ** 2 - 1, data["x"] ** 3 - 3 * data["x"]
    # PyBLP wants a column of prices. As its own instrument, x stays exogenous under that name.
    data["prices"] = data["demand_instruments2"] = data["x"]
    markets, nodes = data["market_ids"].unique(), norm.ppf((np.arange(1000) + 0.5) / 1000)
    agents = {"market_ids": np.repeat(markets, 1000), "weights": 1e-3, "nodes0": np.tile(nodes, len(markets))}
    formulations = pyblp.Formulation("1 + prices"), pyblp.Formulation("0 + prices")
    return pyblp.Problem(formulations, data, None, pd.DataFrame(agents))


def our_answers(program: Program, *words: object) -> Answers:
    """From `estimate` on one thread, with one method."""
    program.run("estimate", *words, "--threads", 1, "--out", "fit")
    answers: Answers = {}
    for row in program.read(str(Path("fit", "estimates.csv"))):
        answers[row["parameter"]] = float(row["estimate"] or "nan")
        answers.update({f"se of {row['parameter']}": float(row["se"])} if row["se"] else {})
        answers.update({"objective": float(row["objective"])} if row["objective"] else {})
    return answers


def their_answers(results: Any, linear: list[str], random: list[str], elasticities: bool = True) -> Answers:
    found = [(f"beta.{name}", results.beta[k, 0], results.beta_se[k, 0]) for k, name in enumerate(linear)]
    nests = ["rho"] if results.rho.size == 1 else [f"rho.{nest}" for nest in results.problem.unique_nesting_ids]
    found += zip(nests, results.rho.flat, results.rho_se.flat, strict=True)
    for k, name in enumerate(random):
        found.append((f"sigma.{name}", results.sigma[k, k], results.sigma_se[k, k]))
        pairs = zip(DEMOGRAPHICS, results.pi[k], results.pi_se[k], strict=False)
        found += [(f"pi.{name}.{other}", value, error) for other, value, error in pairs if value != 0]
    answers = {"objective": results.objective.item()}
    for name, value, error in found:
        answers |= {name: value, f"se of {name}": error}
    if elasticities:
        own = results.extract_diagonals(results.compute_elasticities())
        quantiles = {"min": 0, "p10": 10, "p25": 25, "p50": 50, "p75": 75, "p90": 90, "max": 100}
        answers |= {f"elasticity.{name}": np.percentile(own, percent) for name, percent in quantiles.items()}
        answers["elasticity.mean"] = own.mean()
    return answers


def largest_gap(ours: Answers, theirs: Answers) -> tuple[float, str]:
    """Relative to PyBLP's figure, with the name of the figure. An objective of zero is compared absolutely."""
    scales = {name: max(abs(value), 1e-6 if name == "objective" else 0) for name, value in theirs.items()}
    gaps = {name: abs(ours[name] - value) / scales[name] for name, value in theirs.items()}
    return max((np.nan_to_num(gap, nan=np.inf), name) for name, gap in gaps.items())
