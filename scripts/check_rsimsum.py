"""Checks `simetrics summarize` against the figures that Stata's simsum and R's rsimsum give.

    python3 scripts/check_rsimsum.py SIMETRICS DATA

DATA is a folder with rsimsum's data sets MIsim, relhaz and tt as CSV, MIsim.dta, and their expected
figures as NAME_expected_stata.csv and NAME_expected_rsimsum.csv. They come from
https://github.com/ellessenne/rsimsum under the GPL, so they are not kept in this repository.
"""

import csv
import subprocess
import sys
import tempfile
from pathlib import Path

MEASURES = {
    "thetamean": "mean",
    "bias": "bias",
    "rbias": "relative_bias",
    "empse": "sd",
    "mse": "mse",
    "modelse": "model_se",
    "relerror": "se_error_percent",
    "relprec": "precision_gain_percent",
    "cover": "coverage",
    "becover": "coverage_unbiased",
    "power": "rejection",
}
MODELS = {"1": "Cox", "2": "Exp", "3": "RP(2)"}
MISIM = "--estimate b --se se --method method --truth 0.5 --reference CC"
RELHAZ = "--estimate theta --se se --method model --truth -0.5 --by n,baseline --reference Cox --replication dataset"
TT = "--estimate diff --method method --truth -1 --by dgm"
# The data, the flags, the expected figures, and which of their intervals.
CASES = [
    ("MIsim.csv", MISIM, "MIsim_expected_stata.csv", None),
    ("MIsim.dta", MISIM, "MIsim_expected_stata.csv", None),
    ("MIsim.csv", MISIM, "MIsim_expected_rsimsum.csv", None),
    ("relhaz.csv", RELHAZ, "relhaz_expected_stata.csv", None),
    ("tt.csv", f"{TT} --lower conf.low --upper conf.high", "tt_expected_rsimsum.csv", "supplied_limits"),
    ("tt.csv", f"{TT} --se se", "tt_expected_rsimsum.csv", "normal_wald"),
]


def read(path: Path) -> list[dict[str, str]]:
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def tolerance(source: str, expected: dict[str, str], column: str) -> float:
    if "rsimsum" in source:
        return 5.1e-5
    # Stata divides by n in this one standard error, where rsimsum divides by n - 1.
    relative = 6e-3 if (expected["stat"], column) == ("relprec", "mcse") else 1e-5
    return relative * abs(float(expected[column])) + 1e-12


def faults(ours: list[dict[str, str]], expected: dict[str, str], source: str) -> list[str]:
    keys = {"measure": MEASURES[expected["stat"]], "method": expected.get("method") or MODELS[expected["model"]]}
    # A factor may not share the name of the column that counts replications.
    keys |= {
        column: expected[column.removeprefix("by.")] for column in ("by.n", "baseline", "dgm") if column in ours[0]
    }
    [row] = [row for row in ours if keys.items() <= row.items()]
    pairs = [(own, theirs) for own, theirs in [("value", "est"), ("mcse", "mcse")] if expected[theirs]]
    return [
        f"{keys} {own}: {row[own]}, expected {expected[theirs]}"
        for own, theirs in pairs
        if not abs(float(row[own]) - float(expected[theirs])) <= tolerance(source, expected, theirs)
    ]


def main() -> int:
    program, folder = sys.argv[1], Path(sys.argv[2])
    failed = False
    for data, flags, source, interval in CASES:
        with tempfile.TemporaryDirectory() as out:
            subprocess.run(
                [program, "summarize", folder / data, *flags.split(), "--mcse", "normal", "--out", out],
                check=True,
                stdout=subprocess.DEVNULL,
            )
            ours = read(Path(out) / "summary.csv")
        rows = [row for row in read(folder / source) if row["stat"] in MEASURES and row.get("interval") == interval]
        found = [fault for row in rows for fault in faults(ours, row, source)]
        print(f"{data} against {source}: {len(rows)} figures, {len(found)} differences", *found, sep="\n  ")
        failed |= bool(found) or not rows
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
