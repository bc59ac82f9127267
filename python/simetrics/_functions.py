"""Packs a study's functions, and the Python objects among their options, for the workers."""

import functools
import hashlib
import io
import json
import linecache
import marshal
import os
import re
import sys
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from ._digest import Digest, global_generator, is_wrapper
from ._errors import InputError, Note, warn

# The limits on threads must be set before NumPy is imported, and so before this package is.
# The imports leave no garbage worth collecting, so the collector rests until `serve`.
START = """\
import gc, os, sys
gc.disable()
for library in "OMP OPENBLAS MKL BLIS NUMEXPR NUMBA RAYON".split():
    os.environ[library + "_NUM_THREADS"] = "1"
os.environ.update(VECLIB_MAXIMUM_THREADS="1", POLARS_MAX_THREADS="1", MPLBACKEND="agg")
sys.path[:] = sys.argv[2:]
from simetrics._worker import serve
serve(sys.argv[1])
"""
# cloudpickle has one list of the modules that it copies, for all threads.
COPYING = threading.Lock()


@dataclass(frozen=True)
class Parcel:
    """An object as it was when the call was made."""

    digest: str
    contents: bytes


@dataclass
class Functions:
    """What one call sends to its workers, by name."""

    dgps: dict[str, Parcel] = field(default_factory=dict)
    methods: dict[str, Parcel] = field(default_factory=dict)
    objects: dict[str, Parcel] = field(default_factory=dict)

    def add(self, function: Callable[..., Any], is_dgp: bool, place: str) -> str:
        """Gives the name by which the study knows the function."""
        parcel = pack(function, place)
        named = self.dgps if is_dgp else self.methods
        name = stem = name_of(function)
        number = 1
        while named.setdefault(name, parcel).digest != parcel.digest:
            number += 1
            name = f"{stem}_{number}"
        return name

    def add_object(self, value: object, place: str) -> str:
        """Gives the text that stands for an option which no study could hold. It is also its label in a sweep."""
        parcel = pack(value, place)
        name = name_of(value) if callable(value) else type(value).__name__
        label = f"<{value!r}>" if is_literal(value) else f"<{name} {parcel.digest[:12]}>"
        self.objects[label] = parcel
        return label

    def write(self, folder: Path) -> list[str]:
        """Gives the flag that offers the functions to the program, if there are any."""
        if not self.dgps and not self.methods:
            return []
        files = {f"{parcel.digest}.pickle": parcel for parcel in [*self.dgps.values(), *self.methods.values()]}
        files |= {object_file(label): parcel for label, parcel in self.objects.items()}
        for name, parcel in files.items():
            replace(folder / name, parcel.contents)
        listing = {
            "program": sys.executable,
            "arguments": ["-c", START, str(folder), *(os.path.abspath(entry) for entry in sys.path)],
            "dgps": {name: parcel.digest for name, parcel in self.dgps.items()},
            "methods": {name: parcel.digest for name, parcel in self.methods.items()},
        }
        replace(folder / "functions.json", json.dumps(listing).encode())
        return [f"--functions={folder / 'functions.json'}"]


def replace(path: Path, contents: bytes) -> None:
    """A job on a cluster may be reading the file, so it must never see half of one."""
    draft = path.with_name(path.name + ".tmp")
    draft.write_bytes(contents)
    draft.replace(path)


def object_file(label: str) -> str:
    return f"option-{hashlib.sha256(ascii(label).encode()).hexdigest()[:32]}.pickle"


def is_literal(value: object) -> bool:
    if type(value) is tuple:
        return len(value) <= 10 and all(map(is_literal, value))
    return value is None or type(value) in (bool, int, float, complex, str)


def name_of(function: object) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    return re.sub(r"\W", "", str(getattr(function, "__name__", type(function).__name__))) or "function"


class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        # A copy of a global generator would escape the seed that the worker gives to its own.
        for library in ("numpy", "random"):
            if value is global_generator(library):
                return global_generator, (library,)
        # cloudpickle would drop the name of the code's file, and with it the lines of a traceback.
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        # A cached function is pickled by its name, which a worker cannot find in a notebook.
        if is_wrapper(value) and hasattr(value, "cache_parameters"):
            return cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    wrapped: Callable[..., Any] = functools.lru_cache(**parameters)(function)
    return wrapped


def pack(value: object, place: str) -> Parcel:
    digest = Digest()
    try:
        digest.add(value)
        # A traceback needs the text of a notebook's cells, which are in no file.
        cells = {name: linecache.getlines(name) for name in sorted(digest.source_files) if not os.path.isfile(name)}
        whole = (value, digest.generators, cells)
        try:
            # The user's modules travel as they are in memory, since their files may have been edited since.
            contents = pickled(whole, digest.own_modules.values())
        except Exception:
            contents = pickled(whole, [])
            for name in digest.own_modules:
                digest.add_source(name)
    except Exception as error:
        fix = "open files and connections inside the function, and not in a variable that it uses"
        raise InputError(f"it cannot be sent to a worker: {type(error).__name__}: {error}", place, fix) from error
    if digest.generators:
        cause = "it uses a random generator from outside, which is seeded afresh in each replication"
        warn(Note(f"{place}: {cause}; draw from the argument `rng` instead"))
    return Parcel(digest.text(), contents)


def pickled(value: object, to_copy: Iterable[ModuleType]) -> bytes:
    with COPYING:
        added = [module for module in to_copy if module.__name__ not in cloudpickle.list_registry_pickle_by_value()]
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        try:
            file = io.BytesIO()
            Pickler(file).dump(value)
            return file.getvalue()
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)
