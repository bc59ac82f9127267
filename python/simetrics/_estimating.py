"""The calls that work on one data set."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, overload

import pandas as pd

from . import _tables
from ._program import flags
from ._results import Calibration, Fit
from ._running import as_path
from ._study import PathLike, Study, temporary_job

Changes = Mapping[str, Any] | None


@overload
def simulate(
    study: Study,
    rep: int = 1,
    *,
    set: Changes = None,
    seed: int | None = None,
    agents: Literal[False] = False,
    allow_external: bool = False,
) -> pd.DataFrame: ...
@overload
def simulate(
    study: Study,
    rep: int = 1,
    *,
    set: Changes = None,
    seed: int | None = None,
    agents: Literal[True],
    allow_external: bool = False,
) -> tuple[pd.DataFrame, pd.DataFrame]: ...
def simulate(
    study: Study,
    rep: int = 1,
    *,
    set: Changes = None,
    seed: int | None = None,
    agents: bool = False,
    allow_external: bool = False,
) -> pd.DataFrame | tuple[pd.DataFrame, pd.DataFrame]:
    """Gives the data set that a replication sees, as a function among the methods gets it.

    Args:
        study: As in `run`, and so are `seed` and `allow_external`.
        rep: The replication, from 1.
        set: Settings to change. On a swept key it picks the scenario, which is otherwise the first.
        agents: Gives a pair of the data and the consumers that the study draws.
    """
    with temporary_job() as job:
        data_file = job.folder / "data"
        agents_file = job.folder / "agents"
        words = job.study(study, set, None, seed, allow_external)
        job.call("simulate", *words, *flags(rep=rep, out=data_file, agents=agents and agents_file, binary=True))
        data = _tables.read(data_file)
        return (data, _tables.read(agents_file)) if agents else data


def estimate(
    study: Study,
    data: Any,
    *,
    agents: Any = None,
    method: str | Sequence[str] | None = None,
    set: Changes = None,
    sweep: Mapping[str, Iterable[Any] | None] | None = None,
    seed: int | None = None,
    out: "PathLike | None" = None,
    threads: int | None = None,
    allow_external: bool = False,
    **reading: Any,
) -> Fit:
    """Runs a study's methods on your data.

    Args:
        study: As in `run`, and so are `set`, `seed`, `threads` and `allow_external`. It needs no DGP.
        data: A pandas or polars DataFrame, a dict of arrays, or the path of a CSV, Excel or Stata file.
        agents: Consumers by market, in any of those forms: market_ids, weights, nodes0, ... and any demographics.
        method: Runs only this method, or these.
        sweep: Estimates at each value, as in `{"method.Bound.r_bar": [10, 50]}`. None takes the study's levels.
        out: A directory in which to keep the outputs. By default none is kept.
        **reading: How to read a file: `encoding`, `delimiter`, `decimal`, `sheet`, `header`, `footer`, `missing`
            and `text`. Only `missing` applies to a DataFrame.

    Raises:
        InputError: If the study is not valid, or the data are of no use to one of the methods.
        Error: If no method gives a result.
    """
    with temporary_job() as job:
        outputs = as_path(out) or job.folder / "outputs"
        words = job.study(study, set, sweep, seed, allow_external)
        words += flags(data=job.table(data, "data"), agents=None if agents is None else job.table(agents, "agents"))
        words += flags(method=method, out=outputs, threads=threads, **reading)
        return Fit(job.call("estimate", *words), outputs, job.column_types, is_swept=bool(sweep))


def calibrate(
    study: Study,
    data: Any,
    *,
    out: PathLike,
    method: str | None = None,
    set: Changes = None,
    seed: int | None = None,
    threads: int | None = None,
    allow_external: bool = False,
    **reading: Any,
) -> Calibration:
    """Fits a method to your data, and writes a study on your markets in which that fit is the truth.

    Args:
        study: As in `estimate`, and so are `data` and the other keywords.
        out: The directory for `study.toml` and its template.
        method: The method whose fit is the truth. By default it is the study's only one.
    """
    with temporary_job() as job:
        directory = as_path(out) or Path()
        words = job.study(study, set, None, seed, allow_external)
        words += flags(data=job.table(data, "data"), method=method, out=directory, threads=threads, **reading)
        return Calibration(job.call("calibrate", *words), directory / "study.toml", job.functions)
