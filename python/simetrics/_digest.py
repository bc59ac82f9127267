"""A hash of all that a function's results depend on: its code, and the functions and values that it uses.

A pickle would not serve. It changes with a cell's number, with a comment and with the layout of objects in memory.
"""

import copyreg
import dis
import functools
import hashlib
import importlib.machinery
import importlib.util
import os
import random
import sys
import sysconfig
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib")).resolve()
# What a class holds that says nothing of what it does.
BOOKKEEPING = ("_abc_impl", "_field_defaults")


def global_generator(library: str) -> Any:
    """The generator behind `numpy.random.normal` or `random.gauss`."""
    method: Any = np.random.normal if library == "numpy" else random.gauss
    return method.__self__


@functools.cache
def is_installed(location: str) -> bool:
    path = Path(location).resolve()
    return bool({"site-packages", "dist-packages"} & set(path.parts)) or path.is_relative_to(STANDARD_LIBRARY)


def is_own(module: types.ModuleType | None) -> bool:
    """Whether a module is the user's own Python code, which may change from one call to the next."""
    if module is None or module.__name__ == "__main__" or module.__name__ not in sys.modules:
        return True
    top = module.__name__.partition(".")[0]
    location = vars(module).get("__file__") or next(iter(vars(module).get("__path__") or []), None)
    if location is None or top == __package__ or is_installed(location):
        return False
    # Compiled code cannot be copied to a worker, so a package that has some counts as installed.
    family = [member for name, member in list(sys.modules.items()) if name.partition(".")[0] == top]
    suffixes = tuple(importlib.machinery.EXTENSION_SUFFIXES)
    return not any(str(getattr(member, "__file__", "")).endswith(suffixes) for member in family)


def instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    """Those of the code and of the functions inside it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from instructions(constant)


class Digest:
    """Walks through an object. On the way it gathers what else a worker needs to know of it."""

    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        # Each object is held, so that no other takes its address.
        self.seen: dict[int, tuple[int, object]] = {}
        self.own_modules: dict[str, types.ModuleType] = {}
        self.source_files: set[str] = set()
        self.generators: list[Any] = []

    def text(self) -> str:
        return self.hash.hexdigest()[:32]

    def mark(self, *words: object) -> None:
        self.hash.update(ascii(words).encode())

    def add(self, *values: Any) -> None:
        for value in values:
            if type(value) in PLAIN or isinstance(value, np.dtype):
                self.mark(value)
            elif type(value) is tuple:
                self.mark("tuple", len(value))
                self.add(*value)
            elif isinstance(value, set | frozenset):
                self.add_set(value)
            elif id(value) in self.seen:
                self.mark("again", self.seen[id(value)][0])
            else:
                self.seen[id(value)] = (len(self.seen), value)
                self.add_object(value)

    def add_set(self, items: "set[Any] | frozenset[Any]") -> None:
        """The order of a set differs from one session to the next, so each item is hashed alone."""
        whole, seen = self.hash, self.seen
        parts = []
        for item in items:
            self.hash = hashlib.sha256()
            self.seen = seen if type(item) in PLAIN else dict(seen)
            self.add(item)
            parts.append(self.text())
        self.hash, self.seen = whole, seen
        self.mark("set", sorted(parts))

    def add_object(self, value: Any) -> None:
        if type(value) is list:
            self.add("list", tuple(value))
        elif type(value) in (dict, types.MappingProxyType):
            self.add("dict", tuple(value.items()))
        elif isinstance(value, types.CodeType):
            self.add_code(value)
        elif isinstance(value, types.ModuleType):
            self.add_module(value)
        elif isinstance(value, types.FunctionType | type):
            self.add_definition(value)
        elif isinstance(value, types.MethodType):
            self.add("method", value.__func__, value.__self__)
        elif isinstance(value, property):
            self.add("property", value.fget, value.fset)
        elif isinstance(value, functools.cached_property):
            self.add("property", value.func)
        elif isinstance(value, GENERATORS):
            # A worker seeds it afresh for each call, so its state is of no account.
            self.add(type(value), type(getattr(value, "bit_generator", None)))
            if value is not global_generator("numpy") and value is not global_generator("random"):
                self.generators.append(value)
        elif type(value) is np.ndarray:
            self.mark("array", value.dtype, value.shape)
            if value.dtype.hasobject:
                self.add(value.tolist())
            else:
                self.hash.update(value.tobytes())
        elif type(value) is pd.DataFrame:
            self.add("frame", value.columns, value.index, [column.array for _, column in value.items()])
        elif type(value) is pd.Series:
            self.add("series", value.name, value.index, value.array)
        elif isinstance(value, staticmethod | classmethod) or is_wrapper(value):
            # A cache or a compiler around a function has a state that does not change the results.
            self.add(type(value), value.__wrapped__)
        else:
            self.add_as_pickled(value)

    def add_as_pickled(self, value: Any) -> None:
        """By the parts from which pickle would make it again."""
        try:
            reduce = copyreg.dispatch_table.get(type(value))
            parts: Any = reduce(value) if reduce else value.__reduce_ex__(4)
        except Exception:
            try:
                parts = (cloudpickle.dumps(value),)
            except Exception:
                # It cannot travel either, and so is refused or found by its module's name.
                parts = (type(value),)
        if isinstance(parts, str):
            self.add_name(getattr(value, "__module__", None) or type(value).__module__, parts)
        else:
            self.add("object", *[tuple(part) if isinstance(part, Iterator) else part for part in parts])

    def add_name(self, module: str, name: str) -> None:
        package = sys.modules.get(module.partition(".")[0])
        self.mark("installed", module, name, str(vars(package).get("__version__")) if package else None)

    def add_module(self, module: types.ModuleType) -> None:
        if not is_own(module):
            return self.add_name(module.__name__, "")
        self.remember(module)
        self.add("module", tuple(sorted(item for item in vars(module).items() if not item[0].startswith("__"))))

    def remember(self, module: types.ModuleType | None) -> None:
        if module is not None and module.__name__ != "__main__" and module.__name__ in sys.modules:
            self.own_modules[module.__name__] = module

    def add_definition(self, value: "types.FunctionType | type") -> None:
        module = sys.modules.get(value.__module__)
        if is_own(module):
            self.remember(module)
        else:
            found: Any = module
            for name in value.__qualname__.split("."):
                found = getattr(found, name, None)
            # A closure that a package has made holds the user's values, and has no name to be found by.
            if found is value or (isinstance(value, type) and value.__module__ == "builtins"):
                return self.add_name(value.__module__, value.__qualname__)
        if isinstance(value, type):
            members = sorted((name, member) for name, member in vars(value).items() if matters(name, member))
            self.add("class", value.__name__, value.__bases__, tuple(members))
        else:
            self.add_function(value)

    def add_function(self, function: types.FunctionType) -> None:
        code = function.__code__
        self.source_files.add(code.co_filename)
        self.add("function", code, function.__defaults__, function.__kwdefaults__, vars(function))
        for cell in function.__closure__ or ():
            try:
                contents = cell.cell_contents
            except ValueError:
                contents = "empty"
            self.add(contents)
        steps = list(instructions(code))
        names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        self.add(tuple((name, function.__globals__[name]) for name in sorted(names & function.__globals__.keys())))

        # What the function imports for itself comes from the disk. Two steps earlier stands the number of dots.
        steps = [step for step in steps if step.opname != "EXTENDED_ARG"]
        for dots, step in zip(steps, steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                self.add_source((function.__globals__.get("__package__") or "") if dots.argval else step.argval)

    def add_code(self, code: types.CodeType) -> None:
        """Without its name, file, line numbers and docstring."""
        self.mark(code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags & 0x2AC)
        self.mark(code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars)
        self.mark(getattr(code, "co_exceptiontable", None))
        for step in dis.get_instructions(code):
            is_constant = step.opcode in dis.hasconst and step.arg is not None
            self.add(step.opname, code.co_consts[step.arg or 0] if is_constant else step.arg)

    def add_source(self, module: str) -> None:
        """The files of the package that `module` is in, unless that is installed."""
        top = module.partition(".")[0]
        try:
            spec = importlib.util.find_spec(top) if top != __package__ else None
        except (ImportError, ValueError):
            spec = None
        if spec is None:
            return
        for location in spec.submodule_search_locations or [spec.origin or ""]:
            if os.path.exists(location) and not is_installed(location):
                for file in sorted(Path(location).rglob("*.py")) if os.path.isdir(location) else [Path(location)]:
                    self.mark(file.name, file.read_bytes())


def is_wrapper(value: object) -> bool:
    """Whether it is a function under `functools.cache`, Numba or JAX."""
    package = type(value).__module__.partition(".")[0]
    return package in ("functools", "numba", "jax", "jaxlib") and hasattr(value, "__wrapped__")


def matters(name: str, member: object) -> bool:
    is_special = name.startswith("__") and name.endswith("__")
    is_code = isinstance(member, types.FunctionType | staticmethod | classmethod | property)
    return name not in BOOKKEEPING and (is_code or not is_special)
