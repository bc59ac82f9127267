"""Reads the program's CSV files as data frames, with every digit and with text kept as text."""

import csv
import io
import re
from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd

TEXT = ("method", "parameter", "status", "measure", "verdict", "note")
COUNTS = ("replication", "n", "evaluations")
# The program puts a quote before text that a spreadsheet would run.
PROTECTED = re.compile(r"'(?=[\t\r]|\s*[=+@-])")
WHOLE = re.compile(r"-?(0|[1-9]\d{0,17})")
FRACTION = re.compile(r"-?(inf|(0|[1-9]\d*)(\.\d*[1-9])?(e-?\d+)?)")
# Before 3.1, pandas drops a last digit unless it is asked not to.
IS_EXACT = [int(part) for part in re.findall(r"\d+", pd.__version__)[:2]] >= [3, 1]
EXACTLY: dict[str, Any] = {} if IS_EXACT else {"float_precision": "round_trip"}


def unprotected(text: str) -> str:
    return text[1:] if PROTECTED.match(text) else text


def is_output(contents: bytes) -> bool:
    """The program leaves a file alone if it has no column `method`, since that is a file of the user's."""
    return b"method" in contents.partition(b"\n")[0].split(b",")


def header(contents: bytes) -> list[str]:
    names: list[str] = []
    for name in next(csv.reader(io.TextIOWrapper(io.BytesIO(contents), encoding="utf-8", newline=""))):
        # A method may have given a column of its own the name of a factor.
        names.append(unprotected(name) + (".1" if unprotected(name) in names else ""))
    return names


def read(contents: bytes, factors: Sequence[str], text: Collection[str] = (), infer: bool = False) -> pd.DataFrame:
    """Columns that are neither factors nor text are doubles, unless their type is left to `infer`."""
    names = header(contents)
    texts = [name for name in names if name in factors or name in text or name in TEXT]
    doubles = [] if infer else [name for name in names if name not in texts and name not in COUNTS]
    types: dict[Any, Any] = dict.fromkeys(texts, str) | dict.fromkeys(doubles, float)
    frame: pd.DataFrame = pd.read_csv(
        io.BytesIO(contents),
        header=0,
        names=names,
        dtype=types,
        keep_default_na=False,
        na_values={name: [""] for name in names if name not in texts},
        **EXACTLY,
    )
    for name in texts:
        cells = {cell: unprotected(cell) for cell in frame[name].unique()}
        values = dict(zip(cells, typed(list(cells.values())), strict=True)) if name in factors else cells
        if any(cell != value for cell, value in values.items()):
            frame[name] = frame[name].map(values)
    return frame


def typed(levels: list[str]) -> list[Any]:
    """A factor's levels are numbers only if that changes none of them, as it would 007 or 1.10."""
    if all(WHOLE.fullmatch(level) for level in levels):
        return [int(level) for level in levels]
    if all(FRACTION.fullmatch(level) for level in levels) and len(set(map(float, levels))) == len(set(levels)):
        return [float(level) for level in levels]
    if all(level in ("true", "false") for level in levels):
        return [level == "true" for level in levels]
    return list(levels)
