"""Writes what a user's function returned as the files of a reply."""

import csv
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from . import _tables

TEXT = ("status", "detail")
COLUMNS = {"estimate", "se", "lower", "upper", "statistic", "critical", *TEXT}
EXAMPLE = 'return a dict by parameter, such as {"beta": 0.5} or {"beta": {"estimate": 0.5, "se": 0.1}}'


def write_fit(result: Any, directory: Path, parameters: list[str], level: float) -> None:
    rows = [row_of(name, value) for name, value in by_parameter(result, parameters)]
    if not rows:
        raise ValueError(f"the function returned no parameter; {EXAMPLE}")
    columns = list(dict.fromkeys(["parameter", "estimate", *(name for row in rows for name in row)]))
    if "lower" in columns or "upper" in columns:
        # The program makes normal intervals only if no row brings its own.
        for row in rows:
            if "lower" not in row and "upper" not in row and row.get("se", math.nan) >= 0 and "estimate" in row:
                half = row["se"] * NormalDist().inv_cdf(0.5 + level / 2)
                row |= {"lower": row["estimate"] - half, "upper": row["estimate"] + half}
        columns = list(dict.fromkeys([*columns, "lower", "upper"]))
    write_csv(directory / "estimates.csv", [columns, *([row.get(name, "") for name in columns] for row in rows)])


def by_parameter(result: Any, parameters: list[str]) -> Iterable[tuple[Any, Any]]:
    if _tables.is_frame(result):
        frame = _tables.as_frame(result, "the result") if _tables.is_polars(result) else result
        if "parameter" in frame.columns:
            frame = frame.set_index("parameter")
        # In a frame, an empty cell is all that a row without an interval can have.
        records = [{name: cell for name, cell in row.items() if pd.notna(cell)} for row in frame.to_dict("records")]
        if not COLUMNS & set(frame.columns) or isinstance(frame.index, pd.RangeIndex):
            raise TypeError("a DataFrame needs a column such as `estimate`, and an index or a column `parameter`")
        has_limits = "lower" in frame.columns or "upper" in frame.columns
        return zip(frame.index, ({"lower": math.nan} | row if has_limits else row for row in records), strict=True)
    is_named = isinstance(result, Mapping | pd.Series)
    names = set(result.keys()) if is_named else set()
    # {"estimate": 0.5, "se": 0.1} is one row, and not two parameters. `lower` and `upper` may well be parameters.
    is_one_row = bool((names - set(parameters)) & {"estimate", "critical", "status"})
    if is_named and not is_one_row:
        return list(result.items())
    if len(parameters) == 1:
        return [(parameters[0], result)]
    if not parameters and "statistic" in names and "estimate" not in names:
        return [("H0", result)]
    raise TypeError(f"the function returned a {type(result).__name__} that names no parameter; {EXAMPLE}")


def row_of(parameter: object, value: Any) -> dict[str, Any]:
    cells = value.items() if isinstance(value, Mapping | pd.Series) else [("estimate", value)]
    row: dict[str, Any] = {}
    for name, cell in cells:
        row[str(name)] = str(cell or "") if name in TEXT else number(cell, f"`{name}` of `{parameter}`")
    return row | {"parameter": str(parameter)}


def number(value: Any, what: str) -> float:
    if value is None or value is pd.NA:
        return math.nan
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind in "USc":
        raise TypeError(f"{what} is a {type(value).__name__}, and not one real number")
    return float(array.item())


def write_data(result: Any, directory: Path) -> None:
    """`result` is a table, or a tuple of that, the true values and perhaps the agents."""
    data, truth, agents = (*result, None, None)[:3] if isinstance(result, tuple) and result else (result, None, None)
    _tables.write(data, directory / "data.table", "the DGP's data")
    if agents is not None:
        _tables.write(agents, directory / "agents.table", "the DGP's agents")
    if truth is not None and not isinstance(truth, Mapping | pd.Series):
        raise TypeError("a DGP returns a DataFrame, or a tuple of that and a dict of true values")
    values = [] if truth is None else [[name, number(value, f"the true `{name}`")] for name, value in truth.items()]
    known = [[name, value] for name, value in values if not pd.isna(value)]
    if known:
        write_csv(directory / "truth.csv", [["parameter", "value"], *known])


def write_csv(path: Path, rows: list[list[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)
