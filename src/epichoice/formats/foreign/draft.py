"""A model on its way in: its keys, the line that each came from, and what the reader must say."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from epichoice.errors import Key, ModelError
from epichoice.model.model import Model
from epichoice.model.source import Source


@dataclass(frozen=True)
class Translated(Source):
    """A file in another language, whose entries are found by `lines`."""

    lines: Mapping[Key, int] = field(default_factory=dict, compare=False)

    def locate(self, key: Key, fragment: str) -> str:
        line = self.lines.get(key[:2])
        return self.excerpt(line) if line else f"  in {self.name}"


class Draft:
    def __init__(self, name: str, text: str) -> None:
        self.keys: dict[str, Any] = {}
        self.notes: list[str] = []
        self.doubts: list[str] = []
        """Where the file may not mean what its author thinks."""
        self.unread: list[str] = []
        """What the file holds that has no bearing on the equations."""
        self._lines: dict[Key, int] = {}
        self.source = Translated(name, text, self._lines)
        self._line = 0

    @contextmanager
    def at(self, line: int) -> Iterator[None]:
        """What is added, doubted or refused inside belongs to this line."""
        outer, self._line = self._line, line
        try:
            yield
        except ModelError as error:
            if error.excerpt:
                raise
            raise ModelError(error.problem, excerpt=self.source.excerpt(line)) from None
        finally:
            self._line = outer

    def add(self, table: str, name: str, **entry: Any) -> None:
        self.keys.setdefault(table, {})[name] = entry
        self._lines[table, name] = self._line

    def doubt(self, problem: str) -> None:
        self.doubts.append(f"{self.source.name}, line {self._line}: {problem}")

    def model(self) -> Model:
        if self.unread:
            listed = ", ".join(dict.fromkeys(self.unread))
            self.notes.append(f"not read, as the equations do not depend on them: {listed}")
        while True:
            try:
                return Model.from_dict(self.keys, self.source)
            except ModelError as error:
                # A min is our assumption, not the file's, so it yields to a start below it.
                name = error.key[1] if error.key[::2] == ("variables", "initial") else None
                entry = self.keys.get("variables", {}).get(name, {})
                if "out of bounds" not in error.problem or entry.pop("min", None) is None:
                    raise


def unsupported(what: str, cure: str = "") -> ModelError:
    return ModelError(f"epichoice cannot represent {what}. {cure}".strip())
