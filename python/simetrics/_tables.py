"""Data frames to and from the program's binary tables, which round and guess nothing."""

import functools
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ._errors import InputError

FIRST_LINE = b"simetrics table 1\n"
# From here on, the program would write a whole number with an exponent, and soon with too few digits.
LONG = 10**15
DOUBLE = np.dtype("<f8")
NUMERIC_OBJECTS = ("floating", "mixed-integer-float", "decimal")
TRUTHS = {"true": True, "false": False}

Heading = dict[str, Any]


def is_frame(data: object) -> bool:
    return isinstance(data, pd.DataFrame) or is_polars(data)


def is_polars(data: object) -> bool:
    return type(data).__module__.partition(".")[0] == "polars" and type(data).__name__ in ("DataFrame", "LazyFrame")


def as_frame(data: Any, name: str) -> pd.DataFrame:
    """A pandas frame from one of pandas or polars, a dict of arrays or a structured array."""
    if is_polars(data):
        data = {column.name: from_polars(column) for column in data.lazy().collect()}
    elif isinstance(data, np.ndarray) and data.dtype.names:
        data = {field: data[field] for field in data.dtype.names}
    if isinstance(data, Mapping):
        try:
            data = pd.DataFrame(dict(column for key, values in data.items() for column in flattened(key, values)))
        except (ValueError, TypeError) as error:
            raise InputError(f"these columns make no table: {error}", name, "give arrays of one length") from None
    if not isinstance(data, pd.DataFrame):
        fix = "give a pandas or polars DataFrame, or a dict of arrays"
        raise InputError(f"a {type(data).__name__} is not a table", name, fix)
    if data.columns.nlevels > 1:
        raise InputError("the columns have several levels of names", name, "give each column one name")
    # A panel's ids often stand in the index.
    levels = [level for level in data.index.names if level is not None and level not in data.columns]
    return data.reset_index(levels) if levels else data


def from_polars(column: Any) -> Any:
    # NumPy has no missing integer, and a double would lose the digits of a long id.
    is_whole = column.dtype.is_integer() and column.null_count() > 0
    if is_whole or column.dtype.is_nested():
        return pd.Series(column.to_list(), dtype=object)
    return column.to_numpy()


def flattened(name: object, values: Any) -> list[tuple[str, Any]]:
    """A matrix becomes `name0`, `name1`, ..., as PyBLP has it."""
    if not isinstance(values, np.ndarray) or values.ndim != 2:
        return [(str(name), values)]
    if values.shape[1] == 1:
        return [(str(name), values[:, 0])]
    return [(f"{name}{number}", column) for number, column in enumerate(values.T)]


def write(data: Any, path: Path, name: str) -> dict[str, Any]:
    """Writes `data`, which messages call `name`. Gives the type of each column, for `restored`."""
    frame = as_frame(data, name)
    headings = []
    bodies = []
    for label, column in frame.items():
        heading, body = encoded(column, f"{name}, column `{label}`")
        headings.append({"name": str(label), **heading})
        bodies += body
    with path.open("wb") as file:
        file.write(FIRST_LINE + json.dumps({"name": name, "rows": len(frame), "columns": headings}).encode() + b"\n")
        for array in bodies:
            file.write(np.ascontiguousarray(array).data)
    return {heading["name"]: heading["type"] for heading in headings}


def encoded(column: "pd.Series[Any]", place: str) -> tuple[Heading, list[Any]]:
    dtype = column.dtype
    own_type: dict[str, Any] = {"dtype": str(dtype)}
    if isinstance(dtype, np.dtype) and dtype.kind in "fb":
        return {"numbers": True, "type": own_type}, [column.to_numpy("<f8")]
    if isinstance(dtype, pd.CategoricalDtype):
        categories = dtype.categories.tolist()
        if all(isinstance(each, str | int) or (isinstance(each, float) and np.isfinite(each)) for each in categories):
            own_type |= {"categories": categories, "ordered": bool(dtype.ordered)}
        contents = pd.api.types.infer_dtype(dtype.categories)
    else:
        contents = pd.api.types.infer_dtype(column, skipna=True)

    if contents not in ("integer", "boolean", *NUMERIC_OBJECTS):
        labels, codes = labelled(column, place)
        return {"numbers": False, "labels": labels, "type": own_type}, [codes]
    if dtype.kind == "O":
        column = column.astype(object).where(column.notna(), None)
    values = column.to_numpy("<f8", na_value=np.nan)
    own_type["whole"] = contents == "integer"
    if contents == "integer" and (np.abs(values) >= LONG).any():
        labels, codes = labelled(column, place)
        return {"numbers": True, "labels": labels, "type": own_type}, [values, codes]
    return {"numbers": True, "type": own_type}, [values]


def labelled(column: "pd.Series[Any]", place: str) -> tuple[list[str], Any]:
    """The distinct values as text, and which of them each row has. A missing value is the empty label."""
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:
        codes, distinct = pd.factorize(column.map(str))
    is_dates = isinstance(distinct, pd.DatetimeIndex)
    labels = [str(value) for value in (distinct.astype(str) if is_dates else distinct.tolist())]
    if len(set(labels)) < len(labels):
        raise InputError("two different values read alike, as 1 and '1' do", place, "give the column one type")
    return ["", *labels], (codes + 1).astype("<u4")


def read(path: Path) -> pd.DataFrame:
    with path.open("rb") as file:
        file.readline()
        header = json.loads(file.readline())

        def array(dtype: str) -> Any:
            values = np.empty(header["rows"], dtype)
            file.readinto(values.data)
            return values

        columns = {}
        for heading in header["columns"]:
            values = array("<f8") if heading["numbers"] else None
            if "labels" in heading:
                values = np.array(label_values(heading), dtype=object)[array("<u4")]
            own_type = heading.get("type")
            if own_type is None and heading["name"].endswith("_ids"):
                own_type = {"dtype": "int64", "whole": "labels" not in heading}
            columns[heading["name"]] = restored(values, own_type)
    if all(getattr(values, "dtype", None) is DOUBLE for values in columns.values()):
        # One block is several times as quick to make, which counts when a fit takes a millisecond.
        return pd.DataFrame(np.array(list(columns.values())).T, columns=index_of(tuple(columns)).copy(), copy=False)
    return pd.DataFrame(columns)


@functools.lru_cache(maxsize=16)
def index_of(names: tuple[str, ...]) -> "pd.Index[str]":
    return pd.Index(list(names))


def label_values(heading: Heading) -> list[Any]:
    labels = heading["labels"]
    if heading["numbers"] and all(label.lower() in TRUTHS for label in labels if label):
        return [TRUTHS.get(label.lower()) for label in labels]
    return [label or None for label in labels]


def restored(values: Any, own_type: dict[str, Any] | None) -> Any:
    """An array of doubles or of labels in the type that its column had, if that changes no value.

    The study may have put other values in a column of the same name.
    """
    if own_type is None:
        return values
    dtype = own_type["dtype"]
    is_text = values.dtype == object
    try:
        if is_text and own_type.get("whole"):
            values = np.array([None if label is None else int(label) for label in values], dtype=object)
        if dtype == "category":
            categories = own_type.get("categories")
            if categories is not None and not pd.Series(values).dropna().isin(categories).all():
                categories = None
            return pd.Categorical(values, categories, own_type.get("ordered", False))
        if is_text:
            is_faithful = own_type.get("whole") or dtype.startswith(("datetime", "timedelta", "period", "string"))
            return pd.Series(values, dtype=object).astype(dtype) if is_faithful else values
        if dtype == "object":
            return pd.array(values, dtype="Int64") if own_type.get("whole") else values
        if dtype.startswith(("Int", "UInt", "boolean")) or "[pyarrow]" in dtype:
            return pd.array(values, dtype=dtype)
        if own_type.get("whole") or dtype == "bool":
            with np.errstate(invalid="ignore"):
                converted = values.astype(dtype)
            return converted if (converted == values).all() else values
    except (ValueError, TypeError, OverflowError):
        pass
    return values
