"""A Monte Carlo harness for econometrics, with fast demand estimators.

A study is a built-in name, a path or a dict. Any function can be one of its methods, or its DGP::

    run = simetrics.run("weak-instruments", reps=500)
    run.summary

    data = simetrics.simulate("zeros-table3", rep=1)
    simetrics.estimate("zeros-table3", data).estimates

The package drives the ``simetrics`` program, and its keywords mirror that program's flags.
"""

from ._errors import Error, InputError, Note, ResultWarning
from ._estimating import calibrate, estimate, simulate
from ._program import installed_version as _installed_version
from ._results import Calibration, Fit, Printout, Run, Scorecard
from ._running import check, replay, replicate, run, submit
from ._stored import merge, prune, show, status, studies, summarize
from ._stored import open as open  # Left out of `__all__`, so that `import *` does not hide the built-in.

__version__ = _installed_version()

__all__ = [
    "Calibration",
    "Error",
    "Fit",
    "InputError",
    "Note",
    "Printout",
    "ResultWarning",
    "Run",
    "Scorecard",
    "calibrate",
    "check",
    "estimate",
    "merge",
    "prune",
    "replay",
    "replicate",
    "run",
    "show",
    "simulate",
    "status",
    "studies",
    "submit",
    "summarize",
]
