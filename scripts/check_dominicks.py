"""Runs dominicks.py on made-up files in Dominick's layout, whose price coefficient is known.

python3 scripts/check_dominicks.py target/debug/simetrics
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import dominicks_files as files
import numpy as np
import pandas as pd

PRICE_COEFFICIENT = -2.0
LENT_DISCOUNT = 0.1
BRANDS = ["ANGEL SOFT", "CHARMIN", "KLEENEX COTTONELLE", "KLEENEX", "QUILTED NORTHERN", "SCOTT", "GREEN FOREST"]
PRODUCTS = 21
# Lent ran from 13 February to 30 March 1991, and from 4 March to 18 April 1992.
LENT_WEEKS = [*range(75, 81), *range(130, 136)]


def make_files(folder: Path) -> pd.DataFrame:
    """Writes the three files, and returns the rows that a panel should have."""
    rng = np.random.default_rng(1)
    grid = pd.MultiIndex.from_product([[134, 8], range(PRODUCTS), range(60, 180)], names=["STORE", "product", "WEEK"])
    rows = grid.to_frame(index=False)
    product = rows.pop("product")
    rows["UPC"] = 3_700_000_000 + product
    size = len(rows)
    cost = rng.uniform(0.6, 1.8, size)
    xi = rng.normal(0, 0.2, size)
    price = (1.3 * cost + 0.3 - 0.5 * xi) * np.exp(-LENT_DISCOUNT * rows["WEEK"].isin(LENT_WEEKS))
    weight = np.exp(-0.5 - 0.8 * (product % 7) + PRICE_COEFFICIENT * price + xi)
    share = weight / (1 + weight.groupby([rows["STORE"], rows["WEEK"]]).transform("sum"))
    rows["MOVE"] = rng.poisson(14_000 * share)
    sold = rows["MOVE"] > 0
    rows["QTY"] = 1 + product % 2
    rows["PRICE"] = price * rows["QTY"] * sold
    rows["SALE"] = rng.choice(["", "B", "S"], size, p=[0.8, 0.15, 0.05])
    rows["PROFIT"] = 100 * (1 - cost / price) * sold
    rows["OK"] = 1
    suspect = rows.head(50).assign(UPC=1, OK=0)
    pd.concat([rows, suspect]).assign(PRICE_HEX="0", PROFIT_HEX="0").to_csv(folder / "movement.zip", index=False)

    days = pd.MultiIndex.from_product([[134, 8], range(7 * 59, 7 * 179)], names=["store", "day"]).to_frame(index=False)
    day = days.pop("day")
    days["date"] = (files.FIRST_DAY + pd.to_timedelta(day, unit="D")).dt.strftime("%y%m%d")
    days.assign(grocery=1.0, custcoun=2000.0, week=day // 7 + 1).to_stata(folder / "ccount.dta", write_index=False)
    products = [(3_700_000_000 + j, f"{BRANDS[j % 7]} BATH", f"{4 * (1 + j // 7)} CT") for j in range(PRODUCTS)]
    pd.DataFrame(products, columns=["UPC", "DESCRIP", "SIZE"]).to_csv(folder / "upc.csv", index=False)

    weeks_sold = rows["WEEK"].where(sold).groupby([rows["STORE"], rows["UPC"]])
    return rows[rows["WEEK"].between(weeks_sold.transform("min"), weeks_sold.transform("max"))]


def run(folder: Path, tables: str) -> pd.Series:
    script = Path(__file__).with_name("dominicks.py")
    words = ["--movement", "movement.zip", "--customers", "ccount.dta", "--upc", "upc.csv", "--resamples", "40"]
    command = [sys.executable, str(script.resolve()), tables, *words, "--out", tables]
    done = subprocess.run([*command, "--simetrics", str(Path(sys.argv[1]).resolve())], cwd=folder, capture_output=True)
    if done.returncode != 0:
        sys.exit(done.stderr.decode())
    cells = pd.read_csv(folder / tables / "comparison.csv").set_index(["table", "row", "figure"])
    assert cells.notna().all(axis=None), cells.to_string()
    return cells["ours"]


def check(folder: Path) -> None:
    rows = make_files(folder)
    assert sorted(week for week in files.lent_weeks() if 60 <= week < 180) == LENT_WEEKS
    assert (rows["MOVE"] == 0).mean() > 0.05

    tuna = run(folder, "tuna")
    assert tuna[7, "all, Bound", "rows"] == len(rows)
    assert tuna[8, "lent, BLP", "rows"] == ((rows["MOVE"] > 0) & rows["WEEK"].isin(LENT_WEEKS)).sum()
    for table, row in [(7, "all, Bound"), (8, "lent, Bound"), (8, "not-lent, Bound")]:
        assert abs(tuna[table, row, "price coefficient"] - PRICE_COEFFICIENT) < 4 * tuna[table, row, "s.e."] < 0.6, tuna
    assert abs(tuna[9, "all, average", "Lent"] + LENT_DISCOUNT) < 4 * tuna[9, "all, average", "s.e."]

    tissue = run(folder, "tissue")
    # The weeks from 69 to 172 lie mostly in 1991 and 1992.
    rows = rows[(rows["STORE"] == 134) & rows["WEEK"].between(69, 172)]
    assert tissue[5, "both", "rows"] == len(rows)
    lower, upper = (tissue[5, "c = 0.5", f"beta.prices, {end}"] for end in ["lower", "upper"])
    assert -4 < lower < PRICE_COEFFICIENT < upper < 0, tissue
    charmin = rows[(rows["UPC"] - 3_700_000_000) % 7 == 1]
    weekly = charmin.assign(spent=charmin["MOVE"] * charmin["PRICE"] / charmin["QTY"]).groupby("WEEK")
    factor = (weekly["spent"].sum() / weekly["MOVE"].sum() * (1 - weekly["MOVE"].sum() / 14_000)).mean()
    assert abs(tissue[6, "Charmin", "c = 0.5, lower"] - lower * factor) < 1e-9
    print("dominicks.py recovers the made-up files' rows and price coefficient")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as work:
        check(Path(work))
