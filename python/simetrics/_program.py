"""Finds the `simetrics` program, runs one command, and follows its `--json` events."""

import json
import os
import re
import shutil
import subprocess
import sysconfig
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from importlib import metadata
from typing import Any

from ._errors import Error, InputError, Note, ResultWarning, warn
from ._progress import Bar

Event = dict[str, Any]

# The flags that the program's messages may name. Each is a keyword here.
SWITCHES = ["allow-external", "retry-failed", "dry-run", "quick", "wait", "later-replications"]
VALUED = """agents alpha baseline batch by cpus data decimal delimiter df encoding estimate footer header jobs level
    lower max-reps max-running mcse measures method missing out p-value parameter pilot reference rep replication reps
    reuse scenario se seed set shard sheet sweep text threads time-limit truth until-mcse upper"""
FLAG = re.compile(rf"(?<![\w=-])`?--({'|'.join(SWITCHES + VALUED.split())})(?: FILE| DIR)?(?![\w=-])`?")


def installed_version() -> str:
    try:
        return metadata.version("simetrics")
    except metadata.PackageNotFoundError:
        return "unknown"


def find() -> str:
    """The program that SIMETRICS_PROGRAM names, or else the one that was installed with this package."""
    return os.environ.get("SIMETRICS_PROGRAM") or installed_program()


@cache
def installed_program() -> str:
    # The PATH is not searched, since it may hold another version.
    package = os.path.dirname(os.path.abspath(__file__))
    places = [os.path.join(os.path.dirname(package), "bin")]  # As `pip install --target` leaves it.
    for distribution in metadata.distributions(name="simetrics", path=[os.path.dirname(package)]):
        programs = [file for file in distribution.files or [] if file.name in ("simetrics", "simetrics.exe")]
        places += [os.path.dirname(os.path.abspath(str(file.locate()))) for file in programs]
    found = shutil.which("simetrics", path=os.pathsep.join([*places, sysconfig.get_path("scripts")]))
    if found is None:
        raise Error("the simetrics program is not installed", fix="reinstall the package, or set SIMETRICS_PROGRAM")
    return found


def flags(**keywords: object) -> list[str]:
    """The flags for these keywords. A list repeats its flag, and None and False give none."""
    words = []
    for keyword, value in keywords.items():
        flag = "--" + keyword.replace("_", "-")
        if value is True:
            words.append(flag)
        elif isinstance(value, Mapping):
            words += [f"{flag}={key}={item}" for key, item in value.items()]
        elif isinstance(value, Iterable) and not isinstance(value, str):
            words += [f"{flag}={text_of(item)}" for item in value]
        elif value is not None and value is not False:
            words.append(f"{flag}={text_of(value)}")
    return words


def text_of(value: object) -> str:
    return os.path.expanduser(value) if isinstance(value, os.PathLike) else str(value)


def path_word(path: "str | os.PathLike[str]") -> str:
    """A path as a word that no one could take for a flag."""
    text = os.path.expanduser(path)
    return os.path.join(".", text) if text.startswith("-") else text


class Answer:
    """What one command said. `aliases` gives Python's words for texts that stand in its messages."""

    def __init__(self, aliases: Mapping[str, str]) -> None:
        self.events: list[Event] = []
        self.aliases = sorted(aliases.items(), key=lambda alias: -len(alias[0]))
        self.warned: set[str] = set()

    def all(self, kind: str) -> list[Event]:
        return [event for event in self.events if event["event"] == kind]

    def last(self, kind: str) -> Event:
        found = self.all(kind)
        if not found:
            raise Error(f"the program gave no `{kind}`", fix="see that SIMETRICS_PROGRAM names this version")
        return found[-1]

    def aliased(self, text: str) -> str:
        for own, alias in self.aliases:
            text = text.replace(own, alias)
        return text

    def in_python(self, text: str) -> str:
        """A message with keywords in place of flags. It is only shown, and nothing depends on its words."""

        def keyword(flag: re.Match[str]) -> str:
            return f"`{flag[1].replace('-', '_')}={'True' if flag[1] in SWITCHES else ''}`"

        text = FLAG.sub(keyword, self.aliased(text))
        return re.sub(r"(run|give) the same command", "make the same call", text).replace("same command", "same call")

    def hear(self, event: Event) -> None:
        kind = event["event"]
        if kind in ("note", "warning") and event["text"] not in self.warned:
            self.warned.add(event["text"])
            text = self.in_python(event["text"])
            warn(Note(text) if kind == "note" else ResultWarning(text, event.get("name")))
        if kind != "progress":
            self.events.append(event)

    def error(self, status: int, last_words: str) -> Error:
        if not self.all("error"):
            said = "\n".join([event["text"] for event in self.all("message")] + [last_words]).strip()
            return Error(f"the simetrics program ended with status {status}" + (f": {said}" if said else ""))
        event = self.last("error")
        place, fix = (event[part] and self.in_python(event[part]) for part in ("place", "fix"))
        cause = self.in_python(event["cause"])
        if not self.all("run"):
            # No result comes back to hold the reasons.
            reasons = dict.fromkeys(f"{each['method']}: {each['detail']}" for each in self.all("failure"))
            cause = "\n".join([cause, *map(self.aliased, reasons)])
        return (InputError if event["kind"] == "input" else Error)(cause, place, fix)


def call(words: Sequence[str], aliases: Mapping[str, str] | None = None, progress: bool = False) -> Answer:
    """Runs a command to its end. It raises unless the command succeeds, and leaves no process behind."""
    answer = Answer(aliases or {})
    bar = Bar()
    with tempfile.TemporaryFile() as errors, start(words, errors) as process:
        assert process.stdout is not None
        try:
            for line in process.stdout:
                event = json.loads(line)
                answer.hear(event)
                if progress:
                    bar.hear(event)
            process.wait()
        except KeyboardInterrupt:
            # The program stores the replications in progress and writes its outputs. A second interrupt ends it.
            process.terminate()
            process.stdout.read()
            process.wait()
            raise
        finally:
            process.kill()
            process.wait()
            bar.clear()
        if process.returncode != 0:
            errors.seek(0)
            raise answer.error(process.returncode, errors.read().decode(errors="replace"))
    return answer


def start(words: Sequence[str], errors: Any) -> "subprocess.Popen[bytes]":
    # Every worker must go through a set of strings in one order, or results would depend on which one served.
    environment = {**os.environ, "PYTHONHASHSEED": "0"}
    program = find()
    try:
        # In a session of its own, the program hears of Ctrl-C once, from us.
        return subprocess.Popen(
            [program, "--json", *words],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=errors,
            env=environment,
            start_new_session=True,
        )
    except OSError as error:
        raise Error(f"cannot start the program: {error}", program) from error
    except ValueError as error:
        raise InputError(f"an argument cannot be passed on: {error}") from error
