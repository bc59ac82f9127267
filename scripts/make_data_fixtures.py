"""Writes tests/fixtures/data, so that the reader is tested on files from other programs' writers.

Needs pandas, openpyxl and xlsxwriter. Run it from the repository's root.
"""

from pathlib import Path

import pandas as pd

DIRECTORY = Path("tests/fixtures/data")

SALES = pd.DataFrame(
    {
        "upc": ["007", "7", "007"],
        "brand": pd.Categorical(["Café", "Tea", "Café"], categories=["Tea", "Café"]),
        "price": [1.234, None, 0.1],
        "units": pd.Series([1200, 0, -3], dtype="int16"),
        "weight": pd.Series([0.5, 0.25, 0.1], dtype="float32"),
        "day": pd.to_datetime(["2024-01-31", "2024-02-01", "2024-02-02"]),
    }
)


def main() -> None:
    DIRECTORY.mkdir(parents=True, exist_ok=True)
    SALES.to_stata(DIRECTORY / "sales-114.dta", version=114, write_index=False, byteorder=">")
    SALES.to_stata(DIRECTORY / "sales-118.dta", version=118, write_index=False, convert_strl=["upc"])
    with pd.ExcelWriter(DIRECTORY / "sales.xlsx", engine="openpyxl") as workbook:
        SALES.to_excel(workbook, sheet_name="Sales", startrow=2)
        workbook.sheets["Sales"]["A1"] = "Weekly sales"
        pd.DataFrame({"note": ["made up"]}).to_excel(workbook, sheet_name="About", index=False)
    with pd.ExcelWriter(DIRECTORY / "two-tables.xlsx", engine="openpyxl") as workbook:
        SALES[:2].to_excel(workbook, sheet_name="Old")
        SALES[2:].to_excel(workbook, sheet_name="New")
    SALES.to_stata(DIRECTORY / "sales-119.dta", version=119, write_index=False, convert_strl=["upc"], byteorder=">")

    # pandas merges the cells of an outer index, and those of the headings above the names.
    merged = pd.DataFrame(
        [[1.5, 10], [2.5, 20], [3.5, 40]],
        index=pd.MultiIndex.from_tuples(
            [("Boston", "tea"), ("Boston", "milk"), ("Austin", "tea")], names=["city", "good"]
        ),
        columns=pd.MultiIndex.from_tuples([("sales", "price"), ("sales", "units")]),
    )
    merged.to_excel(DIRECTORY / "merged.xlsx")

    # Neither writer calculates. One stores no value for a formula, and the other 0.
    formulas = pd.DataFrame({"raw": [1.0, 2.0], "twice": ["=2*A2", "=2*A3"]})
    formulas.to_excel(DIRECTORY / "formulas-empty.xlsx", index=False, engine="openpyxl")
    formulas.to_excel(DIRECTORY / "formulas-zero.xlsx", index=False, engine="xlsxwriter")


if __name__ == "__main__":
    main()
