"""Which edits of a notebook make a function another one."""

import os
import pathlib
import pickle
import subprocess
import sys

import pytest

from simetrics._functions import pack

CELL = """
import dataclasses, functools, numpy as np, pandas as pd
from numpy import mean as centre
SCALE = 2
UNUSED = 1
WEIGHTS = np.array([1.0, 2.0])
FRAME = pd.DataFrame({"a": [1.5], "b": ["x"]})
NAMES = {"p", "q", "r", "s"}

@functools.cache
def helper(x):
    return x + 1 if x < 1 else helper(x - 1)

@dataclasses.dataclass
class Model:
    power: int = 3
    def value(self):
        return self.power * 5

def make(shift):
    def f(data, trim=0.25):
        rounded = round(0.5, ndigits=1)
        inner = [helper(x) * SCALE for x in WEIGHTS]
        return centre(inner) + shift + Model().value() + FRAME.size + len(NAMES) + rounded
    return f

f = make(7)
"""


def defined(cell, name="<cell 1>"):
    namespace = {"__name__": "__main__"}
    exec(compile(cell, name, "exec"), namespace)
    return namespace["f"]


def digest(cell, name="<cell 1>"):
    return pack(defined(cell, name), "").digest


@pytest.mark.parametrize(
    "old, new",
    [
        ("SCALE = 2", "SCALE = 3"),
        ("2.0])", "2.0000000000000004])"),
        ('["x"]', '["y"]'),
        ("[1.5]", "[2.5]"),
        ('"s"}', '"t"}'),
        ("x + 1 if", "x + 2 if"),
        ("x + 1 if", "x - 1 if"),
        ("int = 3", "int = 4"),
        ("* 5", "* 6"),
        ("trim=0.25", "trim=0.5"),
        ("ndigits=1", "number=1"),
        ("make(7)", "make(8)"),
        ("import mean", "import median"),
        ("FRAME.size", "FRAME.ndim"),
    ],
)
def test_an_edit_that_may_change_the_results_is_seen(old, new):
    assert old in CELL and digest(CELL.replace(old, new)) != digest(CELL)


@pytest.mark.parametrize(
    "old, new",
    [
        ("UNUSED = 1", "UNUSED = 2"),
        ("        inner =", "        # A remark.\n\n        inner ="),
        ("        rounded =", '        "A docstring."\n        rounded ='),
        ("f = make(7)", "f = make(7); f(None); FRAME['a'].sum()"),
    ],
)
def test_an_edit_that_cannot_is_not(old, new):
    assert old in CELL and digest(CELL.replace(old, new), "<cell 2>") == digest(CELL)


def test_another_session_gives_the_same_digest_and_the_same_results():
    script = CELL + "\nfrom simetrics._functions import pack; print(pack(f, '').digest)"
    found = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": "5"}, capture_output=True
    )
    assert found.stdout.decode().strip() == digest(CELL)
    assert pickle.loads(pack(defined(CELL), "").contents)[0](None) == defined(CELL)(None)


def test_a_file_that_the_function_imports_for_itself_is_seen(monkeypatch):
    monkeypatch.syspath_prepend(os.getcwd())
    digests = set()
    for value in (1, 2):
        pathlib.Path("my_solver.py").write_text(f"STEP = {value}")
        digests.add(digest("def f(data):\n    from my_solver import STEP\n    return STEP"))
    assert len(digests) == 2
