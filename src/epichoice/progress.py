"""Word of long work, on stderr. Quick work stays silent."""

import sys
import time
from typing import Self

_QUIET_SECONDS = 1.5


def notice(message: str) -> None:
    print(f"epichoice: {message}", file=sys.stderr, flush=True)


class Progress:
    """One line that updates in a terminal, or a line every ten seconds in a log."""

    def __init__(self, task: str) -> None:
        self._task = task
        self._due = time.monotonic() + _QUIET_SECONDS
        self._width = 0

    def update(self, status: str) -> None:
        now = time.monotonic()
        if now < self._due:
            return
        if sys.stderr.isatty():
            line = f"{self._task}: {status}".ljust(self._width)
            print(f"\r{line}", end="", file=sys.stderr, flush=True)
            self._width, self._due = len(line), now + 0.2
        else:
            notice(f"{self._task}: {status}")
            self._due = now + 10

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._width:
            print(f"\r{' ' * self._width}\r", end="", file=sys.stderr, flush=True)
