"""Each check of simetrics against PyBLP: a name, our answers and PyBLP's."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyblp
from program import Program
from pyblp_problems import (
    DEMOGRAPHICS,
    LS_ESTIMATE,
    LS_OPTIONS,
    NEVO_DATA,
    NEVO_START,
    NEWTON,
    RANDOM,
    Answers,
    laplace_shares,
    nevo_products,
    nevo_random,
    our_answers,
    their_answers,
)

Check = tuple[str, Answers, Answers]

EXACT = pyblp.Optimization("l-bfgs-b", {"gtol": 1e-10, "ftol": 0})
FAST = {"iteration": NEWTON, "fp_type": "linear", "delta_behavior": "last", "check_optimality": "gradient"}


def settings(method: str, **values: object) -> list[str]:
    return [word for key, value in values.items() for word in ("--set", f"method.{method}.{key}={value}")]


def with_matrix(program: Program, ours: Answers, results: Any, theirs: Answers) -> tuple[Answers, Answers]:
    """Adds every own and cross elasticity."""
    data = nevo_products()
    products = data.groupby("market_ids")["product_ids"].agg(list)
    rows = zip(data["market_ids"], data["product_ids"], results.compute_elasticities(), strict=True)
    cells = {f"{t} {j} {k}": value for t, j, row in rows for k, value in zip(products[t], row, strict=True)}
    name = "{market_ids} {product_ids} {price_of}".format_map
    own = {name(row): float(row["elasticity"]) for row in program.read("fit/elasticities.csv")}
    return ours | own, theirs | cells


def logits(program: Program) -> Iterator[Check]:
    data = nevo_products()

    def check(name: str, study: list[str], linear: list[str], absorb: str | None, rows: Any, **options: Any) -> Check:
        formula = pyblp.Formulation(" + ".join(linear if "1" in linear else ["0", *linear]), absorb=absorb)
        results = pyblp.Problem(formula, rows).solve(**options)
        ours = our_answers(program, *study, *NEVO_DATA)
        return name, *with_matrix(program, ours, results, their_answers(results, linear, []))

    def logit(**values: object) -> list[str]:
        return ["nevo-logit", *settings("Logit", cross_elasticities="true", **values)]

    yield check("nevo-logit", logit(), ["prices"], "C(product_ids)", data, method="1s")
    nested = data.assign(nesting_ids=1, demand_instruments20=24)
    study = ["nevo-nested", *settings("Nested", cross_elasticities="true")]
    yield check("nevo-nested", study, ["prices"], None, nested, rho=0.7, optimization=EXACT)
    linear, clustered = ["1", "prices", "sugar"], data.assign(clustering_ids=data["market_ids"])
    study = logit(linear=linear, absorb=[], steps=2, cluster="market_ids")
    yield check("two steps, clustered", study, linear, None, clustered, W_type="clustered", se_type="clustered")
    study, effects = logit(absorb=["product_ids", "city_ids"], errors="classical"), "C(product_ids) + C(city_ids)"
    yield check("two-way effects", study, ["prices"], effects, data, method="1s", se_type="unadjusted")

    # The cereals are the same in every market, so a column that varies stands in for a characteristic.
    column, basic = "demand_instruments0", data[["market_ids", "firm_ids", "shares", "prices"]]
    formula = pyblp.Formulation(f"0 + {column}")
    built = {
        "sum": pyblp.build_blp_instruments(formula, data),
        "distance": pyblp.build_differentiation_instruments(formula, data, version="quadratic"),
        "near": pyblp.build_differentiation_instruments(formula, data, version="local"),
    }
    for kind, values in built.items():
        rows = basic.assign(demand_instruments0=values[:, 0], demand_instruments1=values[:, 1])
        study = logit(
            linear=["1", "prices"], absorb=[], instruments=[f"own_{kind}({column})", f"rival_{kind}({column})"]
        )
        yield check(f"own_{kind}, rival_{kind}", study, ["1", "prices"], None, rows, method="1s")


def diagnostics(program: Program) -> Iterator[Check]:
    """Hansen's J, the first-stage F and the correction for absorbed effects, which `nevo-logit` turns off."""
    data = nevo_products()
    problem = pyblp.Problem(pyblp.Formulation("0 + prices", absorb="C(product_ids)"), data)

    def ours(columns: list[str], **values: object) -> Answers:
        our_answers(program, "nevo-logit", *settings("Logit", **values), *NEVO_DATA)
        row = next(iter(program.read("fit/estimates.csv")))
        return {column: float(row[column]) for column in columns}

    # In a linear model one step gives the J of two.
    j = {"hansen_j": problem.solve(method="2s").objective.item()}
    yield "Hansen's J, one step", ours(list(j), steps=1), j
    yield "Hansen's J, two steps", ours(list(j), steps=2), j

    # PyBLP makes no correction. For classical errors it is the rows over the rows less the effects.
    freedom = len(data) - data["product_ids"].nunique()
    se = problem.solve(method="1s", se_type="unadjusted").beta_se.item() * np.sqrt(len(data) / freedom)

    def squares(regressors: Any) -> float:
        return float(np.linalg.lstsq(regressors.to_numpy(float), data["prices"].to_numpy(), rcond=None)[1][0])

    dummies = pd.get_dummies(data["product_ids"])
    excluded = data.filter(like="demand_instruments")
    unexplained = squares(pd.concat([dummies, excluded], axis=1))
    count = excluded.shape[1]
    theirs = {"se": se, "first_stage_f": (squares(dummies) / unexplained - 1) * (freedom - count) / count}
    yield "corrected errors, and F", ours(list(theirs), errors="classical", effects_correction="true"), theirs


def started_at(ours: Answers) -> dict[str, Any]:
    """Our estimates as PyBLP's start. It then shows, in a few steps, whether they are its minimum too."""
    return {
        "sigma": np.diag([ours[f"sigma.{name}"] for name in RANDOM]),
        "pi": np.array([[ours.get(f"pi.{name}.{other}", 0) for other in DEMOGRAPHICS] for name in RANDOM]),
        "optimization": pyblp.Optimization("bfgs", {"gtol": 1e-5}),
    }


def random_coefficients(program: Program) -> Iterator[Check]:
    def ours(**values: object) -> Answers:
        return our_answers(program, "nevo-random", *NEVO_DATA, *settings("Random", **values))

    search = pyblp.Optimization("bfgs", {"gtol": 1e-5})
    results = nevo_random(nevo_products()).solve(**NEVO_START, method="1s", optimization=search, **FAST)
    theirs = their_answers(results, ["prices"], RANDOM)
    yield "nevo-random", *with_matrix(program, ours(cross_elasticities="true"), results, theirs)
    yield "  by MPEC", ours(solver="mpec"), theirs
    yield "  by SQUAREM", ours(inner_loop="squarem"), theirs

    optimal = ours(optimal_instruments="true")
    problem = results.compute_optimal_instruments(method="approximate").to_problem()
    results = problem.solve(**started_at(optimal), method="1s", **FAST)
    theirs = their_answers(results, ["prices"], RANDOM)
    # With one moment a parameter the objective is zero, and only rounding is left to compare.
    yield "  optimal instruments", optimal, {name: value for name, value in theirs.items() if name != "objective"}

    nested, data = ours(nests="mushy", **{"bounds.rho": "[-0.9, 0.9]"}), nevo_products()
    problem = nevo_random(data.assign(nesting_ids=data["mushy"]))
    results = problem.solve(**started_at(nested), rho=nested["rho"], method="1s", **FAST)
    yield "  with nests", nested, their_answers(results, ["prices"], RANDOM)


def table3(program: Program) -> Iterator[Check]:
    results = laplace_shares(program).solve(**LS_OPTIONS, method="1s", **FAST)
    yield "zeros-table3, LS", our_answers(program, *LS_ESTIMATE), their_answers(results, ["1", "x"], ["x"], False)


def bertrand(program: Program) -> Iterator[Check]:
    """PyBLP solves for the prices and shares of our markets, from their costs."""
    design = ["--set", "dgp.markets=5", "--set", "dgp.products=10", "--set", "dgp.integration={rule='product',size=5}"]
    program.run("simulate", "solvers", *design, "--set", "dgp.sigma.prices=0.2", "--rep", 1, "--out", "markets.csv")
    data = pd.read_csv(program.work / "markets.csv")
    formulation = pyblp.Formulation("1 + x1 + x2 + prices")
    simulation = pyblp.Simulation(
        (formulation, formulation),
        data.drop(columns=["prices", "shares"]),
        beta=[2, 1.5, 1, -2],
        sigma=np.diag([1, 0.7, 0.7, 0.2]),
        integration=pyblp.Integration("product", 5),
        xi=data["xi"],
    )
    solved = simulation.replace_endogenous(costs=data["costs"].to_numpy()).product_data

    def cells(table: Any) -> Answers:
        return {f"{name} {i}": value for name in ("prices", "shares") for i, value in enumerate(np.ravel(table[name]))}

    yield "Bertrand prices", cells(data), cells(solved)


CHECKS = [logits, diagnostics, random_coefficients, table3, bertrand]
