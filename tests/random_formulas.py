"""Random formulas in x and y, as text and as the Python function that the text means."""

import math
import operator

_ONE = {
    "exp(sin({}))": lambda a: math.exp(math.sin(a)),
    "log(2 + cos({}))": lambda a: math.log(2 + math.cos(a)),
    "sqrt(1 + ({})^2)": lambda a: math.sqrt(1 + a * a),
    "tanh({})": math.tanh,
    "atan({})": math.atan,
    "asinh({})": math.asinh,
    "abs({})": abs,
    "-({})": operator.neg,
    "sigmoid({})": lambda a: (1 + math.tanh(a / 2)) / 2,
    "tan(sin({}))": lambda a: math.tan(math.sin(a)),
    "cosh(sinh(cos({})))": lambda a: math.cosh(math.sinh(math.cos(a))),
    "asin(sin({})/2)": lambda a: math.asin(math.sin(a) / 2),
    "acos(sin({})/2)": lambda a: math.acos(math.sin(a) / 2),
    "atanh(sin({})/2)": lambda a: math.atanh(math.sin(a) / 2),
    "acosh(3 + sin({}))": lambda a: math.acosh(3 + math.sin(a)),
    "(1 - exp(cos({})))": lambda a: 1 - math.exp(math.cos(a)),
}
_TWO = {
    "({} + {})": operator.add,
    "({} - {})": operator.sub,
    "({} * {})": operator.mul,
    "({} / (2 + sin({})))": lambda a, b: a / (2 + math.sin(b)),
    "((2 + sin({}))^cos({}))": lambda a, b: (2 + math.sin(a)) ** math.cos(b),
    "max({}, {})": max,
    "min({}, {})": min,
    "where(x > y, {}, {})": None,
    "softmax(sin({}), sin({}), 0)": lambda a, b: (
        1 / (1 + math.exp(math.sin(b) - math.sin(a)) + math.exp(-math.sin(a)))
    ),
}


def random_formula(draw, depth):
    if depth == 0:
        number = round(draw.uniform(0.1, 2), 2)
        leaves = [("x", lambda x, y: x), ("y", lambda x, y: y), (str(number), lambda x, y: number)]
        return draw.choice(leaves)
    first, f = random_formula(draw, depth - 1)
    if draw.random() < 0.45:
        pattern, apply = draw.choice(list(_ONE.items()))
        return pattern.format(first), lambda x, y: apply(f(x, y))
    second, g = random_formula(draw, depth - 1)
    pattern, apply = draw.choice(list(_TWO.items()))
    if apply is None:
        return pattern.format(first, second), lambda x, y: f(x, y) if x > y else g(x, y)
    return pattern.format(first, second), lambda x, y: apply(f(x, y), g(x, y))
