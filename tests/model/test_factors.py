import pytest
from pytest import approx

from epichoice.model.evaluate import evaluate
from epichoice.model.factors import cofactor
from epichoice.model.functions import symbol
from epichoice.model.parser import parse

POINT = {"x": 0.3, "a": 1.7, "b": -0.4}


@pytest.mark.parametrize(
    ("text", "bound"),
    [
        ("a*x - b*x^2", 0),
        ("(a + x)*(b + x) - a*b", 0),
        ("1/(1 + x) - 1", 0),
        ("where(a > b, x, 0) + x*exp(x)", 0),
        ("3*(1 - x)*a", 1),
        ("a - a*x^3", 1),
        ("exp(x)*x - exp(x)*x^2", 1),
    ],
)
def test_a_factor_is_cancelled(text, bound):
    rate = parse(text, symbol)
    quotient = cofactor(rate, symbol("x"), bound)
    assert evaluate(quotient, POINT) * abs(0.3 - bound) == approx(evaluate(rate, POINT))


@pytest.mark.parametrize(
    "text", ["a - x", "sqrt(x)", "x^a", "x*log(x)", "x*(1 + 1/x)", "x + max(0, a - 5)", "x + 1e-30"]
)
def test_what_is_no_factor_or_leaves_a_pole_is_left(text):
    assert cofactor(parse(text, symbol), symbol("x"), 0) is None
