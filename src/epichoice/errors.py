"""What can go wrong: bad input, a computation that fails, and a result in doubt."""

import importlib
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

Key = tuple[str | int, ...]
"""The place of an entry in a declaration, such as ``("flows", "infection", "by")``."""


class EpichoiceError(Exception):
    """The base of every error that epichoice raises on purpose."""


class InputError(EpichoiceError, ValueError):
    """A file, option or argument is wrong. The command line exits with 2."""


class ModelError(InputError):
    """An entry of a model is wrong.

    `key` says which entry, `fragment` is the offending text in it, and `excerpt` is the user's
    own line, once the file is known.
    """

    def __init__(self, problem: str, key: Key = (), fragment: str = "", excerpt: str = "") -> None:
        super().__init__(problem, key, fragment, excerpt)
        self.problem = problem
        self.key = key
        self.fragment = fragment
        self.excerpt = excerpt

    def __str__(self) -> str:
        place = ".".join(part for part in self.key if isinstance(part, str))
        message = f"{place}: {self.problem}" if place else self.problem
        return f"{message}\n{self.excerpt}" if self.excerpt else message


class ComputationError(EpichoiceError, RuntimeError):
    """The input was valid but no answer was reached. The command line exits with 1."""


class RunError(ComputationError):
    """A run stopped at `time`, for `reason`."""

    def __init__(self, time: float, reason: str) -> None:
        super().__init__(time, reason)
        self.time = time
        self.reason = reason

    def __str__(self) -> str:
        return f"the run failed at t = {self.time:.7g}: {self.reason}"


class DoubtfulResult(UserWarning):
    """A result was reached, but there is a reason not to trust all of it."""


def warn_of(doubts: Iterable[str]) -> None:
    """Warn, on behalf of the caller of a public function."""
    for doubt in doubts:
        warnings.warn(doubt, DoubtfulResult, stacklevel=3)


def needing(module: str, extra: str) -> Any:
    """A module that only an extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            f"this needs {package}. Install it: pip install 'epichoice[{extra}]'"
        ) from None


def check_kind(name: str, value: object, kind: Any, example: str) -> None:
    """Refuse an argument of the wrong type, with an example of the right one."""
    if not isinstance(value, kind):
        raise InputError(
            f"{name} cannot be a {type(value).__name__}. Write, for example, {name}={example}."
        )


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known word nearest to a wrong one, or else lists them."""
    choices = list(known)
    same_letters = [choice for choice in choices if choice.casefold() == word.casefold()]
    initials = [choice for choice in choices if word.startswith(choice) and choice.isupper()]
    near = same_letters or get_close_matches(word[:100], choices, n=1) or initials
    if near:
        return f"Did you mean '{near[0]}'?"
    if not choices:
        return "There are none to choose from."
    return f"Choose from: {', '.join(choices[:30])}{', ...' if len(choices) > 30 else ''}."
