"""The manual's examples, as one session."""

import pathlib
import re

import pytest

MANUAL = pathlib.Path(__file__).resolve().parents[2] / "docs" / "python.md"


@pytest.mark.filterwarnings("ignore::simetrics.Note")
def test_the_examples_run():
    blocks = re.findall(r"```python\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)
    assert len(blocks) >= 3
    session = {"__name__": "__main__"}
    for block in blocks:
        exec(re.sub(r"reps=\d+", "reps=3, threads=1", block), session)
