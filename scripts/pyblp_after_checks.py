"""What simetrics and PyBLP work out after a fit to Nevo's data, each at the estimates of simetrics."""

import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyblp
from program import Program
from pyblp_problems import DEMOGRAPHICS, NEVO_DATA, NEWTON, RANDOM, Answers, nevo_products, nevo_random, our_answers

Check = tuple[str, Answers, Answers]

MERGER = "if(firm_ids == 2, 1, firm_ids)"
ASKED = {
    "markups": "true",
    "diversion": "true",
    "surplus": "true",
    "counterfactuals.merger.firm_ids": MERGER,
    "counterfactuals.tax.costs": "costs + 0.01",
    "counterfactuals.sale.prices": "prices * if(firm_ids == 1, 0.9, 1)",
    "counterfactuals.exit": "{keep = \"product_ids != 'F1B04'\", prices = 'prices'}",
    "wald.price": "'beta.prices = -25'",
}
SUGAR = {"elasticities_to": "['sugar']", "cross_elasticities": "true"}
ONE_STEP = ["--set", "method.Nested.steps=1"]
TIGHT = pyblp.Iteration("squarem", {"atol": 1e-14})
AT_START = {"method": "1s", "optimization": pyblp.Optimization("return"), "check_optimality": "gradient"}


def flags(values: dict[str, str]) -> list[str]:
    return [word for key, value in values.items() for word in ("--set", f"model.{key}={value}")]


def by_row(name: str, values: Any) -> Answers:
    return {f"{name} {row}": value for row, value in enumerate(np.ravel(values))}


def in_data_order(rows: Any) -> Any:
    places = {market: place for place, market in enumerate(nevo_products()["market_ids"].unique())}
    return rows.sort_values("market_ids", key=lambda ids: ids.map(places), kind="stable")


def our_files(program: Program) -> Answers:
    """Every column of products.csv and of the files of pairs, in the order of their rows."""
    products = pd.read_csv(program.work / "fit" / "products.csv").iloc[:, 3:]
    answers = {key: value for name in products for key, value in by_row(str(name), products[name]).items()}
    for name, column in [("diversion", "diversion"), ("covariance", "covariance"), ("elasticities_to", "elasticity")]:
        if (path := program.work / "fit" / f"{name}.csv").exists():
            rows = pd.read_csv(path)
            answers |= by_row(name, (in_data_order(rows) if "market_ids" in rows else rows)[column])
    tests = [row for row in program.read("fit/estimates.csv") if row["statistic"]]
    return answers | {row["parameter"]: float(row["statistic"]) for row in tests}


def merged_firms() -> Any:
    return nevo_products()["firm_ids"].replace(2, 1).to_numpy()


def summaries(results: Any) -> Answers:
    costs = results.compute_costs()
    prices = results.compute_prices(firm_ids=merged_firms(), costs=costs, iteration=TIGHT)
    markups = results.compute_markups(costs=costs)
    surplus = results.compute_consumer_surpluses()
    concentration = results.compute_hhi(merged_firms(), results.compute_shares(prices)) - results.compute_hhi()
    return {
        "markup.mean": markups.mean(),
        "markup.p90": np.percentile(markups, 90),
        "cost.mean": costs.mean(),
        "surplus.mean": surplus.mean(),
        "merger.price_change": (prices / results.problem.products.prices - 1).mean(),
        "merger.surplus_change": (results.compute_consumer_surpluses(prices) - surplus).mean(),
        "merger.hhi_change": concentration.mean(),
    }


def their_figures(results: Any, price_place: int) -> Answers:
    data = nevo_products()
    costs = results.compute_costs()
    ratios = results.compute_diversion_ratios()
    outside = results.extract_diagonals(ratios)
    surplus = results.compute_consumer_surpluses()
    answers = summaries(results) | {"diversion.outside": outside.mean()}
    answers |= {"cost.negative": (costs < 0).mean()} if (costs < 0).any() else {}
    columns = {
        "delta": results.delta,
        "xi": results.xi,
        "cost": costs,
        "markup": results.compute_markups(costs=costs),
        "diversion_outside": outside,
        "diversion": ratios[~np.tile(np.eye(24, dtype=bool), (94, 1))],
    }
    for name, prices in {
        "merger": results.compute_prices(firm_ids=merged_firms(), costs=costs, iteration=TIGHT),
        "tax": results.compute_prices(costs=costs + 0.01, iteration=TIGHT),
        "sale": data["prices"].to_numpy() * np.where(data["firm_ids"] == 1, 0.9, 1),
    }.items():
        columns |= {f"{name}.prices": prices, f"{name}.shares": results.compute_shares(prices)}
        answers[f"{name}.surplus_change"] = (results.compute_consumer_surpluses(prices) - surplus).mean()
    without = results.compute_consumer_surpluses(eliminate_product_ids=["F1B04"])
    answers["exit.surplus_change"] = (without - surplus).mean()
    unit = np.eye(len(results.parameters))[[price_place]]
    answers["wald.price"] = results.run_wald_test(unit @ results.parameters + 25, unit)
    return answers | {key: value for name, values in columns.items() for key, value in by_row(name, values).items()}


def random_results(problem: Any, ours: Answers) -> Any:
    sigma = np.diag([ours[f"sigma.{term}"] for term in RANDOM])
    pi = np.array([[ours.get(f"pi.{term}.{name}", 0) for name in DEMOGRAPHICS] for term in RANDOM])
    return problem.solve(sigma=sigma, pi=pi, iteration=NEWTON, fp_type="linear", **AT_START)


def checks(program: Program) -> Iterator[Check]:
    data = nevo_products()

    # PyBLP has no standard errors of these, so they come from its summaries beside the estimates.
    ours = our_answers(program, "nevo-nested", *NEVO_DATA, *flags(ASKED), *ONE_STEP) | our_files(program)
    problem = pyblp.Problem(pyblp.Formulation("0 + prices"), data.assign(nesting_ids=1, demand_instruments20=24))
    results = problem.solve(rho=ours["rho"], **AT_START)
    covariance = results.parameter_covariances / problem.N
    centre = np.array([ours["rho"], ours["beta.prices"]])
    slopes = []
    for step in 1e-6 * np.eye(2):
        up, down = (summaries(problem.solve(rho=r, beta=[b], **AT_START)) for r, b in (centre + step, centre - step))
        slopes.append(pd.Series(up).sub(pd.Series(down)) / 2e-6)
    errors = {f"se of {name}": np.sqrt(row @ covariance @ row) for name, row in pd.concat(slopes, axis=1).iterrows()}
    yield "after nevo-nested", ours, their_figures(results, 1) | errors | by_row("covariance", covariance[::-1, ::-1])

    ours = our_answers(program, "nevo-random", *NEVO_DATA, *flags(ASKED | SUGAR)) | our_files(program)
    results = random_results(nevo_random(data), ours)
    to_sugar = results.compute_elasticities("sugar")
    # The elasticities to a product with no sugar are zero, and have no relative gap.
    matrix = {name: value for name, value in by_row("elasticities_to", to_sugar).items() if value != 0}
    covariance = np.roll(results.parameter_covariances / len(data), (1, 1), axis=(0, 1))
    theirs = their_figures(results, -1) | matrix | by_row("covariance", covariance)
    yield "after nevo-random", ours, theirs | {"elasticity.sugar.mean": results.extract_diagonals(to_sugar).mean()}


def time_merger(program: Program) -> None:
    """Ours is the CPU time that each of many like counterfactuals adds, with every parameter fixed at its estimate."""
    many = 40
    ours = our_answers(program, "nevo-random", *NEVO_DATA, *flags({"counterfactuals.merger.firm_ids": MERGER}))
    our_prices = pd.read_csv(program.work / "fit" / "products.csv")["merger.prices"].to_numpy()
    results = random_results(nevo_random(nevo_products()), ours)
    costs = results.compute_costs()
    firms = merged_firms()
    fixed = ",".join(f"'{name}'={value}" for name, value in ours.items() if name.startswith(("beta.", "sigma.", "pi.")))

    def our_seconds(count: int) -> float:
        mergers = {f"counterfactuals.m{i}.firm_ids": MERGER for i in range(count)} | {"fixed": f"{{{fixed}}}"}
        return program.run(
            "estimate", "nevo-random", *NEVO_DATA, *flags(mergers), "--threads", 1, "--out", "fit"
        ).cpu_seconds

    print("A merger's prices on Nevo's data")
    theirs, one, all_of_them = [], [], []
    for name in ("simple", "squarem") * 2:
        start = time.process_time()
        prices = results.compute_prices(firm_ids=firms, costs=costs, iteration=pyblp.Iteration(name, {"atol": 1e-12}))
        theirs.append((time.process_time() - start, name))
        if np.abs(prices.ravel() / our_prices - 1).max() > 1e-5:
            sys.exit(f"PyBLP's prices by {name} are not ours")
        # The two take turns, so that a slow spell of the machine falls on both.
        one.append(our_seconds(1))
        all_of_them.append(our_seconds(1 + many))
    best, name = min(theirs)
    seconds = (min(all_of_them) - min(one)) / many
    print(f"  PyBLP, {name}: {best:.3f} s")
    print(f"  simetrics, with its summaries and columns: {1e3 * seconds:.1f} ms, {best / seconds:.0f} times as fast")
