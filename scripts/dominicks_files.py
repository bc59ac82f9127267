"""From Dominick's public files to the panels of products and markets that dominicks.py estimates on."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

FIRST_DAY = pd.Timestamp("1989-09-14")
MOVEMENT = ["store", "upc", "week", "move", "qty", "price", "sale", "profit", "ok"]
# A description goes to the first brand whose word it holds. Any other product's brand is its maker's code.
TISSUE_BRANDS = {
    "Angel Soft": "ANGEL",
    "Charmin": "CHARMIN",
    "Cottonelle": "COTTONEL",
    "Kleenex": "KLEENEX",
    "Quilted Northern": "NORTHERN",
    "Scott": "SCOTT",
}


def read(path: Path, columns: list[str], text: tuple[str, ...] = ()) -> pd.DataFrame:
    """The `columns` of a CSV file, which may be zipped, or of a Stata file. All but those in `text` are numbers."""
    try:
        if path.suffix.lower() == ".dta":
            table = pd.read_stata(path, convert_categoricals=False)
        else:
            table = pd.read_csv(path, encoding="latin-1", dtype=str, usecols=lambda name: name.lower() in columns)
    except (OSError, ValueError) as error:
        sys.exit(f"{path}: cannot read it: {error}")
    table.columns = table.columns.str.lower()
    if absent := [name for name in columns if name not in table]:
        sys.exit(f"{path}: it has no column {', '.join(absent)}")
    table = table[columns].copy()
    for name in columns:
        if name in text:
            table[name] = table[name].fillna("").astype(str).str.strip()
        else:
            table[name] = pd.to_numeric(table[name], errors="coerce").astype(float)
    return table


def keep(table: pd.DataFrame, wanted: pd.Series, what: str) -> pd.DataFrame:
    """The wanted rows. It says how many others there were."""
    if dropped := int((~wanted).sum()):
        print(f"note: dropped {dropped} rows {what}", file=sys.stderr)
    if not wanted.any():
        sys.exit("no row is left")
    return table[wanted].copy()


def read_movement(path: Path) -> pd.DataFrame:
    rows = read(path, MOVEMENT, text=("sale",))
    is_whole = rows[["store", "upc", "week", "move"]].notna().all(axis=1)
    rows = keep(rows, is_whole & (rows["ok"] == 1), "that are incomplete, or marked as suspect")
    rows = rows.astype({"store": "int64", "upc": "int64", "week": "int64"})
    rows = keep(rows, ~rows.duplicated(["store", "upc", "week"]), "that repeat a product in a store and week")
    return rows.sort_values(["store", "upc", "week"])


def weekly_customers(path: Path) -> pd.DataFrame:
    """The file has a row for each store and day."""
    days = read(path, ["store", "date", "week", "custcoun"], text=("date",)).dropna()
    days = days[days["custcoun"] > 0].drop_duplicates(["store", "week", "date"])
    weeks = days.groupby(["store", "week"])[["custcoun"]].sum().reset_index()
    return weeks.astype({"store": "int64", "week": "int64"}).rename(columns={"custcoun": "market_size"})


def panel(movement: pd.DataFrame, customers: Path) -> pd.DataFrame:
    """A row for each product on offer in each store and week, under simetrics' names."""
    rows = movement.copy()
    # A price is for a bundle of `qty` units, and `profit` is the margin in percent.
    is_priced = (rows["price"] > 0) & (rows["qty"] > 0) & (rows["profit"] < 100)
    rows["prices"] = (rows["price"] / rows["qty"]).where(is_priced)
    rows["cost"] = rows["prices"] * (1 - rows["profit"] / 100)
    rows = keep(rows, rows["prices"].notna() | (rows["move"] == 0), "with sales, but no price or margin")

    # A week with no sales often has no price. It gets the mean of the nearest before and after, if it has both.
    for name in ["prices", "cost"]:
        of_product = rows.groupby(["store", "upc"])[name]
        rows[name] = (of_product.ffill() + of_product.bfill()) / 2
    rows = keep(rows, rows["prices"].notna(), "from before a product's first price in the store, or after its last")

    rows = rows.merge(weekly_customers(customers), on=["store", "week"], how="left")
    sold = rows.groupby(["store", "week"])["move"].transform("sum")
    rows = keep(rows, rows["market_size"] > sold + 1, "of weeks with no customer count, or one below the units sold")
    rows["market_ids"] = rows["store"].astype(str) + "/" + rows["week"].astype(str)
    rows["product_ids"] = rows["upc"]
    rows["shares"] = rows["move"] / rows["market_size"]
    rows["trend"] = rows["week"] / 52
    return rows


def week_of(day: pd.Timestamp) -> int:
    return int((day - FIRST_DAY).days // 7 + 1)


def lent_weeks() -> set[int]:
    """Those that lie mostly between Ash Wednesday and Easter."""
    easters = [pd.Timestamp(year, 1, 1) + pd.offsets.Easter() for year in range(1990, 1998)]
    days = pd.Series([week_of(easter - pd.Timedelta(days=back)) for easter in easters for back in range(1, 47)])
    counts = days.value_counts()
    return set(counts.index[counts >= 4])


def holiday_weeks() -> set[int]:
    """Those of New Year, Presidents' Day, Easter, Memorial Day, 4 July, Labor Day, Halloween, Thanksgiving and
    Christmas."""
    days = []
    for year in range(1989, 1998):
        days += [pd.Timestamp(year, month, day) for month, day in [(1, 1), (7, 4), (10, 31), (12, 25)]]
        days.append(pd.Timestamp(year, 1, 1) + pd.offsets.Easter())
        # The month, the first day on which it can fall, and its day of the week.
        for month, day, weekday in [(2, 15, 0), (5, 25, 0), (9, 1, 0), (11, 22, 3)]:
            days.append(pd.offsets.Week(weekday=weekday).rollforward(pd.Timestamp(year, month, day)))
    return {week_of(day) for day in days}


def tissue_controls(rows: pd.DataFrame, products: Path) -> pd.DataFrame:
    """Keeps 1991 and 1992, and adds the controls of the 2012 paper's Section 5.2."""
    middle = FIRST_DAY + pd.to_timedelta(7 * rows["week"] - 4, unit="D")
    rows = keep(rows.assign(year=middle.dt.year - 1991), middle.dt.year.isin([1991, 1992]), "from other years")
    described = read(products, ["upc", "descrip", "size"], text=("descrip", "size")).dropna().drop_duplicates("upc")
    rows = rows.merge(described.astype({"upc": "int64"}), on="upc", how="left")
    rows = keep(rows, rows["size"].fillna("") != "", "of products with no size in the UPC file")
    named = [rows["descrip"].str.upper().str.contains(word) for word in TISSUE_BRANDS.values()]
    rows["brand"] = np.select(named, list(TISSUE_BRANDS), "maker " + (rows["upc"] // 100_000).astype(str))
    rows["promotion"] = rows["sale"].str.isalpha().astype(int)
    rows["holiday"] = rows["week"].isin(holiday_weeks()).astype(int)
    # The most promoted brand is the base, whose effect the term `promotion` itself carries.
    base = rows.groupby("brand")["promotion"].sum().idxmax()
    rows["brand_promotion"] = rows["brand"].where((rows["promotion"] == 1) & (rows["brand"] != base), "base")
    return rows


def price_index(rows: pd.DataFrame, by: list[str], column: str = "prices") -> pd.Series:
    """The mean of `column`, weighted by sales. It is missing for a group that sold nothing."""
    totals = rows.assign(spent=rows[column] * rows["move"]).groupby(by)[["spent", "move"]].sum()
    return totals["spent"] / totals["move"]
