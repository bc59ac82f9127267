"""A worker: a process that calls the user's functions, over the protocol in `docs/machine-output.md`."""

import errno
import gc
import inspect
import json
import linecache
import os
import pickle
import random
import sys
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from . import _replies, _tables
from ._functions import object_file

UNHEARD = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)
POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


class NotLoaded(Exception):
    """The worker lacks something that the caller had. That says nothing of the function."""


class Worker:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        # Each file's object, and the random generators inside it.
        self.loaded: dict[str, tuple[Any, list[Any]]] = {}
        self.parameters: dict[str, list[inspect.Parameter] | None] = {}

    def load(self, name: str, generators: list[Any]) -> Any:
        if name not in self.loaded:
            try:
                value, its_generators, cells = pickle.loads((self.folder / name).read_bytes())
            except Exception as error:
                raise NotLoaded(f"a worker cannot load the function: {type(error).__name__}: {error}") from error
            for cell, lines in cells.items():
                linecache.cache[cell] = (0, None, lines, cell)
            self.loaded[name] = (value, its_generators)
        value, its_generators = self.loaded[name]
        generators += its_generators
        return value

    def option(self, value: Any, generators: list[Any]) -> Any:
        if isinstance(value, dict):
            return {key: self.option(item, generators) for key, item in value.items()}
        if isinstance(value, str) and value.startswith("<") and (self.folder / object_file(value)).exists():
            return self.load(object_file(value), generators)
        return value

    def answer(self, directory: Path) -> None:
        call = json.loads((directory / "call.json").read_bytes())
        generators: list[Any] = []
        function = self.load(f"{call['code']}.pickle", generators)
        keywords = self.option(call["options"], generators)
        if call["code"] not in self.parameters:
            self.parameters[call["code"]] = parameters_of(function)
        parameters = self.parameters[call["code"]]

        is_method = (directory / "data.table").exists()
        arguments: list[Any] = [_tables.read(directory / "data.table")] if is_method else []
        if is_method and "agents" not in keywords and any(each.name == "agents" for each in parameters or []):
            agents = directory / "agents.table"
            keywords["agents"] = _tables.read(agents) if agents.exists() else None
        offer_rng(seeded(call["seed"], generators), parameters, arguments, keywords)

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = function(*arguments, **keywords)
        if not is_method:
            return _replies.write_data(result, directory)
        _replies.write_fit(result, directory, call["parameters"], call["level"])
        heard = [each for each in caught if not issubclass(each.category, UNHEARD)]
        notes = dict.fromkeys(" ".join(f"{each.category.__name__}: {each.message}".split()) for each in heard)
        if notes:
            write_text(directory / "notes.txt", "\n".join(notes))


def parameters_of(function: Callable[..., Any]) -> list[inspect.Parameter] | None:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return None


def offer_rng(
    rng: np.random.Generator, parameters: list[inspect.Parameter] | None, arguments: list[Any], keywords: dict[str, Any]
) -> None:
    """Passes it by its name, or else in the next place that has no other value. A function need not take it."""
    if parameters is None:
        arguments.append(rng)
        return
    rest = [each for each in parameters if each.kind in POSITIONAL][len(arguments) :]
    if any(each.name == "rng" and each.kind != each.POSITIONAL_ONLY for each in parameters):
        keywords["rng"] = rng
    elif rest and rest[0].name not in keywords and rest[0].default is rest[0].empty:
        arguments.append(rng)
    elif not rest and any(each.kind == each.VAR_POSITIONAL for each in parameters):
        arguments.append(rng)


def seeded(seed: int, generators: list[Any]) -> np.random.Generator:
    """Seeds every generator within reach, each with a stream of its own, and gives a new one."""
    for number, generator in enumerate([np.random, random, *generators]):
        sequence = np.random.SeedSequence(seed, spawn_key=[2**31, number])
        bits = getattr(generator, "bit_generator", generator)
        if generator is random or isinstance(generator, random.Random):
            generator.seed(sequence.generate_state(4).tobytes())
        elif isinstance(bits, np.random.BitGenerator):
            kind: Any = type(bits)
            bits.state = kind(sequence).state
        else:
            generator.seed(sequence.generate_state(4))
    return np.random.default_rng(seed)


def described(error: BaseException) -> str:
    """The exception on one line, and then its traceback from the user's function down."""
    frames = error.__traceback__
    while frames is not None and frames.tb_frame.f_globals.get("__package__") == __package__:
        frames = frames.tb_next
    summary = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":")
    return summary + ("\n" + "".join(traceback.format_exception(type(error), error, frames)) if frames else "")


def write_text(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8", errors="replace")


def serve(folder: str) -> None:
    # The requests and replies get channels of their own, which nothing in a function can read or redirect.
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    sys.argv[1:] = []
    home = os.getcwd()
    # The collector need not go through the imported modules again, which also makes the exit quick.
    gc.freeze()
    gc.enable()

    worker = Worker(Path(folder))
    for line in requests:
        name = line.rstrip(b"\r\n")
        directory = Path(os.fsdecode(name))
        try:
            worker.answer(directory)
        except BaseException as error:
            is_full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.ENOMEM)
            if isinstance(error, NotLoaded):
                write_text(directory / "fault.txt", str(error))
            elif is_full or isinstance(error, MemoryError):
                write_text(directory / "fault.txt", described(error))
            else:
                write_text(directory / "error.txt", described(error))
        os.chdir(home)
        replies.write(b"done " + name + b"\n")
