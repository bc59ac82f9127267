"""What the calls return. Each holds its own copy of the outputs, so a later call cannot change it."""

import base64
import html
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from . import _outputs, _tables
from ._errors import Note, warn
from ._functions import Functions
from ._program import Answer

STYLE = """<style>
.simetrics .scroll { overflow-x: auto; }
.simetrics table { margin-left: 0; font-variant-numeric: tabular-nums; }
.simetrics td { text-align: right; padding-right: 0; white-space: pre; }
.simetrics td.aside { text-align: left; padding-left: .3em; padding-right: .6em; opacity: .75; }
.simetrics th.label { text-align: left; }
.simetrics td.differs, .simetrics sup { color: #d55e00; font-weight: bold; }
.simetrics .legend, .simetrics .errors, .simetrics .published { font-size: 90%; opacity: .75; }
.simetrics img { max-width: 100%; background: white; }
</style>"""
# The columns that hold the second product of a pair.
OTHER_PRODUCT = ("price_of", "of", "to")


class Printout(str):
    """Text that the program printed. A notebook shows it line by line."""

    def __repr__(self) -> str:
        return str(self)


class Report:
    """Tables and figures for people."""

    markdown: str
    """The tables as Markdown."""
    figures: dict[str, str]
    """Each figure as SVG, by its name."""

    def __init__(self, answer: Answer, outputs: Path | None = None) -> None:
        report = answer.last("report")
        self.markdown = answer.aliased(report["markdown"])
        self._html = answer.aliased(report["html"])
        files = sorted((outputs / "figures").glob("*.svg"), key=in_order) if outputs else []
        self.figures = {file.stem: file.read_text(encoding="utf-8") for file in files}

    def __repr__(self) -> str:
        return self.markdown

    def _repr_html_(self) -> str:
        images = []
        for name, svg in self.figures.items():
            source = f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
            images.append(f'<p><img alt="{html.escape(name)}" src="{source}"></p>')
        # The classes keep MathJax from taking a user's dollar signs for mathematics.
        return f'{STYLE}<div class="simetrics tex2jax_ignore mathjax_ignore">{self._html}{"".join(images)}</div>'


def in_order(figure: Path) -> tuple[int, str]:
    return len(figure.stem.partition("-")[0]), figure.stem


def failures_among(rows: pd.DataFrame, details: list[str]) -> pd.DataFrame:
    """The program tells of failures in the order of its rows."""
    failed = rows.loc[rows["status"] != "ok", :"parameter"]
    return failed.assign(status=rows["status"][failed.index], detail=pd.Series(details, failed.index, str))


class Run(Report):
    """The results of a study. The data frames have the columns of the CSV files of the same names."""

    directory: Path | None
    """The run directory, or None if nothing was stored."""
    complete: bool
    """Whether every replication that the study wants is here."""
    done: int
    """The replications that are here, over all designs."""
    total: int
    """The replications that the study wants, over all designs."""
    computed: int
    """The fits that this call computed."""
    reused: int
    """The fits that this call found stored."""
    factors: list[str]
    """The columns that tell the scenarios apart."""
    latex: str
    """The tables as LaTeX."""

    def __init__(self, answer: Answer, outputs: Path, directory: Path | None) -> None:
        super().__init__(answer, outputs)
        run = answer.last("run")
        self.directory = directory and directory.absolute()
        self.done = run["done"]
        self.total = run["total"]
        self.complete = self.done == self.total and run["shard"] is None
        self.computed = sum(event["fits"] for event in answer.all("finished"))
        self.reused = sum(event["reused"] for event in answer.all("planned"))
        self.factors = run["factors"]
        self.latex = (outputs / "tables.tex").read_text(encoding="utf-8")
        files = {name: outputs / f"{name}.csv" for name in ("summary", "replications", "comparison", "timings")}
        self._files = {name: file.read_bytes() for name, file in files.items() if file.exists()}
        self._details = [event["detail"] for event in answer.all("failure")]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Each measure, with its Monte Carlo standard error, by scenario, method and parameter."""
        return _outputs.read(self._files["summary"], self.factors)

    @cached_property
    def replications(self) -> pd.DataFrame:
        """One row for each scenario, replication, method and parameter."""
        return _outputs.read(self._files["replications"], self.factors)

    @cached_property
    def comparison(self) -> pd.DataFrame | None:
        """Ours against the published figures, or None if the study names none."""
        return _outputs.read(self._files["comparison"], self.factors) if "comparison" in self._files else None

    @cached_property
    def timings(self) -> pd.DataFrame:
        """The seconds that each method took."""
        return _outputs.read(self._files["timings"], self.factors)

    @cached_property
    def failures(self) -> pd.DataFrame:
        """The rows of `replications` that failed. `detail` has the reason, with the traceback of an exception."""
        return failures_among(_outputs.read(self._files["replications"], self.factors), self._details)


class Fit(Report):
    """The results of a study's methods on one data set."""

    estimates: pd.DataFrame
    """One row for each method and parameter, after the factors of any sweep."""
    factors: list[str]
    """The columns of a sweep."""

    def __init__(self, answer: Answer, outputs: Path, column_types: dict[str, Any], is_swept: bool) -> None:
        super().__init__(answer, outputs if is_swept else None)
        self._estimates = (outputs / "estimates.csv").read_bytes()
        names = _outputs.header(self._estimates)
        self.factors = names[: names.index("method")]
        self.estimates = _outputs.read(self._estimates, self.factors)
        self._details = [event["detail"] for event in answer.all("failure")]
        self._column_types = column_types

        # Only the files that the program names are read, since the directory may hold those of an earlier fit.
        self._text_columns: dict[str, set[str]] = {}
        for event in answer.all("table"):
            self._text_columns.setdefault(Path(event["file"]).stem, set()).update(event["text"])
        self._files = {name: (outputs / f"{name}.csv").read_bytes() for name in ["timings", *self._text_columns]}
        for name in [name for name in self._text_columns if not _outputs.is_output(self._files[name])]:
            del self._text_columns[name]
            warn(Note(f"this fit has no `{name}`, since a file of yours is {outputs / name}.csv; choose another `out`"))

    @cached_property
    def timings(self) -> pd.DataFrame:
        """The seconds that each method took."""
        return _outputs.read(self._files["timings"], self.factors)

    @cached_property
    def failures(self) -> pd.DataFrame:
        """The rows of `estimates` that failed. `detail` has the reason, with the traceback of an exception."""
        return failures_among(_outputs.read(self._estimates, self.factors), self._details)

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Further results by name, such as `products`. Each is also an attribute."""
        return {name: self._table(name, text) for name, text in self._text_columns.items()}

    def _table(self, name: str, text: set[str]) -> pd.DataFrame:
        table = _outputs.read(self._files[name], self.factors, text, infer=True)
        for column in table.columns:
            source = "product_ids" if column in OTHER_PRODUCT else column
            if source.endswith("_ids"):
                values = table[column].to_numpy(object if column in text else None)
                table[column] = _tables.restored(values, self._column_types.get(source))
            elif table[column].dtype.kind == "i" and column not in self.factors:
                table[column] = table[column].astype(float)
        return table

    def __getattr__(self, name: str) -> pd.DataFrame:
        names = list(vars(self).get("_text_columns", []))
        if name not in names:
            raise AttributeError(f"this fit has no `{name}`; its further tables are {names}")
        return self.tables[name]


class Calibration(Report):
    """A study in which a fit is the truth, and how its data compare with the real ones. Pass it to `run`."""

    study: Path
    """The study's file."""

    def __init__(self, answer: Answer, study: Path, functions: Functions) -> None:
        super().__init__(answer)
        self.study = study.absolute()
        self._functions = functions

    def __fspath__(self) -> str:
        return str(self.study)


class Scorecard(Report):
    """Ours against the papers' figures."""

    scorecard: pd.DataFrame
    """The rows of `scorecard.csv`."""
    directory: Path
    """It holds a run directory for each study, which `simetrics.open` reads."""

    def __init__(self, answer: Answer, directory: Path) -> None:
        super().__init__(answer)
        self.directory = directory.absolute()
        self.scorecard = _outputs.read((directory / "scorecard.csv").read_bytes(), [], infer=True)
