"""What an export cannot show to another program, by name."""

from collections.abc import Collection

from epichoice.formats.foreign.plain import Plain


def losses(plain: Plain, carried: Collection[str]) -> list[str]:
    """`carried` are the kinds below that the other language does have."""
    declaration = plain.model.declaration
    parameters = declaration.parameters.items()
    bounded = [*parameters, *declaration.variables.items(), *declaration.expressions.items()]
    stated = declaration.model_dump(exclude_defaults=True)
    as_equations = {
        "decisions": declaration.decisions,
        "flows": declaration.flows,
        "reactions": declaration.reactions,
        "who infects whom in": [name for name, flow in declaration.flows.items() if flow.by],
        "schedules": plain.system.scheduled,
    }
    left_out = {
        "presets": declaration.presets,
        "observations": declaration.observations,
        "bounds of": [name for name, x in bounded if (x.min, x.max) != (None, None)],
        "ranges to fit of": [name for name, x in parameters if x.fit],
        "drift of": [name for name, x in parameters if x.drift],
        "rewards of": [name for name, x in declaration.compartments.items() if x.reward != 0],
        "the keys": [
            x for x in ("until", "start_date", "time_unit") if x in stated.keys() - carried
        ],
    }
    notes = []
    for heading, kinds in (("only as equations", as_equations), ("left out", left_out)):
        found = [
            f"{x} {', '.join(names)}" for x, names in kinds.items() if names and x not in carried
        ]
        notes += [f"{heading}: {'; '.join(found)}"] if found else []
    return notes + [
        f"{name} follows from the state {odds} = log({name} / (1 - {name})), so that a solver can "
        "follow it near 0 and 1"
        for name, odds in plain.odds.items()
    ]
