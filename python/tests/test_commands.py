"""The calls against the command line, and their errors."""

import pathlib
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import simetrics
from simetrics._program import find

MEAN = {"kind": "ols", "outcome": "y", "linear": ["1"]}
STUDY = {"dgp": {"kind": "table", "observations": 9, "columns": {"y": "normal(0, 1)"}}, "method": {"Mean": MEAN}}


def command(*words):
    return subprocess.run([find(), *words], check=True, capture_output=True, text=True).stdout


def test_the_package_and_its_command_have_one_version():
    assert command("--version").split() == ["simetrics", simetrics.__version__]
    assert subprocess.check_output([sys.executable, "-m", "simetrics", "--version"], text=True) == command("--version")
    assert simetrics.studies()["name"].tolist() == [line.split()[0] for line in command("list").splitlines()]


def test_a_built_in_study_gives_the_bytes_of_the_command_line():
    flags = ["--reps=5", "--seed=3", "--set=dgp.columns.z=uniform(0, 1)", "--sweep=dgp.observations=30,60"]
    command("run", "weak-instruments", *flags, "--out=shell")
    changes = {"dgp.columns.z": "uniform(0, 1)"}
    run = simetrics.run("weak-instruments", reps=5, seed=3, set=changes, sweep={"dgp.observations": [30, 60]})
    for name in ("replications", "summary"):
        assert (run.directory / f"{name}.csv").read_bytes() == pathlib.Path(f"shell/{name}.csv").read_bytes()
        expected = pd.read_csv(f"shell/{name}.csv", converters={"estimate": float, "value": float})
        pd.testing.assert_frame_equal(getattr(run, name), expected, check_dtype=False)
        exact = expected.columns.intersection(["estimate", "value"])
        assert getattr(run, name)[exact].equals(expected[exact])
    assert run.markdown == pathlib.Path("shell/tables.md").read_text() and run.comparison is None


def test_a_dict_is_the_same_study_as_its_file():
    pathlib.Path("mine.toml").write_text(
        "dgp = { kind = 'table', observations = 9, columns.y = 'normal(0, 1)' }\n"
        "method.Mean = { kind = 'ols', outcome = 'y', linear = ['1'] }"
    )
    of_file = simetrics.run(pathlib.Path("mine.toml"), reps=3)
    of_dict = simetrics.run(STUDY | {"title": "My Mean"}, reps=3, reuse=of_file.directory)
    assert of_dict.computed == 0 and of_dict.directory == pathlib.Path("runs/my-mean").absolute()


def test_levels_and_names_stay_as_they_were_given_and_are_escaped_in_html():
    sweep = {"size": {"007": {"dgp.observations": 5}, "7": {"dgp.observations": 6}}, "dgp.columns.y": ["-i", "i^2"]}
    study = STUDY | {"method": {"=<b>NA": MEAN}, "sweep": sweep, "truth": {"beta.1": 0}}
    run = simetrics.run(study, reps=2)
    assert run.replications[["size", "y", "method"]].iloc[0].tolist() == ["007", "-i", "=<b>NA"]
    shown = run._repr_html_()
    assert "<table>" in shown and "&lt;b&gt;NA" in shown and "<b>" not in shown
    assert shown.count("<img") == len(run.figures) > 0
    assert set(simetrics.run(study, reps=2, set={"size": "007"}).summary["size"]) == {"007"}


@pytest.mark.parametrize(
    "keywords, place, words",
    [
        ({"set": {"dgp.observatoins": 5}}, "set['dgp.observatoins']", "did you mean `observations`?"),
        ({"set": {"seed": None}}, "`seed`", "leave the key out"),
        ({"sweep": {"dgp.observations": 5}}, "sweep['dgp.observations']", "a list"),
        ({"reps": 0}, "`reps=`", "`0` is not valid"),
        ({"batch": 5}, "`until_mcse=`", "must be given"),
        ({"set": ["seed=1"]}, "`set`", "expected a dict"),
    ],
)
def test_an_error_is_in_python_s_terms_and_gives_no_earlier_result(keywords, place, words):
    simetrics.run(STUDY, reps=1, out="out")
    with pytest.raises(simetrics.InputError) as caught:
        simetrics.run(STUDY, out="out", **keywords)
    assert caught.value.place.startswith(place) and words in str(caught.value) and "--" not in str(caught.value)


def test_an_error_in_a_dict_names_its_key():
    with pytest.raises(simetrics.InputError) as caught:
        simetrics.run(STUDY | {"method": {"Mean": MEAN | {"kind": "osl"}}})
    assert (caught.value.place, caught.value.fix) == ("study: `method.Mean.kind`", "did you mean `ols`?")
    with pytest.raises(simetrics.InputError):
        simetrics.open(".")


def test_a_run_that_stops_short_says_so():
    with pytest.warns(simetrics.ResultWarning, match="partial"):
        assert not simetrics.run(STUDY, time_limit=0).complete
    with pytest.raises(simetrics.Error, match="raise `max_reps=`") as caught:
        simetrics.run(STUDY, reps=5, until_mcse={"mean": 1e-9}, batch=5, max_reps=10)
    assert not isinstance(caught.value, simetrics.InputError)


def test_summarize_takes_a_frame():
    estimates = np.random.default_rng(1).normal(size=40)
    frame = pd.DataFrame({"b": estimates, "se": 1.0, "design": ["01", "2"] * 20})
    run = simetrics.summarize(frame, estimate="b", se="se", truth=-0.5, by="design")
    values = run.summary.set_index(["design", "measure"])["value"]
    assert values["01", "bias"] == pytest.approx(estimates[::2].mean() + 0.5)
    assert values["2", "coverage"] == pytest.approx(np.mean(abs(estimates[1::2] + 0.5) < 1.959964))
    assert run.directory is None and not list(pathlib.Path().iterdir())


@pytest.mark.filterwarnings("ignore::simetrics.Note", "ignore::simetrics.ResultWarning")
def test_replicate_scores_a_paper():
    card = simetrics.replicate("dominance-tables3-6", reps=1)
    assert card.scorecard["cells"].sum() == len(simetrics.open("runs/dominance-tables3-6").comparison) > 0


def test_shards_are_merged_and_a_run_is_looked_after():
    with pytest.warns(simetrics.ResultWarning, match="partial"):
        simetrics.run(STUDY, reps=4, shard="1/2", out="one")
        simetrics.run(STUDY, reps=4, shard="2/2", out="two")
    assert simetrics.merge("one", "two", out="whole").replications.equals(simetrics.run(STUDY, reps=4).replications)
    assert "Complete: 4 of 4" in simetrics.status("whole") and "Nothing to remove" in simetrics.prune("whole")
    assert "scenario" in simetrics.check(STUDY, pilot=0)
    assert "Mean: said aloud" in simetrics.replay(STUDY, 2, set={"method.Mean": lambda data: print("said aloud")})


def test_a_built_in_kind_keeps_its_own_key_named_function():
    test = {"kind": "mcmi", "moments": "formulas", "inequalities": ["y"], "function": "S1"}
    study = STUDY | {"method": {"Test": test}}
    assert "scenario" in simetrics.check(study, set={"method.Test.function": "S3"}, pilot=0)
