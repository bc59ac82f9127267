"""Functions as methods and DGPs."""

import os
import pathlib
import random
import signal
import subprocess
import sys
import threading
import time
import warnings
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

import simetrics

NORMAL = {"kind": "table", "observations": 20, "columns": {"y": "normal(0, 1)"}}


def draw(rng, n):
    return pd.DataFrame({"y": rng.standard_t(3, n)})


def median(data, rng):
    return {"centre": data["y"].median()}


def study_of(**methods):
    return {"dgp": NORMAL, "method": methods}


def test_functions_draw_and_estimate_over_a_sweep():
    study = {
        "dgp": {"function": draw, "options": {"n": 50}},
        "truth": {"centre": 0},
        "method": {"Median": {"function": median}},
    }
    run = simetrics.run(study, reps=200, sweep={"dgp.options.n": [50, 200]}, out="median")
    assert run.factors == ["dgp.options.n"] and run.complete and run.computed == 400

    # The sample median has the variance 1 / (4 n f(0)²), and a t with 3 degrees of freedom has f(0) = 2 / (π √3).
    spread = run.summary.query("measure == 'sd'")
    expected = np.pi * np.sqrt(3) / 4 / np.sqrt(spread["dgp.options.n"])
    assert (abs(spread["value"] - expected) < 4 * spread["mcse"]).all()

    data = simetrics.simulate(study, rep=7, set={"dgp.options.n": 200})
    row = run.replications.set_index(["dgp.options.n", "replication"]).loc[200, 7]
    assert len(data) == 200 and row["estimate"] == data["y"].median()


def test_results_do_not_depend_on_the_number_of_workers():
    outside = np.random.default_rng()

    def careless(data, rng):
        first = next(iter({f"name{number}" for number in range(50)}))
        draws = {"own": rng.normal(), "global": np.random.normal(), "python": random.random()}
        return draws | {
            "outside": outside.normal(),
            "order": int(first[4:]),
            "threads": int(os.environ["OMP_NUM_THREADS"]),
        }

    with pytest.warns(simetrics.Note, match="generator from outside"):
        one, three = [simetrics.run(study_of(M=careless), reps=60, threads=n, out=f"on{n}") for n in (1, 3)]
    assert (one.directory / "replications.csv").read_bytes() == (three.directory / "replications.csv").read_bytes()
    by_name = one.replications.pivot(index="replication", columns="parameter", values="estimate")
    assert by_name[["own", "global", "python", "outside"]].stack().is_unique
    assert (by_name["threads"] == 1).all()


def test_workers_run_at_the_same_time():
    def meet(data):
        pathlib.Path(f"worker-{os.getpid()}").touch()
        while len(list(pathlib.Path().glob("worker-*"))) < 2:
            time.sleep(0.01)
        return {"met": 1}

    assert simetrics.run(study_of(M={"function": meet, "timeout": 120}), reps=2, threads=2).failures.empty


def test_an_exception_or_a_crash_fails_one_replication():
    def fragile(data):
        first = data["y"].iloc[0]
        if first > 1:
            raise ArithmeticError("too large")
        if first < -1.5:
            os._exit(3)
        return {"a": first, "b": 0}

    study = study_of(Fragile=fragile, First=lambda data: {"a": data["y"].iloc[0]})
    with pytest.warns(simetrics.ResultWarning) as heard:
        run = simetrics.run(study, reps=30)
    assert any("ArithmeticError: too large" in str(each.message) and each.filename == __file__ for each in heard)
    first = run.replications.query("method == 'First'")["estimate"].to_numpy()
    expected = np.select([first > 1, first < -1.5], ["exception", "crashed"], "ok")
    assert set(expected) == {"exception", "crashed", "ok"}
    assert run.replications.query("method == 'Fragile' and parameter == 'b'")["status"].tolist() == list(expected)
    rates = run.summary.query("method == 'Fragile' and measure == 'failure_rate'")["value"]
    assert rates.tolist() == pytest.approx([np.mean(expected != "ok")] * 2)

    detail = run.failures.query("status == 'exception'")["detail"].iloc[0]
    assert "in fragile" in detail and 'raise ArithmeticError("too large")' in detail and "_worker" not in detail
    with pytest.warns(simetrics.ResultWarning):
        pd.testing.assert_frame_equal(simetrics.open(run.directory).failures, run.failures)


def test_failed_fits_are_kept_until_a_retry():
    study = study_of(M=lambda data: {"a": float(pathlib.Path("value").read_text())})
    with pytest.warns(simetrics.ResultWarning, match="FileNotFoundError"):
        simetrics.run(study, reps=2, threads=1)
    pathlib.Path("value").write_text("4")
    with pytest.warns(simetrics.Note, match="computed again"):
        run = simetrics.run(study, reps=2, threads=1, retry_failed=True)
    assert run.replications["estimate"].tolist() == [4, 4]


def test_an_edit_computes_that_function_s_fits_alone():
    def shifted(shift):
        return lambda data: {"centre": data["y"].mean() + shift}

    def run(**methods):
        return simetrics.run({"dgp": lambda rng: draw(rng, 5), "method": methods}, reps=4, threads=1)

    first = run(Median=median, Mean=shifted(0))
    again = run(Other=shifted(1), Renamed=shifted(0), Median=median)
    assert (first.computed, again.computed, again.reused) == (8, 4, 8)
    by_method = again.replications.pivot(index="replication", columns="method", values="estimate")
    assert (by_method["Other"] == by_method["Renamed"] + 1).all()
    # The first result is not changed by the later run in its directory.
    assert set(first.replications["method"]) == {"Median", "Mean"}


def test_an_edited_dgp_is_drawn_again_from_the_same_seeds():
    def estimates(scale):
        study = {"dgp": lambda rng: ({"y": scale * rng.normal(size=3)}, {"centre": scale}), "method": {"M": median}}
        return simetrics.run(study, reps=3, threads=1).replications

    one, two = estimates(1), estimates(2)
    assert (two["estimate"] == 2 * one["estimate"]).all() and (two["truth"] == 2).all()


def test_a_module_of_the_user_s_travels_as_it_is_in_memory(monkeypatch):
    monkeypatch.syspath_prepend(os.getcwd())
    pathlib.Path("my_tools.py").write_text("SCALE = 1\ndef fit(data):\n    return {'a': SCALE}\n")
    import my_tools

    pathlib.Path("my_tools.py").write_text("raise ImportError")
    my_tools.SCALE = 2
    study = {"method": {"Direct": my_tools.fit, "Through": lambda data: my_tools.fit(data)}}
    assert simetrics.estimate(study, {"y": [1]}).estimates["estimate"].tolist() == [2, 2]


def test_options_keep_their_types_and_can_be_swept():
    given = {
        "i": 3,
        "f": 2.0,
        "t": "a,'b\" = c",
        "none": None,
        "pair": (1, 2),
        "one": [1],
        "deep": {"x": [1.5], "y": None},
    }
    given |= {"big": 2**70, "far": float("inf"), "kernel": np.sin, "flag": True}

    def check(data, rng, weights, size, shift, **options):
        assert repr(options) == repr(given)
        return {"a": weights.sum() * size + (shift or 0)}

    options = {**given, "weights": np.ones(3), "size": "k", "shift": 0}
    study = study_of(M={"function": check, "options": options}) | {"constants": {"k": 2}}
    run = simetrics.run(
        study, reps=1, threads=1, sweep={"constants.k": np.arange(1, 3), "method.M.options.shift": [None, 0.5]}
    )
    assert run.replications[["k", "shift", "estimate"]].values.tolist() == [
        [1, "<None>", 3],
        [1, "0.5", 3.5],
        [2, "<None>", 6],
        [2, "0.5", 6.5],
    ]
    with pytest.raises(simetrics.InputError, match="did you mean `n`"):
        simetrics.run({"dgp": {"function": draw, "options": {"nn": 5}}, "method": {"M": median}})


def test_a_function_joins_a_built_in_study_and_can_be_a_level():
    def slope(data):
        return {"beta.x": np.polyfit(data["x"], data["y"], 1)[0]}

    def zero(data):
        return {"beta.x": 0}

    changes = {"method.Mine.function": slope, "constants.strength": 0.5}
    rows = simetrics.run("weak-instruments", reps=3, threads=1, set=changes).replications
    by_method = rows.query("parameter == 'beta.x'").pivot(index="replication", columns="method", values="estimate")
    assert by_method["Mine"].tolist() == pytest.approx(by_method["OLS"].tolist(), rel=1e-10)

    levels = {"method.M.function": [slope, zero]}
    fit = simetrics.estimate({"method": {"M": slope}}, {"x": [0, 1], "y": [0, 3]}, sweep=levels)
    assert dict(fit.estimates[["function", "estimate"]].values) == {"slope": pytest.approx(3), "zero": 0}


def test_each_form_of_a_result():
    def warns(data):
        warnings.warn("slow to converge", RuntimeWarning, stacklevel=1)
        return pd.Series({"a": 1})

    methods = {
        "Dict": lambda data: {"a": {"estimate": 1, "se": 2, "steps": 7}, "b": {"lower": 0, "upper": np.inf}},
        "Frame": lambda data: pd.DataFrame({"estimate": [1.0], "se": [2.0]}, index=["a"]),
        "Bare": {"function": lambda data: np.array([0.1 + 0.2]), "parameters": ["a"]},
        "Test": lambda data: {"statistic": 2, "critical": 1},
        "Status": lambda data: {"a": {"status": "not_converged", "detail": "flat"}},
        "Unnamed": lambda data: {"estimate": 1, "se": 2},
        "Pair": lambda data: {"a": (1, 2)},
        "Warns": warns,
    }
    with pytest.warns(UserWarning) as heard:
        fit = simetrics.estimate({"method": methods}, {"y": [1]})
    assert [str(each.message) for each in heard if each.category is simetrics.Note] == [
        "Warns: RuntimeWarning: slow to converge"
    ]
    assert sum(each.category is simetrics.ResultWarning for each in heard) == 3
    rows = fit.estimates.set_index(["method", "parameter"]).to_dict("index")
    upper = pytest.approx(1 + 2 * NormalDist().inv_cdf(0.975))
    assert rows["Dict", "a"]["upper"] == upper == rows["Frame", "a"]["upper"]
    assert (rows["Dict", "a"]["steps"], rows["Dict", "b"]["upper"]) == (7, np.inf)
    assert (rows["Bare", "a"]["estimate"], rows["Test", "H0"]["statistic"]) == (0.1 + 0.2, 2)
    details = dict(fit.failures[["method", "detail"]].values)
    assert details["Status"] == "flat" and "names no parameter" in details["Unnamed"] and "one real" in details["Pair"]


def test_a_dgp_that_cannot_draw_or_ignores_its_generator_is_reported():
    with pytest.raises(simetrics.InputError, match=r"(?s)`dgp.function`.*ZeroDivisionError.*1 / 0"):
        simetrics.run({"dgp": lambda rng: 1 / 0, "method": {"M": median}})
    with pytest.warns(simetrics.ResultWarning, match="unseeded_dgp"):
        simetrics.simulate({"dgp": lambda rng: draw(np.random.default_rng(0), 3), "method": {"M": median}})


def test_what_cannot_travel_is_refused_and_not_stored():
    lock = threading.Lock()
    with pytest.raises(simetrics.InputError, match="`method.M.function`: it cannot be sent"):
        simetrics.run(study_of(M=lambda data: lock))

    class Homebound:
        def __reduce__(self):
            return int, ("only here",)

        def __call__(self, data):
            return {"a": 1}

    with pytest.raises(simetrics.Error, match="cannot load the function"):
        simetrics.run(study_of(M=Homebound()), reps=2, threads=1, out="out")
    with pytest.warns(simetrics.ResultWarning, match="partial"):
        assert simetrics.open("out").replications.empty


def test_a_function_allows_no_command_and_opening_a_run_starts_nothing():
    pathlib.Path("study.toml").write_text(
        "dgp = { kind = 'table', observations = 2, columns.y = '1' }\n"
        "method.Program = { kind = 'external', command = ['sh', '-c', 'touch started'], parameters = ['a'] }"
    )
    with pytest.raises(simetrics.InputError, match="`allow_external=True`"):
        simetrics.run("study.toml", set={"method.Mine": median})
    assert not os.path.exists("started")

    with pytest.warns(simetrics.ResultWarning):
        run = simetrics.run("study.toml", set={"method.Mine": median}, reps=1, allow_external=True)
    os.remove("started")
    before = {file: file.stat().st_mtime_ns for file in run.directory.rglob("*")}
    assert not [file for file in before if "pickle" in file.name]
    with pytest.warns(simetrics.ResultWarning):
        pd.testing.assert_frame_equal(simetrics.open(run.directory).summary, run.summary)
    assert before == {file: file.stat().st_mtime_ns for file in run.directory.rglob("*")}
    assert not os.path.exists("started")


SCRIPT = """
import os, sys, time, simetrics
def slow(data, rng):
    with open("calls", "a") as file:
        file.write("x")
    time.sleep(0.05 * os.path.exists("slow"))
    return {"a": rng.normal()}
dgp = {"kind": "table", "observations": 2, "columns": {"y": "1"}}
run = simetrics.run({"dgp": dgp, "method": {"M": slow}}, reps=400, threads=1, out=sys.argv[1])
print(run.reused, run.computed)
"""


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupt_or_the_death_of_python_stops_the_run_and_it_resumes(ending):
    pathlib.Path("slow").touch()
    calls = pathlib.Path("calls")
    calls.touch()
    # A shell has its background jobs ignore interrupts.
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + SCRIPT
    with subprocess.Popen([sys.executable, "-c", script, "out"], stderr=subprocess.PIPE, text=True) as process:
        while len(calls.read_text()) < 3 and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(ending)
        assert ("KeyboardInterrupt" in process.communicate()[1]) == (ending == signal.SIGINT)
    for _ in range(6000):
        if os.path.exists("out/tables.tex"):
            break
        time.sleep(0.01)
    with pytest.warns(simetrics.ResultWarning, match="partial"):
        stopped = simetrics.open("out")
    assert 3 <= stopped.done == len(calls.read_text()) < 400

    os.remove("slow")
    resumed = subprocess.run([sys.executable, "-c", SCRIPT, "out"], capture_output=True, text=True, check=True)
    assert resumed.stdout.split() == [str(stopped.done), str(400 - stopped.done)]


def test_a_submitted_job_finds_its_functions_after_python_has_gone(monkeypatch):
    os.mkdir("bin")
    for name, body in [("sbatch", "echo 7"), ("squeue", ":")]:
        pathlib.Path("bin", name).write_text(f"#!/bin/sh\n{body}\n")
        os.chmod(f"bin/{name}", 0o755)
    monkeypatch.setenv("PATH", os.path.abspath("bin") + os.pathsep + os.environ["PATH"])
    study = study_of(M=median)
    assert "sbatch" in simetrics.submit(study, jobs=2, out="far", reps=4, dry_run=True) and not os.path.exists("far")
    assert "job array 7" in simetrics.submit(study, jobs=2, out="far", reps=4, mem="1G")
    for script, task in [("shard", "1"), ("shard", "2"), ("merge", "")]:
        subprocess.run(["sh", f"far/slurm/{script}.sh"], env=os.environ | {"SLURM_ARRAY_TASK_ID": task}, check=True)
    here = simetrics.run(study, reps=4, threads=1)
    pd.testing.assert_frame_equal(simetrics.open("far").replications, here.replications)
    assert simetrics.submit(study, jobs=2, out="far", reps=4, wait=True).complete
