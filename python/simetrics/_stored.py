"""The calls that read what is stored or built in. None runs any code of a study."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ._program import call, flags, path_word
from ._results import Printout, Run
from ._running import as_path, checked, printout, run_of
from ._study import PathLike, temporary_job


def studies() -> pd.DataFrame:
    """The `name` and `title` of each built-in study."""
    return pd.DataFrame(call(["list"]).all("study"), columns=["name", "title"])


def show(study: PathLike) -> Printout:
    """The text of a built-in study, to copy and edit."""
    return printout(call(["show", path_word(study)]))


def open(directory: PathLike) -> Run:
    """Reads a run directory as it stands, even while another process is writing there.

    It changes nothing there, runs no command and unpickles nothing, so it is safe on a run that you were sent.
    """
    with temporary_job() as job:
        answer = job.call("report", path_word(directory), *flags(out=job.folder))
        return checked(Run(answer, job.folder, Path(directory).expanduser()))


def status(directory: PathLike) -> Printout:
    """A run's progress, shards, failures and unused fits."""
    return printout(call(["status", path_word(directory)]))


def prune(directory: PathLike, *, dry_run: bool = False, later_replications: bool = False) -> Printout:
    """Removes the stored fits that a run's study no longer uses, such as those of a function's earlier versions."""
    return printout(
        call(["prune", path_word(directory), *flags(dry_run=dry_run, later_replications=later_replications)])
    )


def merge(*directories: PathLike, out: PathLike) -> Run:
    """Gathers shards in one run directory."""
    return run_of(call(["merge", *map(path_word, directories), *flags(out=as_path(out))]), out)


def summarize(
    data: Any,
    *,
    estimate: str | None = None,
    truth: float | str | None = None,
    se: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    df: float | str | None = None,
    p_value: str | None = None,
    method: str | None = None,
    parameter: str | None = None,
    replication: str | None = None,
    by: str | Sequence[str] | None = None,
    level: float | None = None,
    alpha: float | None = None,
    measures: str | Sequence[str] | None = None,
    reference: str | None = None,
    baseline: Mapping[str, Any] | None = None,
    mcse: str | None = None,
    out: "PathLike | None" = None,
    **reading: Any,
) -> Run:
    """Computes bias, coverage and the other measures for replications that were made elsewhere.

    Args:
        data: One row an estimate, in any form that `estimate` takes. A run's `replications` need no other argument.
        estimate: The column of estimates. `se`, `lower`, `upper` and `p_value` name columns likewise.
        truth: The true value, or the column that holds it.
        df: The degrees of freedom of Student's intervals, or the column that holds them.
        method: The column that names each row's estimator.
        parameter: The column that names each row's parameter.
        replication: The column that pairs rows across methods. By default their order does.
        by: The columns of the design's factors.
        level: The level of the intervals that standard errors give. 0.95 by default.
        alpha: The size of the tests that p-values give. 0.05 by default.
        measures: Further measures, such as "median_absolute_error".
        reference: The method that precision gains are measured against. By default it is the first.
        baseline: The level or the method that differences are taken against, as in `{"method": "OLS"}`.
        mcse: What the Monte Carlo standard errors of `sd` assume: "robust", the default, or "normal".
        out: A directory in which to keep the outputs. By default none is kept.
        **reading: As in `estimate`.
    """
    with temporary_job() as job:
        outputs = as_path(out) or job.folder / "outputs"
        words = flags(estimate=estimate, truth=truth, se=se, lower=lower, upper=upper, df=df, p_value=p_value)
        words += flags(method=method, parameter=parameter, replication=replication, by=by, level=level, alpha=alpha)
        words += flags(measures=measures, reference=reference, baseline=baseline, mcse=mcse, out=outputs, **reading)
        return Run(job.call("summarize", job.table(data, "data"), *words), outputs, as_path(out))
