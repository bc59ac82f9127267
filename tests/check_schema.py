"""Tries docs/study.schema.json in a real validator: every study passes, and slips do not."""

import copy
import json
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jsonschema import Draft7Validator

ROOT = Path(__file__).resolve().parent.parent
Study = dict[str, Any]

BASE = """
dgp = { kind = "demand", markets = 5, products = 4, beta = { x = 1 } }
model = { linear = ["x"] }
method.A = { kind = "gmm" }
"""
# Each is merged into BASE.
VALID = [
    '"$schema" = "./study.schema.json"',
    'dgp.markets = "2 * size"',
    "dgp.columns.x = 1",
    'model.linear = [1, "x"]',
    'model.linear = "x"',
    "method.A.start.sigma.x = 0.5",
    'method.A.bounds = { "sigma.x" = [0, "inf"] }',
    'method.A.bounds = { "sigma.x" = [-inf, inf] }',
    'data.delimiter = ";"',
    'method.B = { kind = "cck", critical_value = "self-normalised" }',
    'dgp = { kind = "mine", persistence = 0.9 }',
    'method.B = { kind = "mine", lags = 2 }\nmodel.window = 3',
]
INVALID = [
    "replicatoins = 5",
    "dgp.markets = 2.5",
    "dgp.markets = true",
    "dgp.observations = 5",
    'dgp.integration = { rule = "haltn", size = 5 }',
    "model.window = 3",
    "method.A.r_bar = 5",
    'method.A.zeros = "dorp"',
    'method.A.bounds = { "sigma.x" = [0] }',
    'data.delimeter = "tab"',
    "table = [{ digit = 2 }]",
    'figure = [{ kind = "pie" }]',
    "sweep.seed = 1",
]


def merged(whole: Study, part: Study) -> Study:
    both = {key: merged(whole[key], value) for key, value in part.items() if isinstance(whole.get(key), dict)}
    return whole | part | both


def misspellings(study: Study) -> Iterator[tuple[str, Study]]:
    """The study with one key of one section misspelt, for each such key."""
    sections: list[tuple[str | int, ...]] = [()]
    sections += [(name,) for name in ("data", "dgp", "model", "summary", "published", "replicates") if name in study]
    sections += [("method", name) for name in study["method"]]
    sections += [(name, i) for name in ("table", "figure") for i in range(len(study.get(name, [])))]
    for path in sections:
        changed = copy.deepcopy(study)
        section: Any = changed
        for step in path:
            section = section[step]
        # Without its `kind`, a section could be of any.
        for key in [key for key in section if key != "kind"]:
            section[key + "q"] = section.pop(key)
            yield f"{path} {key}q", changed
            section[key] = section.pop(key + "q")


def main() -> None:
    schema = json.loads((ROOT / "docs/study.schema.json").read_text(encoding="utf-8"))
    Draft7Validator.check_schema(schema)
    validator = Draft7Validator(schema)
    faults, slips = [], 0
    files = [file for folder in ("configs", "examples", "tests/studies") for file in (ROOT / folder).rglob("*.toml")]
    for file in sorted(files):
        study = tomllib.loads(file.read_text(encoding="utf-8"))
        faults += [f"{file.name}: {error.json_path}: {error.message}" for error in validator.iter_errors(study)]
        if file.parent.name == "configs":
            for name, changed in misspellings(study):
                slips += 1
                faults += [f"{file.name}: accepts {name}"] if validator.is_valid(changed) else []
    for text in VALID + INVALID:
        if validator.is_valid(merged(tomllib.loads(BASE), tomllib.loads(text))) != (text in VALID):
            faults.append(f"{'refuses' if text in VALID else 'accepts'} {text}")
    if faults or not slips:
        sys.exit("\n".join(faults) or "no study was found")
    print(f"{len(files)} studies pass, and {slips} misspelt keys are refused")


if __name__ == "__main__":
    main()
