"""Measures how simetrics's time and memory scale, as ratios within one run. Needs a Unix system.

    python3 scripts/scaling.py [--simetrics PATH]

Run it on an otherwise idle machine. It takes about three minutes.
"""

import shutil

from program import Cost, Program, opened, parser


def run(program: Program, line: str) -> Cost:
    shutil.rmtree(program.work / "out", ignore_errors=True)
    return program.run(*line.split(), "--out", "out")


def bound_seconds(program: Program, line: str) -> dict[str, float]:
    """The time of the method Bound, by the number of markets."""
    run(program, line)
    totals: dict[str, float] = {}
    for row in (row for row in program.read("out/timings.csv") if row["method"] == "Bound"):
        totals[row["markets"]] = totals.get(row["markets"], 0.0) + float(row["total_seconds"])
    return totals


def threads(program: Program) -> None:
    one, two = (run(program, f"run zeros-table3 --reps 40 --threads {count}") for count in (1, 2))
    print(f"two threads against one: {one.seconds / two.seconds:.2f} times as fast")


def tenfold(program: Program) -> None:
    """Whole runs with one size at a time ten times as large. All of a study's methods run."""
    studies = {
        "zeros-table3 --set constants.intercept=-12": {"markets": 100, "products": 50, "draws": 1000, "reps": 30},
        "solvers --set tolerances=tight --set dgp.beta.1=-2": {
            "markets": 100,
            "products": 10,
            "draws": 100,
            "reps": 10,
        },
    }
    for study, base in studies.items():

        def cost(sizes: dict[str, int], study: str = study) -> Cost:
            # The characteristic of Table 3 grows with the product's number, so its range is held.
            held = f"--set dgp.columns.x=5*j/{sizes['products']}+normal(0,1)" if study.startswith("zeros") else ""
            keys = {"dgp.markets": "markets", "dgp.products": "products", "dgp.integration.size": "draws"}
            pins = [f"--set {key}={sizes[size]}" for key, size in (keys | {"model.integration.size": "draws"}).items()]
            return run(program, f"run {study} {held} {' '.join(pins)} --reps {sizes['reps']} --threads 1")

        first = cost(base)
        print(f"{study.split()[0]} with {base}: {first.seconds:.2f} s, {first.megabytes:.0f} MB")
        for size, value in base.items():
            larger = cost(base | {size: 10 * value})
            print(
                f"  10 times the {size}: {larger.seconds / first.seconds:.1f} times the time, {larger.megabytes:.0f} MB"
            )


def resampling(program: Program) -> None:
    table4 = "run zeros-table4 --reps 5 --threads 1"
    full, point = bound_seconds(program, table4), bound_seconds(program, f"{table4} --set method.Bound.bootstrap=0")
    for markets in full:
        print(f"500 resamples in Table 4, T = {markets}: {full[markets] / point[markets]:.1f} point estimates")
    # Whole runs are compared, since each method's own time counts the work that they share.
    table3 = "run markets-table3 --reps 5 --threads 1"
    seven, single = run(program, table3), run(program, f"{table3} --set constants.kappa_c=0.5")
    print(f"seven values of kappa: {seven.cpu_seconds / single.cpu_seconds:.1f} times one")


def scanner(program: Program) -> None:
    for markets in (850, 8500):
        program.run("simulate", "scanner-bound", "--rep", 1, "--set", f"dgp.markets={markets}", "--out", "data.csv")
        cost = run(
            program, "estimate scanner-bound --data data.csv --method Bound --threads 1 --set method.Bound.bootstrap=0"
        )
        print(f"bound on {118 * markets:,} rows, with reading: {cost.seconds:.2f} s, {cost.megabytes:.0f} MB")


def main() -> None:
    arguments = parser("Measures how simetrics's time and memory scale.").parse_args()
    with opened(arguments.simetrics) as program:
        for measure in (threads, tenfold, resampling, scanner):
            measure(program)


if __name__ == "__main__":
    main()
