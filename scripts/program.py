"""What the scripts that check and time simetrics share: finding it, running it, and installing peers."""

import argparse
import csv
import importlib.util
import os
import subprocess
import sys
import tempfile
import time
import venv
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


@dataclass
class Cost:
    seconds: float
    cpu_seconds: float
    megabytes: float


@dataclass
class Program:
    path: Path
    work: Path

    def run(self, *words: object) -> Cost:
        """Runs a command in the working directory, and ends the script if it fails. Needs a Unix system."""
        with open(self.work / "log", "w") as log:
            start = time.perf_counter()
            process = subprocess.Popen([self.path, *map(str, words)], cwd=self.work, stdout=log, stderr=log)
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - start
        if status != 0:
            sys.exit((self.work / "log").read_text())
        unit = 1 if sys.platform == "darwin" else 1024
        return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit / 1e6)

    def read(self, name: str) -> list[dict[str, str]]:
        with open(self.work / name, newline="") as file:
            return list(csv.DictReader(file))


def parser(description: str) -> argparse.ArgumentParser:
    flags = argparse.ArgumentParser(description=description)
    flags.add_argument("--simetrics", type=Path, help="the program to use [default: a release build]")
    return flags


@contextmanager
def opened(path: Path | None) -> Iterator[Program]:
    """The program in a scratch directory. Without a path it is built."""
    if path is None:
        subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=ROOT, check=True)
    with tempfile.TemporaryDirectory() as work:
        yield Program((path or ROOT / "target" / "release" / "simetrics").resolve(), Path(work))


def need(*requirements: str) -> None:
    """Keeps NumPy to one thread. If a package is missing, runs the script again in a throwaway environment."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", VECLIB_MAXIMUM_THREADS="1")
    if all(importlib.util.find_spec(requirement.split("==")[0]) for requirement in requirements):
        return
    with tempfile.TemporaryDirectory() as directory:
        venv.create(directory, with_pip=True)
        python = str(Path(directory) / "bin" / "python")
        subprocess.run([python, "-m", "pip", "install", "--quiet", *requirements], check=True)
        sys.exit(subprocess.run([python, *sys.argv]).returncode)
