"""The empirical tables of Gandhi, Lu and Shi, from Dominick's public files, beside the published figures.

It has been tried only on made-up files of that layout: see check_dominicks.py.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import dominicks_files as files
import numpy as np
import pandas as pd

COLUMNS = ["market_ids", "product_ids", "shares", "market_size", "prices", "cost", "trend"]
COLUMNS += ["brand", "size", "promotion", "holiday", "year", "brand_promotion"]

# Tables 7 and 8 (2022): the price coefficient, its error, the mean elasticity, the inelastic share and the rows.
TUNA = {
    ("all", "BLP"): (-0.39, 0.005, -0.57, 0.9004, 862_683),
    ("all", "Bound"): (-1.03, 0.319, -1.51, 0.2820, 959_331),
    ("lent", "BLP"): (-0.518, 0.018, -0.757, 0.8402, 70_496),
    ("lent", "Bound"): (-1.23, 0.221, -1.80, 0.1679, 78_838),
    ("not-lent", "BLP"): (-0.371, 0.005, -0.544, 0.9284, 792_187),
    ("not-lent", "Bound"): (-0.75, 0.231, -1.10, 0.4394, 880_493),
}
# Tables 9 and 10 (2022): the coefficient on Lent and its error, for the price index and then the average price.
LENT = {
    "all": ((-0.150, 0.0005), (-0.009, 0.0003)),
    "on sale": ((-0.199, 0.0017), (0.010, 0.0016)),
    "regular": ((0.035, 0.0003), (0.001, 0.0003)),
}
# Tables 2 and 5 (2012): the estimate and the interval, for the price coefficient and then the mean elasticity.
TISSUE = {
    "IV logit": ((-1.50, -1.90, -1.11), (-2.40, -3.04, -1.78)),
    "OLS logit": ((-2.17, -2.37, -1.98), (-3.472, -3.79, -3.17)),
    "c = 0.5": ((None, -4.55, -3.06), (None, -8.44, -5.67)),
    "c = 0.6": ((None, -4.17, -3.11), (None, -7.73, -5.77)),
}
# Table 6 (2012): an interval for each of these.
BRAND_COLUMNS = ["c = 0.5", "c = 0.6", "IV logit", "brand-level IV logit"]
BRANDS = {
    "Angel Soft": ((-5.33, -3.58), (-4.88, -3.64), (-2.23, -1.30), (-1.89, -1.48)),
    "Charmin": ((-8.66, -5.82), (-7.93, -5.92), (-3.61, -2.11), (-3.21, -2.52)),
    "Cottonelle": ((-7.48, -5.03), (-6.86, -5.11), (-3.12, -1.83), (-2.65, -2.08)),
    "Kleenex": ((-5.09, -3.42), (-4.66, -3.48), (-2.12, -1.24), (-1.80, -1.42)),
    "Quilted Northern": ((-6.53, -4.39), (-5.98, -4.46), (-2.73, -1.59), (-2.31, -1.82)),
    "Scott": ((-2.97, -1.99), (-2.72, -2.03), (-1.24, -0.72), (-1.05, -0.83)),
}

# The table, the row, the figure's name, our value and the published one.
Cell = tuple[str, str, str, object, float | None]


def estimate(flags: argparse.Namespace, name: str, study: str, rows: pd.DataFrame, *words: str) -> pd.DataFrame:
    """Runs a built-in study on `rows`, in a folder of its own. What it prints, warnings included, is passed on."""
    folder = flags.out / name
    folder.mkdir(parents=True, exist_ok=True)
    data = folder / "data.csv"
    rows[[column for column in COLUMNS if column in rows]].to_csv(data, index=False)
    command = [flags.simetrics, "estimate", study, "--data", data, "--out", folder, *words]
    try:
        subprocess.run(command, stdout=sys.stderr, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"{name}: {error}")
    return pd.read_csv(folder / "estimates.csv").set_index(["method", "parameter"]).sort_index()


def category(movement: pd.DataFrame, published: tuple[float | None, ...]) -> list[Cell]:
    """A row of Table 1 (2022), whose last figure is also in Table 1 (2012)."""
    sales = movement.groupby("upc")["move"].sum().sort_values(ascending=False)
    ours = {
        "products in a store and week": movement.groupby(["store", "week"]).size().mean(),
        "share of the top 20% of products": sales.head(round(len(sales) / 5)).sum() / sales.sum(),
        "share of zeros": (movement["move"] == 0).mean(),
    }
    return [("1", "category", name, ours[name], theirs) for name, theirs in zip(ours, published, strict=True)]


def lent_prices(rows: pd.DataFrame) -> list[Cell]:
    """Regressions of a market's log price on Lent. A price is on sale at 5% below its highest of three weeks before."""
    keys = ["store", "upc", "week"]
    by_week = rows.set_index(keys)["prices"]
    earlier = [pd.MultiIndex.from_frame(rows[keys].assign(week=rows["week"] - lag)) for lag in (1, 2, 3)]
    highest = pd.DataFrame([by_week.reindex(index).to_numpy() for index in earlier]).max().to_numpy()
    on_sale = rows["prices"] <= 0.95 * highest + 1e-9
    cells: list[Cell] = []
    for name, chosen in [("all", rows), ("on sale", rows[on_sale]), ("regular", rows[~on_sale])]:
        markets = ["lent", "market_ids"]
        prices = {"index": files.price_index(chosen, markets), "average": chosen.groupby(markets)["prices"].mean()}
        for (kind, price), (slope, se) in zip(prices.items(), LENT[name], strict=True):
            logs = np.log(price.dropna()).groupby("lent").agg(["mean", "sem"]).reindex([False, True])
            table = "9" if name == "all" else "10"
            cells.append((table, f"{name}, {kind}", "Lent", logs["mean"].diff().iloc[1], slope))
            cells.append((table, f"{name}, {kind}", "s.e.", float(np.hypot(*logs["sem"])), se))
    return cells


def tuna(flags: argparse.Namespace) -> list[Cell]:
    movement = files.read_movement(flags.movement)
    rows = files.panel(movement, flags.customers)
    rows["lent"] = rows["week"].isin(files.lent_weeks())
    cells = category(movement, (118, 0.8274, 0.3534))
    for sample, chosen in [("all", rows), ("lent", rows[rows["lent"]]), ("not-lent", rows[~rows["lent"]])]:
        fits = estimate(flags, sample, "scanner-bound", chosen, "--set", f"method.Bound.bootstrap={flags.resamples}")
        for method, used in [("BLP", (chosen["move"] > 0).sum()), ("Bound", len(chosen))]:
            fit = fits.loc[method]
            ours = {
                "price coefficient": fit.loc["beta.prices", "estimate"],
                "s.e.": fit.loc["beta.prices", "se"],
                "mean elasticity": fit.loc["elasticity.mean", "estimate"],
                "share inelastic": fit.loc["elasticity.inelastic", "estimate"],
                "rows": used,
            }
            for name, theirs in zip(ours, TUNA[sample, method], strict=True):
                cells.append(("7" if sample == "all" else "8", f"{sample}, {method}", name, ours[name], theirs))
    return cells + lent_prices(rows)


def by_brand(rows: pd.DataFrame) -> pd.DataFrame:
    """Each brand as one product, in the weeks in which it sold."""
    keys = ["market_ids", "brand"]
    rules = {"shares": "sum", "promotion": "max", "market_size": "first", "holiday": "first", "year": "first"}
    brands = rows.groupby(keys).agg(rules)
    for column in ["prices", "cost"]:
        brands[column] = files.price_index(rows, keys, column)
    return brands.dropna().reset_index()


def tissue(flags: argparse.Namespace) -> list[Cell]:
    movement = files.read_movement(flags.movement)
    cells = category(movement, (50, 0.8406, 0.2814))
    of_store = files.keep(movement, movement["store"] == flags.store, "of other stores")
    rows = files.tissue_controls(files.panel(of_store, flags.customers), flags.upc)

    # Tables 2 and 5.
    study = "scanner-profile"
    logit = ["--method", "Logit"]
    exogenous = ["--set", "model.endogenous=[]", "--set", "model.instruments=[]", "--set", "model.continuous=[]"]
    fits = {
        "IV logit": estimate(flags, "iv", study, rows, *logit),
        "OLS logit": estimate(flags, "ols", study, rows, *logit, *exogenous),
    }
    for c in (0.5, 0.6):
        words = ["--method", "Price", "--method", "Elasticity", "--set", f"model.resamples={flags.resamples}"]
        fits[f"c = {c}"] = estimate(flags, f"c-{c}", study, rows, *words, "--set", f"model.kappa=T / ({c} * log(T))")
    for row, fit in fits.items():
        table = "2" if "logit" in row else "5"
        for parameter, published in zip(["beta.prices", "elasticity.mean"], TISSUE[row], strict=True):
            found = fit.droplevel("method").loc[parameter]
            for name, theirs in zip(["estimate", "lower", "upper"], published, strict=True):
                if theirs is not None:
                    cells.append((table, row, f"{parameter}, {name}", found[name], theirs))
    cells.append(("2", "both", "rows", (rows["move"] > 0).sum(), 3565))
    cells.append(("5", "both", "rows", len(rows), 4438))

    # Table 6. By footnote 20, a brand's elasticity is the price coefficient times the mean of price × (1 − share).
    brands = by_brand(rows)
    only_brands = ["--set", "model.absorb=['brand']", "--set", "model.discrete=['brand']"]
    fits["brand-level IV logit"] = estimate(flags, "brands", study, brands, *logit, *only_brands)
    factors = (brands["prices"] * (1 - brands["shares"])).groupby(brands["brand"]).mean()
    for brand, intervals in BRANDS.items():
        for column, interval in zip(BRAND_COLUMNS, intervals, strict=True):
            found = fits[column].droplevel("method").loc["beta.prices"]
            for end, theirs in zip(["lower", "upper"], interval, strict=True):
                cells.append(("6", brand, f"{column}, {end}", found[end] * factors.get(brand, np.nan), theirs))
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", choices=["tuna", "tissue", "category"], help="the 2022 paper's, 2012's, or Table 1")
    parser.add_argument("--movement", type=Path, required=True, help="such as wtna.csv or wtti.csv; may be zipped")
    parser.add_argument("--customers", type=Path, help="ccount.dta, or the same as CSV")
    parser.add_argument("--upc", type=Path, help="upctti.csv, for the brands and sizes of tissue")
    parser.add_argument("--store", type=int, default=134, help="the one store of tissue [default: 134]")
    parser.add_argument("--resamples", type=int, default=1000, help="[default: 1000]")
    parser.add_argument("--out", type=Path, required=True, help="gets comparison.csv, and a folder for each fit")
    parser.add_argument("--simetrics", default="simetrics", help="the program to use [default: that on the PATH]")
    flags = parser.parse_args()
    for needed in {"tuna": ["customers"], "tissue": ["customers", "upc"], "category": []}[flags.tables]:
        if getattr(flags, needed) is None:
            parser.error(f"{flags.tables} needs --{needed}")

    if flags.tables == "category":
        cells = category(files.read_movement(flags.movement), (None, None, None))
    else:
        cells = tuna(flags) if flags.tables == "tuna" else tissue(flags)
    table = pd.DataFrame(cells, columns=["table", "row", "figure", "ours", "published"])
    flags.out.mkdir(parents=True, exist_ok=True)
    table.to_csv(flags.out / "comparison.csv", index=False)
    print(table.to_string(index=False, float_format=lambda value: f"{value:.4f}".removesuffix(".0000")))


if __name__ == "__main__":
    main()
