"""Writing a file whole or not at all."""

import os
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from epichoice.errors import InputError

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")


def check_target(path: Path, suffixes: Collection[str]) -> str:
    """The format that a file's name asks for. Cheap, so that it can come before the work."""
    suffix = path.suffix.lower()
    if suffix not in suffixes:
        raise InputError(f"cannot write {path}: end its name in {', '.join(suffixes)}.")
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder. Choose another name.")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: the folder is read-only. Choose another.")
    return suffix


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` if the block succeeds."""
    draft = path.resolve().with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield draft
        draft.replace(path.resolve())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}.") from None
    finally:
        draft.unlink(missing_ok=True)
