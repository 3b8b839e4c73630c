"""Solving a model, or one of its limits, with the solver that it turns out to need."""

from sympy import Expr

from epichoice.engine.integrate import Chatter, Solution, integrate
from epichoice.engine.machine_code import Array
from epichoice.engine.settings import Solver
from epichoice.errors import InputError, suggest
from epichoice.model.model import Model

FAST_BEHAVIOUR, FAST_EPIDEMIC = LIMITS = ("fast-behaviour", "fast-epidemic")


def checked_limit(model: Model, limit: str | None, allowed: tuple[str, ...] = LIMITS) -> str | None:
    if limit is None:
        return None
    limit = limit.replace("behavior", "behaviour")
    if limit not in allowed:
        raise InputError(f"the limit '{limit}' is not offered here. {suggest(limit, allowed)}")
    if model.system.discrete:
        raise InputError("a model that moves in whole steps has no fast or slow limit.")
    return limit


def solve(model: Model, times: Array, solver: Solver, limit: str | None) -> Solution:
    """A threshold on which the state is caught becomes a choice, so that the run can slide."""
    if limit == FAST_EPIDEMIC:
        from epichoice.dynamics.timescales.fast_epidemic import FastEpidemic

        return FastEpidemic(model).solve(times, solver)
    caught: tuple[Expr, ...] = ()
    while True:
        try:
            return _solve(model, times, solver, limit, caught)
        except Chatter as chatter:
            from epichoice.dynamics.timescales.thresholds import thresholds_in

            more = thresholds_in(model.system, [*caught, *chatter.conditions])
            if len(more) == len(caught) or not thresholds_in(model.system, model.system.rates):
                raise
            caught = more


def _solve(
    model: Model, times: Array, solver: Solver, limit: str | None, caught: tuple[Expr, ...]
) -> Solution:
    if not caught and not (limit and model.system.choices):
        return integrate(model, times, solver)
    from epichoice.dynamics.timescales.piecewise import PiecewiseRun
    from epichoice.dynamics.timescales.split import split_of
    from epichoice.dynamics.timescales.thresholds import with_thresholds

    split = split_of(with_thresholds(model.system, caught), behaviour=limit is not None)
    return PiecewiseRun(model, split, times, solver).solve()
