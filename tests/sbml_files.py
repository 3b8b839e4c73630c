"""Small SBML files, written by hand rather than by our exporter."""

import libsbml

_LISTS = {
    "functions": "FunctionDefinitions",
    "compartments": "Compartments",
    "species": "Species",
    "parameters": "Parameters",
    "initial": "InitialAssignments",
    "rules": "Rules",
    "constraints": "Constraints",
    "reactions": "Reactions",
    "events": "Events",
}


def _flag(value):
    return str(value).lower()


def math(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2].strip()


def document(**lists):
    body = "\n".join(
        f"<listOf{tag}>\n{chr(10).join(lists[key])}\n</listOf{tag}>"
        for key, tag in _LISTS.items()
        if key in lists
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">\n'
        f'<model id="m">\n{body}\n</model>\n</sbml>\n'
    )


def function(name, arguments, body):
    formula = math(f"lambda({arguments}, {body})")
    return f'<functionDefinition id="{name}">{formula}</functionDefinition>'


def compartment(name, size=1, constant=True):
    return f'<compartment id="{name}" size="{size}" constant="{_flag(constant)}"/>'


def species(name, start, home="c", given="Amount", amounts=False, boundary=False):
    return (
        f'<species id="{name}" compartment="{home}" initial{given}="{start}" constant="false" '
        f'hasOnlySubstanceUnits="{_flag(amounts)}" boundaryCondition="{_flag(boundary)}"/>'
    )


def parameter(name, value=0, constant=False):
    return f'<parameter id="{name}" value="{value}" constant="{_flag(constant)}"/>'


def initial(name, formula):
    return f'<initialAssignment symbol="{name}">{math(formula)}</initialAssignment>'


def rule(name, formula, kind="assignment"):
    return f'<{kind}Rule variable="{name}">{math(formula)}</{kind}Rule>'


def reaction(name, reactants, products, law, reversible=False, local=None):
    def listed(tag, entries):
        return f"<listOf{tag}>{''.join(entries)}</listOf{tag}>" if entries else ""

    def references(names):
        return [
            f'<speciesReference species="{x}" stoichiometry="1" constant="true"/>'
            for x in names.split()
        ]

    values = [f'<localParameter id="{x}" value="{v}"/>' for x, v in (local or {}).items()]
    return (
        f'<reaction id="{name}" reversible="{_flag(reversible)}">'
        f"{listed('Reactants', references(reactants))}{listed('Products', references(products))}"
        f"<kineticLaw>{math(law)}{listed('LocalParameters', values)}</kineticLaw></reaction>"
    )


def event(name, when, changes, frozen=True, held=True, persistent=True, more=""):
    assignments = "".join(
        f'<eventAssignment variable="{x}">{math(value)}</eventAssignment>'
        for x, value in changes.items()
    )
    return (
        f'<event id="{name}" useValuesFromTriggerTime="{_flag(frozen)}"><trigger '
        f'initialValue="{_flag(held)}" persistent="{_flag(persistent)}">{math(when)}</trigger>'
        f"{more}<listOfEventAssignments>{assignments}</listOfEventAssignments></event>"
    )


def sir():
    """R0 is 3 until the event halves it."""
    return document(
        functions=[function("meet", "b, x, y, n", "b * x * y / n")],
        compartments=[compartment("c", 2)],
        species=[species("S", 0), species("I", 10), species("R", 0)],
        parameters=[parameter("beta", 0.3), parameter("N"), parameter("all", 500, True)],
        initial=[initial("S", "all - I")],
        rules=[rule("N", "S + I + R")],
        reactions=[
            reaction("infection", "S I", "I I", "c * meet(beta, S, I, N)"),
            reaction("recovery", "I", "R", "c * gamma * I", local={"gamma": 0.1}),
        ],
        events=[event("measure", "time >= 30", {"beta": "beta / 2"})],
    )
