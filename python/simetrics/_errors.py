"""Exceptions and warnings."""

import inspect
import warnings


class Error(Exception):
    """Something that ended a call, with the `place`, the `cause` and a likely `fix`. The place or fix may be None."""

    def __init__(self, cause: str, place: str | None = None, fix: str | None = None) -> None:
        super().__init__(cause, place, fix)
        self.cause = cause
        self.place = place
        self.fix = fix

    def __str__(self) -> str:
        place = f"{self.place}: " if self.place else ""
        fix = f"\n  help: {self.fix}" if self.fix else ""
        return f"{place}{self.cause}{fix}"


class InputError(Error, ValueError):
    """A fault in the study, the data or the arguments."""


class Note(UserWarning):
    """Something worth knowing, such as the number of rows that were dropped."""


class ResultWarning(UserWarning):
    """A reason to distrust a result. `name` is the same for all warnings of a kind, or None."""

    def __init__(self, text: str, name: str | None = None) -> None:
        super().__init__(f"[{name}] {text}" if name else text)
        self.name = name


def warn(warning: Warning) -> None:
    """Issues a warning at the caller's own line."""
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
        level += 1
    warnings.warn(warning, stacklevel=level)


for _public in (Error, InputError, Note, ResultWarning):
    _public.__module__ = "simetrics"
