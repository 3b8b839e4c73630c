"""The @ options of an .ode file: those that decide what is solved, and those that only say how."""

from epichoice.errors import ModelError
from epichoice.formats.foreign.draft import Draft, unsupported
from epichoice.formats.xppaut.statements import OdeFile, Statement, plain_number

DEFAULT_TOTAL = 20.0


def read_options(file: OdeFile, draft: Draft) -> None:
    """Sets the kind of time, its start and its end."""
    numbers = {"t0": 0.0, "total": DEFAULT_TOTAL, "dt": 1.0}
    method: Statement | None = None
    for name, option in file.options.items():
        with draft.at(option.line):
            if name in numbers:
                numbers[name] = plain_number(option)
                if name != "t0" and numbers[name] < 0:
                    raise unsupported(f"a run backwards in time ({name} is negative)")
            if name.startswith("fold"):
                raise unsupported("a variable on a circle (fold)", "Remove it, and use mod.")
            if name.startswith("dll"):
                raise unsupported(f"a compiled library ({name})")
            method = option if name.startswith("meth") else method
    # XPPAUT knows a method by its first letter.
    letter = method.text[:1].lower() if method else ""
    first = {one.kind: one for one in reversed(file.declared.values())}
    if letter == "d" or "next" in first:
        draft.keys["time"] = "discrete"
    if letter != "d" and "next" in first and "rate" in first:
        with draft.at(first["rate"].line):
            raise ModelError("the file mixes differential equations with maps. Use one kind.")
    if method and letter in ("e", "b") and "next" not in first:
        with draft.at(method.line):
            draft.doubt(
                "the equations are solved accurately, so results differ from Euler's steps. If the "
                "steps are the model, write it as a map"
            )
    draft.keys |= {"start": numbers["t0"], "until": numbers["t0"] + numbers["total"]}
    read = {"t0", "total", *([method.name.lower()] if method and letter == "d" else [])}
    if unread := [name[:20] for name in file.options if name not in read]:
        draft.unread.append(f"@ {' '.join(unread[:40])}")
