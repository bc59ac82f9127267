"""The calls that run studies."""

import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any, Literal, overload

from ._errors import InputError, ResultWarning, warn
from ._program import Answer, call, flags, path_word
from ._results import Printout, Run, Scorecard
from ._study import Job, PathLike, Study, temporary_job

# The folder of a submitted run in which its jobs find the study and its functions.
SUBMITTED = "python"


def run(
    study: Study,
    *,
    reps: int | None = None,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    seed: int | None = None,
    out: "PathLike | None" = None,
    reuse: "PathLike | Sequence[PathLike] | None" = None,
    threads: int | None = None,
    until_mcse: Mapping[str, float] | None = None,
    batch: int | None = None,
    max_reps: int | None = None,
    time_limit: float | str | timedelta | None = None,
    retry_failed: bool = False,
    shard: str | None = None,
    allow_external: bool = False,
    progress: bool = True,
) -> Run:
    """Computes the fits that the run directory lacks, and gives the study's results.

    An interrupt stores the replications in progress, and the same call then resumes the run.

    Args:
        study: A built-in name, a path or a dict. In a dict, `{"function": f}` is a method or a DGP.
        reps: The number of replications, in place of the study's.
        set: Settings to change, by dotted key, as in `{"dgp.markets": 50}`.
        sweep: Settings to sweep, as in `{"method.Bound.r_bar": [10, 25, 50]}`.
        seed: In place of the study's.
        out: The run directory. By default it is under `runs/`, and named after the study or a dict's title.
        reuse: Other run directories to take fits from.
        threads: The number of threads, and so of workers. By default there is one a core.
        until_mcse: Adds replications until each measure is this precise, as in `{"coverage": 0.005}`.
        batch: With `until_mcse`, adds them in multiples of this.
        max_reps: With `until_mcse`, the most that a scenario gets.
        time_limit: Begins no replication after this long: seconds, or a text such as "15m".
        retry_failed: Computes the failed fits of functions and external programs again.
        shard: Computes only one part, such as "1/4", for `merge` to gather.
        allow_external: Lets the study run the commands that it names. Functions need no permission.
        progress: Whether to show a bar in a notebook or a terminal.

    Raises:
        InputError: If the study or an argument is not valid.
        Error: If the run cannot go on, or ends without the precision that was asked for.
    """
    if isinstance(time_limit, timedelta):
        time_limit = time_limit.total_seconds()
    with temporary_job() as job:
        words = job.study(study, set, sweep, seed, allow_external)
        words += flags(reps=reps, out=as_path(out), reuse=reuse, threads=threads, time_limit=time_limit, shard=shard)
        words += flags(until_mcse=until_mcse, batch=batch, max_reps=max_reps, retry_failed=retry_failed)
        return run_of(job.call("run", *words, progress=progress), out)


def as_path(path: "PathLike | None") -> Path | None:
    if path is not None and not isinstance(path, str | os.PathLike):
        raise InputError(f"{path!r} is not a path", "`out`")
    return None if path is None else Path(path).expanduser()


def run_of(answer: Answer, out: "PathLike | None") -> Run:
    directory = as_path(out) or Path(answer.last("run")["directory"])
    return checked(Run(answer, directory, directory))


def checked(run: Run) -> Run:
    if not run.complete and run.done == run.total:
        warn(
            ResultWarning(
                "this is one shard, so the tables are partial; `simetrics.merge` gathers the shards", "partial"
            )
        )
    elif not run.complete:
        state = f"only {run.done} of {run.total} replications are done, so the tables are partial"
        warn(ResultWarning(f"{state}; `simetrics.run` with the same study and directory resumes the run", "partial"))
    return run


def check(
    study: Study,
    *,
    reps: int | None = None,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    seed: int | None = None,
    out: "PathLike | None" = None,
    threads: int | None = None,
    pilot: float | str | None = None,
    allow_external: bool = False,
) -> Printout:
    """Validates a study, counts its scenarios and estimates its run time. It writes nothing.

    `pilot` is the time to spend on trial replications, and 0 only validates. The rest are as in `run`.
    """
    with temporary_job() as job:
        words = job.study(study, set, sweep, seed, allow_external)
        return printout(job.call("check", *words, *flags(reps=reps, out=as_path(out), threads=threads, pilot=pilot)))


def replay(
    study: Study,
    rep: int,
    *,
    scenario: int | None = None,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    seed: int | None = None,
    allow_external: bool = False,
) -> Printout:
    """Computes replication `rep` again, and shows the solvers' detail and what the methods print. It writes nothing.

    `scenario` picks one, counted from 1 in the order of the summary. The rest are as in `run`.
    """
    with temporary_job() as job:
        words = job.study(study, set, sweep, seed, allow_external)
        return printout(job.call("run", *words, *flags(only_rep=rep, scenario=scenario)))


def printout(answer: Answer) -> Printout:
    lines = [event["text"].removesuffix("\n") for event in answer.events if event["event"] in ("text", "message")]
    return Printout(answer.aliased("\n".join(lines) + "\n"))


def replicate(
    studies: "PathLike | Sequence[PathLike]" = (),
    *,
    out: PathLike = "runs",
    quick: bool = False,
    reps: int | None = None,
    threads: int | None = None,
    allow_external: bool = False,
    progress: bool = True,
) -> Scorecard:
    """Runs the papers' studies, and scores our figures against theirs.

    Args:
        studies: Built-in names or paths. By default, every built-in study of a paper, which takes hours.
        out: The directory for the scorecard, and for a run directory named after each study.
        quick: A reduced run of a few minutes, which a later full run extends.
        reps: The number of replications, in place of each study's.
        threads: As in `run`, and so are the rest.
    """
    names = [studies] if isinstance(studies, str | os.PathLike | Mapping) else list(studies)
    if not all(isinstance(name, str | os.PathLike) for name in names):
        raise InputError("these must be built-in names or paths", "`studies`", "give a dict to `simetrics.run`")
    directory = as_path(out) or Path("runs")
    words = flags(out=directory, quick=quick, reps=reps, threads=threads, allow_external=allow_external)
    return Scorecard(call(["replicate", *map(path_word, names), *words], progress=progress), directory)


@overload
def submit(study: Study, *, jobs: int, out: PathLike, wait: Literal[True], **keywords: Any) -> Run: ...
@overload
def submit(study: Study, *, jobs: int, out: PathLike, wait: Literal[False] = False, **keywords: Any) -> Printout: ...
def submit(
    study: Study,
    *,
    jobs: int,
    out: PathLike,
    wait: bool = False,
    dry_run: bool = False,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    seed: int | None = None,
    allow_external: bool = False,
    **keywords: Any,
) -> Run | Printout:
    """Runs a study on a Slurm cluster, or submits again what is unfinished.

    The nodes need this Python environment and `out` at the same paths. `simetrics.open(out)` reads the results.

    Args:
        study: As in `run`, and so are `set`, `sweep`, `seed` and `allow_external`.
        jobs: The number of shards, each a task of the job array.
        out: The run directory.
        wait: Waits for the jobs, and gives the run. An interrupt leaves them running.
        dry_run: Gives the batch scripts, and changes nothing.
        **keywords: `reps` and `reuse` as in `run`; `partition`, `account`, `time`, `mem`, `cpus` and `max_running`;
            and `sbatch`, a list of further options such as "--constraint=avx512".
    """
    directory = (as_path(out) or Path()).absolute()
    lasting = directory / SUBMITTED
    own = flags(jobs=jobs, out=directory, **keywords)

    # A study that is refused must not replace the files of one that is running.
    with temporary_job() as trial:
        trial.aliases[f"{trial.folder}{os.sep}"] = f"{lasting}{os.sep}"
        words = trial.study(study, set, sweep, seed, allow_external)
        has_files = any(trial.folder.iterdir())
        if dry_run or has_files:
            answer = trial.call("submit", *words, *own, "--dry-run")
            if dry_run:
                return printout(answer)
    job = Job(lasting)
    if has_files:
        lasting.mkdir(parents=True, exist_ok=True)
        words = job.study(study, set, sweep, seed, allow_external)
    answer = job.call("submit", *words, *own, *flags(wait=wait))
    return run_of(answer, out) if wait else printout(answer)
