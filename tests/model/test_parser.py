import math
import random

import pytest
import sympy
from helpers import THOROUGH
from pytest import approx
from random_formulas import random_formula

from epichoice import ModelError
from epichoice.model.evaluate import evaluate
from epichoice.model.functions import symbol
from epichoice.model.parser import parse
from epichoice.model.printing import as_text


def value(text, **values):
    return evaluate(parse(text, symbol), values)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/2/2", 2),
        ("1 - 2 - 3", -4),
        (".5e1 + 1.", 6),
        ("3 − 2 × 4", -5),
        ("where(1 < 2 < 3 and not 2 >= 3, 7, 8)", 7),
        ("max(1, 5, 3) + min(4, 2)", 7),
        ("mod(-1, 7) + ceil(0.2) + sign(-3)", 6),
        ("log10(1000) + ln(exp(2))", 5),
    ],
)
def test_arithmetic(text, expected):
    assert value(text) == approx(expected)


@pytest.mark.parametrize("name", ["I", "S", "E", "N", "beta", "gamma", "lambda", "zeta", "β", "oo"])
def test_names_that_sympy_or_python_reserve_are_ordinary(name):
    assert value(f"{name}^2", **{name: 3.0}) == 9


def test_random_formulas_agree_with_python_and_survive_printing():
    draw = random.Random(1)
    for _ in range(200 if THOROUGH else 80):
        text, function = random_formula(draw, depth=4)
        x, y = draw.uniform(-2, 2), draw.uniform(-2, 2)
        assert value(text, x=x, y=y) == approx(function(x, y), rel=1e-9, abs=1e-12), text
        printed = as_text(parse(text, symbol)).replace("pi", repr(math.pi))
        assert value(printed, x=x, y=y) == approx(function(x, y), rel=1e-9, abs=1e-12), printed


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("__import__('os')", "unknown function"),
        ("x.real", "unexpected '.'"),
        ("2 x", r"\* or another operator missing"),
        ("beta(1 - x)", r"write beta \* \("),
        ("0,5", "takes a point"),
        ("a if b else c", r"where\(condition"),
        ("(1 + x", "never closed"),
        ("", "ends too soon"),
        ("exp(1, 2)", "takes 1 argument"),
        ("where(x, 1, 2)", "condition is needed"),
        ("x / (1 - 1)", "divides by zero"),
        ("sqrt(-1)", "not a finite real"),
        ("1e999", "too large"),
        ("9^9^9^9", "not a finite real"),
        ("(9*x)^999999999", "not a finite real"),
        ("exp(exp(exp(exp(9))))", "not a finite real"),
        ("exp(999999999 * log(9*x))", "not a finite real"),
        ("(" * 1000 + "x" + ")" * 1000, "nested more than 30"),
        ("-" * 1000 + "x", "nested more than 30"),
        ("x+" * 20000 + "x", "the limit is 20,000"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, cure):
    with pytest.raises(ModelError, match=cure):
        parse(text, symbol)


def test_random_text_is_read_or_refused():
    draw = random.Random(2)
    words = "x y 0 1 9 .5 1e300 ( ) ( ) + - * / ^ , < == and not exp log sqrt max where mod".split()
    read = 0
    for _ in range(4000):
        try:
            read += isinstance(
                parse(" ".join(draw.choices(words, k=draw.randint(1, 9))), symbol), sympy.Expr
            )
        except ModelError as error:
            assert error.problem.endswith((".", "?"))
    assert read > 100
