"""Data on their way to the methods, and ids on their way back."""

import pathlib

import numpy as np
import pandas as pd
import polars as pl
import pytest

import simetrics

LOGIT = {
    "method": {"Logit": {"kind": "gmm", "linear": ["1", "prices"], "instruments": ["cost"], "cross_elasticities": True}}
}


def as_seen(data, **keywords):
    """The frame that a function is given."""

    def keep(data):
        data.to_pickle("seen")
        return {"rows": len(data)}

    simetrics.estimate({"method": {"Keep": keep}}, data, **keywords)
    return pd.read_pickle("seen")


def markets():
    rng = np.random.default_rng(1)
    cost = rng.uniform(size=120)
    prices = 1 + cost + rng.normal(0, 0.05, 120)
    utility = np.exp(1 - 2 * prices + rng.normal(0, 0.05, 120)).reshape(30, 4)
    shares = (utility / (1 + utility.sum(axis=1, keepdims=True))).ravel()
    ids = {"market_ids": np.repeat(np.arange(30), 4), "product_ids": np.tile(["007", "8", "NA", "=1+1"], 30)}
    return pd.DataFrame({**ids, "shares": shares, "prices": prices, "cost": cost})


def test_a_function_sees_the_very_frame_that_was_given():
    frame = pd.DataFrame(
        {
            "doubles": [0.1 + 0.2, 5e-324, np.nan, -np.inf],
            "counts": np.array([1, -2, 3, 4], "int32"),
            "long": [2**62 + 1, 2**62 + 2, -5, 0],
            "gaps": pd.array([1, None, 2**60 + 1, 4], "Int64"),
            "small gaps": pd.array([1, None, 3, 4], "Int8"),
            "flags": [True, False, True, True],
            "codes": ["007", "7", " 7", "NA"],
            "wörter": ['a,"b"', "two\nlines", None, "1,5"],
            "sizes": pd.Categorical(["S", "L", None, "S"], ["S", "M", "L"], ordered=True),
            "stores": pd.Categorical([30, 10, 10, 20]),
            "days": pd.to_datetime(["2020-01-31", "2020-02-01", None, "2020-01-31"]),
            "months": pd.period_range("2020-01", periods=4, freq="M"),
        }
    )
    pd.testing.assert_frame_equal(as_seen(frame), frame, check_exact=True)


def test_polars_dicts_and_indexed_frames_are_tables_too():
    columns = {"id": ["01", "1"], "long": [2**62 + 1, None], "x": [0.1, None]}
    seen = as_seen(pl.LazyFrame(columns))
    assert (seen["id"].tolist(), seen["long"][0], seen["x"][0]) == (["01", "1"], 2**62 + 1, 0.1)
    assert seen.iloc[1].isna().tolist() == [False, True, True]
    assert as_seen({"z": np.eye(2), "y": [1, 2]}).to_dict("list") == {"z0": [1, 0], "z1": [0, 1], "y": [1, 2]}
    assert as_seen(pd.DataFrame({"firm": ["a"], "y": [1]}).set_index("firm")).to_dict("list") == {
        "firm": ["a"],
        "y": [1],
    }
    assert as_seen({"y": [1, -99]}, missing=-99)["y"].isna().tolist() == [False, True]


def test_estimates_are_those_of_two_stage_least_squares_and_ids_come_back():
    data = markets()
    fit = simetrics.estimate(LOGIT, data)
    outside = 1 - data.groupby("market_ids")["shares"].transform("sum")
    slope = np.cov(np.log(data["shares"] / outside), data["cost"])[0, 1] / np.cov(data["prices"], data["cost"])[0, 1]
    assert fit.estimates.set_index("parameter").loc["beta.prices", "estimate"] == pytest.approx(slope, rel=1e-9)

    for ids in (data["market_ids"], data["market_ids"].astype(str), data["market_ids"] + 2**62):
        given = data.assign(market_ids=ids)
        own = simetrics.estimate(LOGIT, given).elasticities.query("product_ids == price_of").merge(given)
        assert len(own) == len(given) and own["market_ids"].dtype == ids.dtype
        assert own["elasticity"].tolist() == pytest.approx((slope * own["prices"] * (1 - own["shares"])).tolist())


def test_a_frame_and_its_file_give_the_same_estimates():
    data = simetrics.simulate("weak-instruments", rep=2, set={"constants.strength": 0.5})
    data.to_csv("data.csv", index=False)
    study = {
        "method": {"IV": {"kind": "iv", "outcome": "y", "linear": ["x"], "endogenous": ["x"], "instruments": ["z"]}}
    }
    fits = [simetrics.estimate(study, each) for each in (data, pathlib.Path("data.csv"), "data.csv")]
    assert fits[0].estimates.equals(fits[1].estimates) and fits[0].estimates.equals(fits[2].estimates)


def test_a_fault_in_the_data_is_named_by_its_position():
    data = markets()
    data.loc[5, "prices"] = np.nan
    with pytest.raises(simetrics.InputError, match="data, position 5, column `prices`") as caught:
        simetrics.estimate(LOGIT, data)
    assert caught.value.cause == "the value is missing"
    with pytest.warns(simetrics.Note, match="dropped"):
        simetrics.estimate(LOGIT | {"data": {"drop_missing": ["prices"]}}, data)

    for bad, words in [
        (markets().astype({"cost": str}), "holds text"),
        (markets().head(0), "no rows"),
        ({"a": [1], "b": [1, 2]}, "one length"),
        ({"a": [1, "1"]}, "read alike"),
        ([1, 2], "not a table"),
        ("absent.csv", "cannot read"),
    ]:
        with pytest.raises(simetrics.InputError, match=words):
            simetrics.estimate(LOGIT, bad)


def test_a_frame_can_be_a_template():
    template = markets()[["market_ids", "product_ids", "cost"]]
    dgp = {"kind": "demand", "template": template, "beta": {"1": 1, "prices": -2}}
    dgp["columns"] = {"xi": "normal(0, 0.1)", "prices": "1 + cost + xi"}
    data = simetrics.simulate({"dgp": dgp, **LOGIT})
    pd.testing.assert_frame_equal(data[template.columns], template)
    assert [simetrics.run({"dgp": dgp, **LOGIT}, reps=2).computed for _ in range(2)] == [2, 0]


def test_a_fit_holds_nothing_of_an_earlier_one_in_its_directory():
    assert "elasticities" in simetrics.estimate(LOGIT, markets(), out="fit").tables
    markets().to_csv("fit/products.csv")
    with pytest.warns(simetrics.Note, match="a file of yours"):
        fit = simetrics.estimate(LOGIT, markets(), out="fit", set={"method.Logit.cross_elasticities": False})
    assert list(fit.tables) == ["covariance"]
    with (
        pytest.raises(simetrics.Error, match="(?s)no method gave a result.*KeyError"),
        pytest.warns(simetrics.ResultWarning),
    ):
        simetrics.estimate({"method": {"M": lambda data: data["absent"]}}, markets(), out="fit")


def test_a_sweep_on_real_data_has_its_factor_in_every_table():
    def picky(data, cut):
        return {"a": 1 / cut}

    study = {"method": LOGIT["method"] | {"Picky": {"function": picky, "options": {"cut": 1}}}}
    with pytest.warns(simetrics.ResultWarning, match="ZeroDivisionError"):
        fit = simetrics.estimate(study, markets(), sweep={"method.Picky.options.cut": [4, 0, 2]})
    assert fit.estimates.query("parameter == 'a'")[["cut", "estimate"]].values.tolist() == [[4, 0.25], [2, 0.5]]
    assert fit.failures[["cut", "method"]].values.tolist() == [[0, "Picky"]]
    assert set(fit.elasticities["cut"]) == {4, 0, 2} and fit.figures


@pytest.mark.filterwarnings("ignore::simetrics.Note")
def test_a_calibrated_study_runs_with_the_functions_that_it_was_given():
    study = {"method": LOGIT["method"] | {"Mine": lambda data: {"beta.prices": data["product_ids"].eq("007").sum()}}}
    fit = simetrics.estimate(LOGIT, markets()).estimates.set_index("parameter")
    calibrated = simetrics.calibrate(study, markets().replace({"NA": "NB"}), method="Logit", out="calibrated")
    rows = simetrics.run(calibrated, reps=2, threads=1).replications.query("parameter == 'beta.prices'")
    assert rows["truth"].tolist() == pytest.approx([fit.loc["beta.prices", "estimate"]] * len(rows), rel=1e-4)
    assert set(rows.query("method == 'Mine'")["estimate"]) == {30}
