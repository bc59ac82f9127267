"""Fails unless two methods of a run agree in every replication.

Usage: python3 scripts/compare_methods.py RUN_DIRECTORY METHOD OTHER_METHOD TOLERANCE
"""

import csv
import sys
from pathlib import Path


def main() -> None:
    directory, first, second, tolerance = sys.argv[1:]
    with (Path(directory) / "replications.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    ours, theirs = (
        {(row["replication"], row["parameter"]): row for row in rows if row["method"] == method}
        for method in (first, second)
    )
    if not ours or ours.keys() != theirs.keys():
        sys.exit(f"{first} and {second} do not have the same rows")
    for row in [*ours.values(), *theirs.values()]:
        if row["status"] != "ok":
            sys.exit(f"{row['method']} has the status {row['status']} in replication {row['replication']}")
    columns = ("estimate", "se", "lower", "upper")
    gap = max(abs(float(ours[key][column]) - float(theirs[key][column])) for key in ours for column in columns)
    print(f"{first} and {second} differ by at most {gap:.1e} in {len(ours)} estimates, errors and intervals")
    if not gap <= float(tolerance):
        sys.exit(f"that is above the tolerance of {tolerance}")


if __name__ == "__main__":
    main()
