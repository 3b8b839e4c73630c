"""A model that reports chosen quantities, and the integrals of others."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

from sympy import Expr

from epichoice.model.functions import TIME
from epichoice.model.model import Model
from epichoice.model.system import State, System

_Named = tuple[tuple[str, Expr], ...]


def watching(model: Model, levels: Mapping[str, Expr], integrals: Mapping[str, Expr]) -> Model:
    """Give them names that no user can, such as "(cost)". In discrete time an integral is a sum."""
    wider = _wider(model.system, tuple(levels.items()), tuple(integrals.items()))
    return model.with_system(wider, initial=dict.fromkeys(integrals, 0.0))


@lru_cache(maxsize=32)
def _wider(system: System, levels: _Named, integrals: _Named) -> System:
    moving = {TIME, *(state.symbol for state in system.states)}
    # Initial values may be written in terms of these.
    needed = {name: x for name, x in system.named.items() if not x.free_symbols & moving}
    counters = (State(name, "count", -math.inf, math.inf) for name, _ in integrals)
    return replace(
        system,
        states=(*system.states, *counters),
        rates=(*system.rates, *(rate for _, rate in integrals)),
        named=needed | dict(levels),
    )
