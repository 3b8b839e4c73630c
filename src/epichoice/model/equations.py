"""The derived equations of a model, for people to read."""

from epichoice.model.derive import derive
from epichoice.model.functions import symbol
from epichoice.model.model import Model
from epichoice.model.printing import as_latex, as_text


def show(model: Model, latex: bool = False) -> str:
    """The equations that follow from a model, then the named expressions in them.

    As text, or as a LaTeX ``align*`` environment (which needs amsmath).
    """
    rows = equation_rows(model, latex)
    if latex:
        body = " \\\\\n".join(f"  {left} &= {right}" for left, right in rows)
        return f"\\begin{{align*}}\n{body}\n\\end{{align*}}"
    width = max(len(left) for left, _ in rows)
    return "\n".join(f"{left:>{width}} = {right}" for left, right in rows)


def equation_rows(model: Model, latex: bool) -> list[tuple[str, str]]:
    system = derive(model.declaration, kept=model.system.named)
    write = as_latex if latex else as_text
    rows = []
    for state, rate in zip(system.states, system.rates, strict=True):
        name = write(state.symbol)
        if system.discrete:
            rows.append((f"{name}^{{+}}" if latex else f"next {name}", write(state.symbol + rate)))
        else:
            rows.append((rf"\frac{{d{name}}}{{dt}}" if latex else f"{name}'", write(rate)))
    rows += [(write(symbol(name)), write(value)) for name, value in system.named.items()]
    return rows
