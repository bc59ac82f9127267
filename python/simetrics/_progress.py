"""A progress bar, for a notebook or a terminal. Elsewhere it shows nothing."""

import sys
import time
from datetime import timedelta
from typing import Any

SECONDS_BETWEEN_UPDATES = 0.2
WIDTH = 30


class Bar:
    """Follows the events of a run."""

    def __init__(self) -> None:
        self.stored = 0
        self.start = self.updated = time.monotonic()
        self.display: Any = None
        self.printed = 0

    def hear(self, event: dict[str, Any]) -> None:
        now = time.monotonic()
        if event["event"] == "started":
            self.stored = event["done"]
            self.start = self.updated = now
            if event["done"] < event["total"]:
                self.draw(event["done"], event["total"], "")
        elif event["event"] == "progress" and now - self.updated >= SECONDS_BETWEEN_UPDATES:
            self.updated = now
            left = (now - self.start) * (event["total"] - event["done"]) / (event["done"] - self.stored)
            self.draw(event["done"], event["total"], f", about {timedelta(seconds=round(left))} left")
        elif event["event"] == "finished":
            self.clear()

    def draw(self, done: int, total: int, estimate: str) -> None:
        text = f"{done}/{total} replications{estimate}"
        if is_in_notebook():
            content = {"text/html": f'<progress value="{done}" max="{total}"></progress> {text}', "text/plain": text}
            if self.display is None:
                self.display = sys.modules["IPython.display"].display(content, raw=True, display_id=True)
            else:
                self.display.update(content, raw=True)
        elif sys.stderr is not None and sys.stderr.isatty():
            line = f"[{'#' * (WIDTH * done // total):{WIDTH}}] {text}".ljust(self.printed)
            self.printed = len(line)
            print(f"\r{line}", end="", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self.display is not None:
            self.display.update({"text/html": "", "text/plain": ""}, raw=True)
        if self.printed:
            print(f"\r{' ' * self.printed}\r", end="", file=sys.stderr, flush=True)
            self.printed = 0


def is_in_notebook() -> bool:
    return "IPython.display" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")
