"""Times this version against release 0.1.0, turn about on one thread, and compares their answers.

    python3 scripts/against_release.py OLD_PROGRAM [--simetrics PATH]

Both run the old program's own study files. Run it on an otherwise idle machine. It takes about five minutes.
"""

import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from program import Program, opened, parser

# The replications that are timed, and those of the whole study.
STUDIES = {
    "laplace-tables2-5": (1, 100),
    "laplace-cost-shifter": (1, 100),
    "zeros-table3": (10, 1000),
    "zeros-table4": (3, 1000),
    "zeros-table5": (10, 1000),
    "zeros-table6": (2, 1000),
    "markets-table3": (10, 1000),
    "markets-table4": (3, 1000),
    "binary-figure2": (20, 1000),
    "binary-figure3": (20, 1000),
    "dominance-tables1-2": (100, 1000),
    "dominance-tables3-6": (100, 1000),
}

TWO_SIGMAS = """
[dgp]
kind = "demand"
markets = 100
products = 25
consumers = 10_000
beta = { 1 = -7, x = 1, w = 1 }
sigma = { x = 0.5, w = 0.8 }
integration = { rule = "halton", size = 500 }
columns = { x = "j / 8 + normal(0, 1)", w = "normal(0, 1)", xi = "normal(0, 0.3)" }

[method.Bound]
kind = "bound"
linear = ["1", "x", "w"]
random = ["x", "w"]
integration = { rule = "halton", size = 500 }
r_bar = 5
bootstrap = 200
"""

Answers = dict[tuple[str, ...], float]


@dataclass
class Outcome:
    cpu_seconds: float
    # A fit's mean time, by method.
    seconds: dict[str, float]
    answers: Answers


def run(program: Program, line: str) -> Outcome:
    shutil.rmtree(program.work / "out", ignore_errors=True)
    cost = program.run("run", *line.split(), "--threads", 1, "--out", "out")
    answers = {}
    for row in program.read("out/replications.csv"):
        key = tuple(row.values())[: list(row).index("parameter") + 1]
        for column in ("estimate", "se", "lower", "upper", "statistic", "critical"):
            if row[column]:
                answers[(*key, column)] = float(row[column])
    seconds = {row["method"]: float(row["mean_seconds"]) for row in program.read("out/timings.csv")}
    return Outcome(cost.cpu_seconds, seconds, answers)


def compare(old: Program, new: Program, line: str, only_new: str = "") -> tuple[Outcome, Outcome]:
    before, after = run(old, line), run(new, f"{line} {only_new}")
    shared = before.answers.keys() & after.answers.keys()
    pairs = [(before.answers[key], after.answers[key]) for key in shared]
    gaps = [abs(a - b) / max(1, abs(a)) for a, b in pairs if a != b]
    print(f"{line}\n  {len(shared)} of {len(before.answers)} figures in both; largest gap {max(gaps, default=0):.1e}")
    return before, after


def ratio(label: str, before: float, after: float) -> None:
    print(f"  {label}: {before:.3g} then, {after:.3g} now, {before / after:.2f} times as fast", flush=True)


def replication(old: Program, new: Program) -> None:
    totals = [0.0, 0.0]
    for study, (timed, whole) in STUDIES.items():
        before, after = compare(old, new, f"{study}.toml --reps {timed}")
        minutes = [outcome.cpu_seconds * whole / timed / 60 for outcome in (before, after)]
        ratio("CPU minutes at full size", *minutes)
        totals = [total + part for total, part in zip(totals, minutes, strict=True)]
        if study == "laplace-cost-shifter":
            ratio("seconds for its Bertrand data", before.seconds["data"], after.seconds["data"])
    print("all studies")
    ratio("CPU minutes at full size", *totals)


def profiled_sets(old: Program, new: Program) -> None:
    before, after = compare(old, new, "scanner-profile.toml --reps 1", "--set model.cubes=papers")
    ratio("seconds for a set of the price coefficient", before.seconds["Price"], after.seconds["Price"])


def products(old: Program, new: Program) -> None:
    base = "zeros-table3.toml --reps 20 --set constants.intercept=-9 --set dgp.markets=100"
    small = compare(old, new, base)
    large = compare(old, new, f"{base} --set dgp.products=500 --set dgp.columns.x=j/100+normal(0,1)")
    for method in ("Bound", "ES", "LS"):
        before, after = (many.seconds[method] / few.seconds[method] for few, many in zip(small, large, strict=True))
        print(f"  ten times the products cost {method} {before:.1f} times the time then, {after:.1f} now")


def bootstrap(old: Program, new: Program) -> None:
    before, after = compare(old, new, "two-sigmas.toml --reps 3")
    ratio("seconds for 200 resamples with two σ", before.seconds["Bound"], after.seconds["Bound"])


def main() -> None:
    flags = parser("Times this version against release 0.1.0.")
    flags.add_argument("old", type=Path, help="a release build of 0.1.0")
    arguments = flags.parse_args()
    with opened(arguments.simetrics) as new:
        old = Program(arguments.old.resolve(), new.work)
        for study in [*STUDIES, "scanner-profile"]:
            (new.work / f"{study}.toml").write_bytes(subprocess.check_output([old.path, "show", study]))
        (new.work / "two-sigmas.toml").write_text(TWO_SIGMAS)
        for measure in (replication, profiled_sets, products, bootstrap):
            measure(old, new)


if __name__ == "__main__":
    main()
