import pytest

import epichoice as ec

GOOD = """\
format = 1
about = '''Two lines,
rate = "a decoy"'''
[parameters]
beta = 0.3
gamma = { value = 0.1, min = 0, max = 1 }
[compartments]
S = "rest"
I = 0.01
[expressions]
fear = "10 * risk"
[flows.infection]
from = "S"
to = "I"
by = "I"
force = "risk"
transmission = "beta"
susceptibility = { careful = 0.5, careless = 1 }
[flows.recovery]
from = "I"
to = "S"
rate = "gamma"
[decisions.x]
who = "S"
payoffs = { careful = -1, careless = "-fear" }
rule = "replicator"
[events.relief]
when = "t >= 10"
set = { beta = 0.1 }
[presets.mild]
parameters = { gamma = 0.2 }
"""


@pytest.mark.parametrize(
    ("old", "new", "line", "said"),
    [
        ('rate = "gamma"', 'rate = "2 * gama"', 22, "unknown name 'gama'. Did you mean 'gamma'?"),
        (
            'transmission = "beta"',
            'transmission = "fear"',
            16,
            "circular definition: fear -> risk -> fear",
        ),
        ('S = "rest"', "S = 0.9", 7, "add up to 0.91, not 1"),
        ("I = 0.01", "I = 10", 7, "population = "),
        ("I = 0.01", "I = -0.01", 9, "at least 0"),
        ("I = 0.01", 'I = "rest"', 9, "only one compartment"),
        ("value = 0.1,", "value = 1.5,", 6, "gamma = 1.5 is out of bounds. Make it at most 1"),
        ("min = 0,", "mim = 0,", 6, "unknown key 'mim'. Did you mean 'min'?"),
        ('rate = "gamma"', 'rat = "gamma"', 22, "Did you mean 'rate'?"),
        ("[expressions]", "[expresions]", 10, "Did you mean 'expressions'?"),
        ("format = 1", "format = 2\nnovelty = 1", 1, "Upgrade epichoice"),
        ("beta = 0.3", "beta = 0,3", 5, "takes a point"),
        ("beta = 0.3", "beta = .3", 5, "digit on each side"),
        ("beta = 0.3", "beta = 1/3", 5, "need quotes"),
        ("beta = 0.3", "beta = nan", 5, "finite"),
        ("beta = 0.3", "beta = true", 5, "a number belongs here"),
        ("beta = 0.3", 'beta = "3 * gamma"', 5, "[expressions]"),
        ("beta = 0.3", "beta = 0.3\nbeta = 0.4", 6, "given twice"),
        ("beta = 0.3", "beta = 0.3\nI = 1", 10, "already declared as parameters.I"),
        ("beta = 0.3", "beta = 0.3\nt = 1", 6, "it is the time"),
        ('rate = "gamma"', "rate = gamma", 22, "need quotes"),
        ('rate = "gamma"', "rate = “gamma”", 22, "straight quotes"),
        ('rate = "gamma"', "", 19, "exactly one of"),
        ('to = "S"', 'to = "s"', 21, "no compartment 's'. Did you mean 'S'?"),
        ("careful = 0.5", "carefull = 0.5", 18, "Did you mean 'careful'?"),
        ('who = "S"', 'who = "I"', 18, "S makes no decision"),
        ('"replicator"', '"replicater"', 26, "Did you mean 'replicator'?"),
        ('"replicator"', '"logit"', 26, "Add rationality"),
        ("t >= 10", "t == 10", 28, "Write >="),
        ("set = { beta", "set = { fear", 29, "not a parameter or a state"),
        ("{ gamma = 0.2 }", "{ gamma = 2 }", 31, "out of bounds"),
        ("{ gamma = 0.2 }", "{ gama = 0.2 }", 31, "Did you mean 'gamma'?"),
    ],
)
def test_an_error_shows_the_line_and_the_cure(old, new, line, said, write):
    text = GOOD.replace(old, new)
    with pytest.raises(ec.ModelError) as refusal:
        ec.load(write(text))
    message = str(refusal.value)
    assert said in message
    assert f"model.toml, line {line}:\n    {text.splitlines()[line - 1]}" in message


def test_the_offending_name_is_underlined(write):
    with pytest.raises(ec.ModelError) as refusal:
        ec.load(write(GOOD.replace('"-fear"', '"-fear - car"')))
    shown, marks = str(refusal.value).splitlines()[-2:]
    assert shown[marks.index("^") :].startswith('car"') and marks.count("^") == 3


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(encoding, newline, write):
    text = GOOD.replace("beta", "β")
    clean = ec.load(path := write(text))
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    assert ec.load(path) == clean and clean.parameters["β"] == 0.3


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"", "is empty"),
        (b'format = 1\nabout = "caf\xe9"', "line 2: this is not UTF-8"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
        (b"#" * 2_000_001, "limit of 2 MB"),
        (b"a = " + b"[" * 100_000, "nested"),
        (b"a" + b".a" * 100_000 + b" = 1", "nested"),
        (b"until = " + b"9" * 100_000, "not valid TOML"),
        (b"parameters = 3", "a table"),
        (b"format = 1", "needs 1 to 2,000 states"),
    ],
    ids=lambda value: repr(value[:12]),
)
def test_what_is_no_model_is_refused(content, said, tmp_path):
    (tmp_path / "m.toml").write_bytes(content)
    with pytest.raises(ec.InputError, match=said):
        ec.load(tmp_path / "m.toml")


SCHEDULED = 'parameters.k.schedule = "k.csv"\nvariables.x.rate = "k"'


@pytest.mark.parametrize(
    "table",
    [
        "time,k\n0,0.5\n10,1.25\n",
        "0,0.5\n10,1.25",
        "\ufeffday;k\r\n10;1,25\r\n0;0,5\r\n;\r\n",
        "Contact rates\n\nt\tvalue\n0\t0.5\n10\t1.25\n",
        '"time","k"\n"0","0,5"\n"10","1,25"\n',
        "# a comment\n 0   0.5\n10  1.25\n",
        "k,time\n0.5,0\n1.25,10\n",
        ",other,k,time\n0,7,0.5,0\n1,8,1.25,10\n",
    ],
)
def test_a_schedule_is_read_from_a_table_beside_the_model(table, write):
    write(table, "k.csv")
    model = ec.load(write(SCHEDULED))
    assert (model.values.schedules["k"].times, model.values.schedules["k"].values) == (
        (0, 10),
        (0.5, 1.25),
    )


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ("time,k\n0,0.5\n10,\n20,1", "line 3: a cell is empty"),
        ("time,k\n0,n/a\n10,1", "line 2: this is not a time and a value"),
        ("time,k\n0,\n10,1", "line 2: this is not a time and a value"),
        ("time,k\n0,1\n10,abc", "line 3: 'abc' is not a number"),
        ("time;k\n0;1\n1,000;2", "can be read in two ways"),
        ("time,k\n0,0,5\n10,1,25", "more cells than its header"),
        ("date,k\n2020-03-01,1", "not dates"),
        ("time,a,b\n0,1,2", "Head one of them"),
        ("time,k\n0,1\n0,2", "different values at time 0"),
    ],
)
def test_a_doubtful_table_is_refused(table, said, write):
    write(table, "k.csv")
    with pytest.raises(ec.ModelError, match=said):
        ec.load(write(SCHEDULED))
