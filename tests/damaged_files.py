"""Files for fuzzing the readers: sound ones damaged at random, and extremes of size and nesting."""

import json
import random
import re

import outside_suites
from sbml_files import document, function, math, parameter, rule, sir

import epichoice as ec

KINDS = ("expression", "toml", "ode", "sbml")

_ODE = """# a sound file
par beta=0.3, gamma=.1 k=2
number n=100
!r0=beta/gamma
hill(x,h)=x^k/(h^k+x^k)
force=beta*I/n*if(t>5&I<20)then(1-hill(I,9))else(heav(t-1))
dS/dt=-force*S
I'=force*S-gamma*I+mod(t,7)*sum(0,1)of(shift(y1,i'))
y[1..2]'=-y[j]*[j]
init S=99
I(0)=1
aux R=n-S-I
global 1 I-30 {beta=beta/2;S=S-1}
set slow {beta=.2,total=5}
@ total=50,meth=cvode
done
"""
_PIECES = [
    *"()[]{}=,;.'\"#\\^*-+/<>&|!@%\n\t ",
    *"0 1e308 1e-320 1e999 -1 nan inf 9^9^9^9 1/0 0^0 t pi β ² ٣ \x00 \u2028 true rest".split(" "),
    *"exp( log( sqrt( floor( tan( acosh( where( max( mod( not and if( sum( [1..99999]".split(),
]
_FUNCTIONS = "exp log sqrt tan tanh asin acosh atanh floor ceil abs sign sigmoid cos sinh".split()
_LEAVES = "x x t pi 0 1 2 -1 0.5 99 1e300 1e-300 123456789123456789".split()


def verdict(path):
    try:
        outside_suites.load_quietly(path)
    except ec.InputError:
        return "refused"
    return "read"


def _in_a_file(expression):
    return f"[variables]\nx = {{ rate = {json.dumps(expression)} }}\n"


def _expression(draw, depth):
    if depth == 0 or draw.random() < 0.15:
        return draw.choice(_LEAVES)
    a, b, c = (
        _expression(draw, depth - 1 - extra) if depth > extra else "x" for extra in (0, 0, 1)
    )
    shapes = [f"({a}){sign}({b})" for sign in "+-*/^^"]
    shapes += [f"{draw.choice(_FUNCTIONS)}({a})"] * 5
    return draw.choice([*shapes, f"where({a}>{b},{c},1)", f"max({a},{b})", f"mod({a},{b})"])


def _damaged(text, draw):
    pieces = re.findall(r"<[^<>]*>|[\w.]+|\s+|.", text) if draw.random() < 0.3 else None
    pieces = pieces or re.findall(r"[\w.]+|\s+|.", text)
    for _ in range(draw.choice([1, 1, 2, 4])):
        place, other = draw.randrange(len(pieces)), draw.choice(pieces)
        alike = [x for x in pieces if x[:1].isalnum() == pieces[place][:1].isalnum()]
        new = ["", draw.choice(_PIECES), other + pieces[place], *[draw.choice(alike)] * 3]
        pieces[place] = draw.choice(new)
    return "".join(pieces)


def mutants(kind, count, seed):
    """(suffix, text) pairs."""
    draw = random.Random(seed)
    sound = {
        "toml": [ec.load(name).toml for name in ("sis-protection", "sis-foresight", "seirs")],
        "ode": [_ODE],
        "sbml": [sir()],
    }
    for _ in range(count):
        if kind == "expression":
            text = _expression(draw, 4)
            yield ".toml", _in_a_file(_damaged(text, draw) if draw.random() < 0.3 else text)
        else:
            yield f".{kind}", _damaged(draw.choice(sound[kind]), draw)


def extreme_files():
    """By name: (suffix, text). Each must be refused."""
    expressions = {
        "tower": "9^9^9^9",
        "tower of exp": "exp(exp(exp(exp(exp(9)))))",
        "power of a power": "(((((9*x)^60)^60)^60)^60)^60",
        "brackets": "(" * 5000 + "x" + ")" * 5000,
        "signs": "-" * 15_000 + "x",
        "digits": "9" * 15_000,
        "long": "x+" * 500_000 + "x",
        "nested mod": "mod(" * 28 + "x" + ",x+1)" * 28,
        "nested sign": "sign(x+" * 28 + "x" + ")" * 28,
    }
    doubling = "".join(f'e{k + 1} = "sin(e{k}) + cos(e{k})"\n' for k in range(200))
    toml = {name: _in_a_file(text) for name, text in expressions.items()} | {
        "arrays": "a = " + "[" * 100_000,
        "tables": "a = " + "{a = " * 100_000,
        "dotted key": "a." * 500_000 + "a = 1",
        "dots and spaces": "a = 1 " + ". " * 900_000,
        "spaces": "[variables]\n" + " " * 1_900_000 + "x = 1",
        "open strings": 'about = "β"\n' + '"\\' * 900_000,
        "long word": "about = 'β'\n" + "a" * 1_900_000,
        "huge integer": "until = " + "9" * 1_000_000,
        "oversized": "#" * 3_000_000,
        "doubling": f'{_in_a_file("e200")}[expressions]\ne0 = "x"\n{doubling}',
        "many states": "[variables]\n" + "".join(f"x{k}.rate=1\n" for k in range(100_000)),
        "many names": _in_a_file("y")
        + "[expressions]\n"
        + "".join(f'e{k}="x+{k}"\n' for k in range(100_000)),
    }
    ode = {name: f"x'={text}" for name, text in expressions.items()} | {
        "tower": "x'=9^(9^(9^9))",
        "signs": "x'=2^" + "-" * 15_000 + "x",
        "array": "x[1..999999999]'=1",
        "continued": "x'=" + "1+\\\n" * 400_000,
        "blank": "\n" * 1_900_000,
        "comments": "#\n" * 900_000,
        "nested sums": "x'=" + "sum(1,999)of(0*" * 9 + "x" + ")" * 9,
        "doubling": "f0(u)=u\n"
        + "".join(f"f{k + 1}(u)=f{k}(u)+f{k}(u)\n" for k in range(60))
        + "x'=f60(x)",
        "idle doubling": "f0(u,v)=1\n"
        + "".join(f"f{k + 1}(u,v)=f{k}(f{k}(u,v),v)\n" for k in range(40))
        + "x'=f40(x,x)",
        "long chain": "f0(u)=u\n"
        + "".join(f"f{k + 1}(u)=f{k}(u)\n" for k in range(3000))
        + "x'=f3000(x)",
        "many parameters": "".join(
            "par " + ",".join(f"p{k}_{j}=1" for j in range(900)) + "\n" for k in range(150)
        ),
        "oversized": "#" * 3_000_000,
    }
    entities = "".join(f'<!ENTITY e{k + 1} "{f"&e{k};" * 10}">' for k in range(9))
    calls = [function(f"f{k + 1}", "u", f"f{k}(u) + f{k}(u)") for k in range(60)]
    with_rule = document(parameters=[parameter("x")], rules=[rule("x", "1")])
    sbml = {
        "entities": f'<!DOCTYPE sbml [<!ENTITY e0 "ha">{entities}]><sbml>&e9;</sbml>',
        "nested": with_rule.replace(math("1"), "<apply><minus/>" * 50_000),
        "operands": with_rule.replace(math("1"), "<apply><plus/>" + "<pi/>" * 200_000),
        "tower": document(parameters=[parameter("x")], rules=[rule("x", "9^(9^(9^9))")]),
        "doubling": document(
            functions=[function("f0", "u", "u"), *calls],
            parameters=[parameter("x")],
            rules=[rule("x", "f60(time)")],
        ),
        "oversized": " " * 21_000_000,
    }
    return {
        f"{suffix}: {name}": (suffix, text)
        for suffix, files in ((".toml", toml), (".ode", ode), (".xml", sbml))
        for name, text in files.items()
    }
