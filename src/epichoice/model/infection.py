"""Which flows are new infections, and which compartments carry them."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import lru_cache

import sympy
from sympy import Expr

from epichoice.model.functions import symbol
from epichoice.model.system import System, Transfer


@dataclass(frozen=True)
class Infection:
    flows: tuple[Transfer, ...]
    infected: tuple[str, ...]
    """The infectious compartments, and those on the way to them."""
    infectious: tuple[str, ...]


@lru_cache(maxsize=64)
def find_infection(system: System) -> Infection:
    """Flows by contact are infections. So is one that stops when what it leads to is empty."""
    causes = {
        transfer.name: set(transfer.contact.transmission)
        for transfer in system.transfers
        if transfer.contact
    }
    others = [transfer for transfer in system.transfers if not transfer.contact]
    for transfer in (transfer for transfer in others if transfer.source):
        candidates = downstream([transfer.target], others, barred=transfer.source)
        found = _needed_for(transfer.total, candidates & set(system.infectious or candidates))
        if found:
            causes[transfer.name] = found
    progressions = [transfer for transfer in system.transfers if transfer.name not in causes]
    infectious = set().union(*causes.values())
    flows = [transfer for transfer in system.transfers if transfer.name in causes]
    reached = downstream((flow.target for flow in flows), progressions)
    infected = [
        name
        for name in system.state_names
        if name in reached and downstream([name], progressions) & infectious
    ]
    return Infection(
        tuple(flow for flow in flows if flow.target in infected),
        tuple(infected),
        tuple(name for name in infected if name in infectious),
    )


def downstream(
    starts: Iterable[str | None], transfers: Collection[Transfer], barred: str | None = None
) -> set[str]:
    """The compartments that people can reach from `starts` without entering `barred`."""
    reached: set[str] = set()
    waiting = list(starts)
    while waiting:
        name = waiting.pop()
        if name is not None and name != barred and name not in reached:
            reached.add(name)
            waiting += [transfer.target for transfer in transfers if transfer.source == name]
    return reached


def vanishes_without(value: Expr, names: Iterable[str]) -> bool:
    emptied = value.xreplace({symbol(name): sympy.S.Zero for name in names})
    # A Hill term leaves 0^k, which is 0 for the positive k that is meant.
    return bool(
        emptied.replace(lambda part: part.is_Pow and part.base == 0, lambda _: sympy.S.Zero) == 0
    )


def _needed_for(total: Expr, candidates: set[str]) -> set[str]:
    """A smallest set of the candidates without which the flow stops; empty if there is none."""
    needed = {name for name in candidates if total.has(symbol(name))}
    if total == 0 or not vanishes_without(total, needed):
        return set()
    for name in sorted(needed):
        if vanishes_without(total, needed - {name}):
            needed.remove(name)
    return needed
