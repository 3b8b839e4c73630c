"""A model that reports chosen quantities, and the integrals of others."""

import math
from collections.abc import Mapping
from dataclasses import replace

from sympy import Expr

from epichoice.model.functions import TIME
from epichoice.model.model import Model
from epichoice.model.system import State


def watching(model: Model, levels: Mapping[str, Expr], integrals: Mapping[str, Expr]) -> Model:
    """Give them names that no user can, such as "(cost)". In discrete time an integral is a sum."""
    system = model.system
    counters = (State(name, "count", -math.inf, math.inf) for name in integrals)
    moving = {TIME, *(state.symbol for state in system.states)}
    # Initial values may be written in terms of these.
    needed = {name: x for name, x in system.named.items() if not x.free_symbols & moving}
    wider = replace(
        system,
        states=(*system.states, *counters),
        rates=(*system.rates, *integrals.values()),
        named={**needed, **levels},
    )
    return model.with_system(wider, initial=dict.fromkeys(integrals, 0.0))
