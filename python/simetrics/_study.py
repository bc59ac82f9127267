"""Puts a study, its changes and its data in the files and flags that the program takes."""

import contextlib
import difflib
import inspect
import math
import numbers
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from . import _tables
from ._errors import InputError
from ._functions import Functions, replace
from ._program import Answer, call, flags, path_word
from ._results import Calibration
from ._worker import parameters_of

PathLike: TypeAlias = "str | os.PathLike[str]"
Study: TypeAlias = "str | os.PathLike[str] | Mapping[str, Any]"
Key: TypeAlias = tuple[str, ...]

# A dotted key in `set` or `sweep` starts with one of these, or else is the name of a labelled axis.
SECTIONS = ("seed", "constants", "data", "dgp", "model", "method", "truth")


class Job:
    """One command. `folder` holds the files that are made for it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.functions = Functions()
        self.aliases = {f"{folder}{os.sep}": ""}
        # The functions that each section may call, and the options that it is given.
        self.callees: dict[Key, list[Callable[..., Any]]] = {}
        self.option_keys: list[Key] = []
        self.column_types: dict[str, Any] = {}
        self.table_count = 0

    def call(self, *words: str, progress: bool = False) -> Answer:
        return call(words, self.aliases, progress)

    def table(self, data: Any, name: str) -> str:
        """The path of a data file, which is written if `data` is not one."""
        if isinstance(data, str | os.PathLike):
            return path_word(data)
        types = _tables.write(data, self.folder / name, name)
        self.column_types = types | self.column_types
        return str(self.folder / name)

    def study(
        self,
        study: Study,
        changes: Mapping[str, Any] | None,
        sweep: Mapping[str, Any] | None,
        seed: int | None,
        allow_external: bool,
    ) -> list[str]:
        """The words that name the study and change it."""
        if isinstance(study, Calibration):
            self.functions = deepcopy(study._functions)
        if isinstance(study, Mapping):
            lines = [f"{quoted(key)} = {self.section(key, value)}\n" for key, value in study.items()]
            stem = "-".join(re.findall(r"[a-z0-9]+", str(study.get("title", "")).lower()))[:60] or "study"
            replace(self.folder / f"{stem}.toml", "".join(lines).encode(errors="replace"))
            words = [str(self.folder / f"{stem}.toml"), "--generated"]
        elif isinstance(study, str | os.PathLike):
            words = [path_word(study)]
        else:
            fix = "give the name of a built-in study, a path or a dict"
            raise InputError(f"a {type(study).__name__} is not a study", "`study`", fix)

        for key, value in entries(changes, "set", '{"dgp.markets": 50}'):
            path = split(key)
            if path[-1] == "function" and section_of(path) == path[:-1] and callable(value):
                words.append(f'--set={key.rpartition(".")[0]}.kind="function"')
            words.append(self.flag("set", key, self.level(path, value)))
        for key, values in entries(sweep, "sweep", '{"dgp.markets": [25, 50]}'):
            texts = [] if values is None else [self.level(split(key), value) for value in levels(values, key)]
            words.append(self.flag("sweep", key, ",".join(texts)) if texts else f"--sweep={key}")
        self.check_options()
        if not isinstance(allow_external, bool | np.bool_):
            raise InputError(f"{allow_external!r} is neither True nor False", "`allow_external`")
        return words + flags(seed=seed, allow_external=bool(allow_external)) + self.functions.write(self.folder)

    def flag(self, name: str, key: str, text: str) -> str:
        self.aliases[f"--{name} {key}={text}"] = f"{name}[{key!r}]"
        return f"--{name}={key}={text}"

    def level(self, path: Key, value: Any) -> str:
        is_label = isinstance(value, str) and len(path) == 1 and path[0] not in (*SECTIONS, "title", "description")
        return str(value) if is_label else self.setting(path, value)

    def section(self, name: str, value: Any) -> str:
        if name == "sweep" and isinstance(value, Mapping):
            return inline((key, self.axis(split(key), axis)) for key, axis in value.items())
        return self.setting((str(name),), value)

    def axis(self, path: Key, axis: Any) -> str:
        """A list of values for a key, or labelled levels that each set several keys."""
        if not isinstance(axis, Mapping):
            return f"[{', '.join(self.setting(path, value) for value in levels(axis, '.'.join(path)))}]"
        if path[0] in SECTIONS:
            return inline((key, self.axis((*path, str(key)), inner)) for key, inner in axis.items())

        def level(settings: Any) -> str:
            pairs = entries(settings, f"sweep.{path[0]}", '{"small": {"dgp.markets": 25}}')
            return inline((key, self.setting(split(key), value)) for key, value in pairs)

        return inline((label, level(settings)) for label, settings in axis.items())

    def setting(self, path: Key, value: Any) -> str:
        """The value at `path`, as TOML."""
        place = f"`{'.'.join(path)}`"
        section = section_of(path)
        if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.ndim == 0):
            value = value.item()

        if section is not None:
            inner = path[len(section) :]
            if not inner and callable(value):
                value = {"function": value}
            if not inner and isinstance(value, Mapping) and callable(value.get("function")):
                value = {"kind": "function", "function": value["function"], **value}
            # Tests of inequalities have a key `function` too, which names their statistic.
            if inner == ("function",) and not isinstance(value, str):
                if not callable(value):
                    raise InputError(
                        f"a {type(value).__name__} is not a function", place, "give the function itself, uncalled"
                    )
                self.callees.setdefault(section, []).append(value)
                return quoted(self.functions.add(value, section == ("dgp",), place))
            if len(inner) > 1 and inner[0] == "options" and section in self.callees:
                self.option_keys.append(path[: len(section) + 2])
                if not is_plain(value):
                    return quoted(self.functions.add_object(value, place))

        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, numbers.Integral) and abs(int(value)) < 2**63:
            return str(int(value))
        if isinstance(value, numbers.Real) and not math.isnan(value):
            return repr(float(value))
        if isinstance(value, str | os.PathLike):
            return quoted(os.fspath(value))
        if _tables.is_frame(value) or (path == ("dgp", "template") and isinstance(value, Mapping)):
            self.table_count += 1
            file = self.folder / f"table-{self.table_count}"
            _tables.write(value, file, ".".join(path))
            return quoted(file)
        if isinstance(value, Mapping):
            return inline((key, self.setting((*path, str(key)), item)) for key, item in value.items())
        if is_list(value):
            return f"[{', '.join(self.setting(path, item) for item in value)}]"
        fix = "leave the key out" if value is None else "give a number, a text, a list or a dict"
        raise InputError(f"{value!r} cannot be a setting", place, fix)

    def check_options(self) -> None:
        """A misspelt option would otherwise fail every replication."""
        for path in self.option_keys:
            signatures = [parameters_of(function) for function in self.callees[path[:-2]]]
            parameters = [parameter for signature in signatures for parameter in signature or []]
            takes_any = None in signatures or any(each.kind == inspect.Parameter.VAR_KEYWORD for each in parameters)
            names = [parameter.name for parameter in parameters]
            place = f"`{'.'.join(path)}`"
            if path[-1] == "rng":
                raise InputError("the function is given its generator under this name", place, "rename the option")
            if not takes_any and path[-1] not in names:
                near = difflib.get_close_matches(path[-1], names, 1)
                fix = f"did you mean `{near[0]}`?" if near else f"it takes: {', '.join(names)}"
                raise InputError(f"the function has no argument `{path[-1]}`", place, fix)


@contextlib.contextmanager
def temporary_job() -> Iterator[Job]:
    with tempfile.TemporaryDirectory(prefix="simetrics-") as folder:
        yield Job(Path(folder).absolute())


def section_of(path: Key) -> Key | None:
    """The DGP or the method that a key lies in."""
    length = {"dgp": 1, "method": 2}.get(path[0])
    return path[:length] if length is not None and len(path) >= length else None


def split(key: object) -> Key:
    """The parts of a dotted key. Quotes keep a dot inside a part."""
    return tuple(part.strip().strip("\"'") for part in re.findall(r"""(?:"[^"]*"|'[^']*'|[^.])+""", str(key))) or ("",)


def entries(given: Any, name: str, example: str) -> list[tuple[str, Any]]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"expected a dict, found a {type(given).__name__}", f"`{name}`", f"for example, {example}")
    return [(str(key), value) for key, value in (given or {}).items()]


def is_list(value: object) -> bool:
    """A set is none, since its order would change from one session to the next."""
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | set | frozenset)


def levels(values: Any, key: str) -> Sequence[Any]:
    found = list(values) if is_list(values) and not _tables.is_frame(values) else []
    if not found:
        raise InputError("a sweep takes a list of values", f"sweep[{key!r}]", "for example, [25, 50]")
    return found


def is_plain(value: object) -> bool:
    """Whether it comes through the study and the request as it is."""
    if type(value) is list:
        return all(is_plain(item) for item in value)
    if type(value) is dict:
        return all(type(key) is str and is_plain(item) for key, item in value.items())
    if type(value) is int:
        return abs(value) < 2**63
    return math.isfinite(value) if type(value) is float else type(value) in (bool, str)


def quoted(text: object) -> str:
    """Quotes are escaped by number, so that the program can split a list of values without reading escapes."""
    return '"' + re.sub(r'["\\\x00-\x1f\x7f]', lambda found: f"\\u{ord(found[0]):04x}", str(text)) + '"'


def inline(pairs: Iterable[tuple[object, str]]) -> str:
    return "{" + ", ".join(f"{quoted(key)} = {text}" for key, text in pairs) + "}"
