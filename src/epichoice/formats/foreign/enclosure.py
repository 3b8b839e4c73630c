"""The model file that an export encloses, so that it comes back with its decisions and presets.

A checksum covers the whole export. Once anyone edits it, the equations count and the enclosure
does not.
"""

import hashlib
import re

_BLANK = "epichoice-sha256:" + "0" * 64
_SEAL = re.compile(r"epichoice-sha256:[0-9a-f]{64}")
_PREFIX = "#|"


def enclosure(toml: str) -> str:
    """As comment lines. `sealed` must be applied to the finished file."""
    return "\n".join(f"{_PREFIX} {line}".rstrip() for line in [_BLANK, *toml.split("\n")])


def sealed(text: str) -> str:
    return text.replace(_BLANK, _seal_of(text), 1)


def has_enclosure(text: str) -> bool:
    return bool(_SEAL.search(text))


def enclosed(text: str) -> str | None:
    """The model file, if the export is as it was written."""
    seal = _SEAL.search(text)
    if seal is None or seal[0] != _seal_of(text.replace(seal[0], _BLANK, 1)):
        return None
    lines = (line.strip() for line in text[seal.end() :].split("\n"))
    return "\n".join(line[len(_PREFIX) + 1 :] for line in lines if line.startswith(_PREFIX))


def _seal_of(text: str) -> str:
    # Line ends and indentation change in transit, and mean nothing.
    lines = (line.strip() for line in text.strip().split("\n"))
    return "epichoice-sha256:" + hashlib.sha256("\n".join(lines).encode()).hexdigest()
