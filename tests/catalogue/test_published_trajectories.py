"""The papers' models at default settings, against values computed apart with SciPy."""

import numpy as np
import pytest
from helpers import final, scipy_solution
from pytest import approx
from scipy.optimize import brentq
from scipy.signal import find_peaks
from scipy.special import expit

import epichoice as ec
from epichoice.papers.protection import siri_threshold


@pytest.mark.parametrize(
    ("eps", "early", "late", "share"),
    [
        (1, [0.0638731618, 0.2190917421, 0.1638385706], 0.168723, 0.610644),
        (0.1, [0.0632018139, 0.2466033639, 0.1673631876], None, None),
        (0.01, [0.0651893546, 0.2491949157, 0.1745075767], 0.166927, 0.092921),
    ],
)
def test_sis_protection(eps, early, late, share):
    result = ec.run(ec.load("sis-protection"), at=[50, 100, 200, 500], parameters={"eps": eps})
    assert result.I[:3].values == approx(early, abs=1e-8)
    if late:
        assert (result.I[3], result.z_S[3]) == approx((late, share), abs=1e-6)


def test_sis_protection_with_very_fast_behaviour():
    result = ec.run(ec.load("sis-protection"), at=500, parameters={"eps": 1e-4})
    assert result.I.item() == approx(0.168918, abs=1e-6)
    assert np.log10(result.z_S.item()) == approx(-81, abs=1)


@pytest.mark.parametrize(
    ("preset", "prevalence", "share"),
    [("E1", 0, 1), ("E2", 1 - 0.13 / 0.15, 1), ("E3", 1 / 6, 0.6), ("E4", 1 - 0.05 / 0.075, 0)],
)
def test_sis_protection_settles_where_the_paper_says(preset, prevalence, share):
    result = ec.run(ec.load("sis-protection"), at=1e4, preset=f"fig2-{preset}")
    assert (result.I.item(), result.z_S.item()) == approx((prevalence, share), abs=1e-8)


@pytest.mark.parametrize(("panel", "level"), [("left", 0.25), ("middle", 1 / 3), ("right", 0.35)])
def test_siri_protection_with_strengthened_immunity(panel, level):
    assert final(ec.load("siri-protection"), "I", 1e4, preset=f"fig4-{panel}") == approx(level)


def test_siri_protection_returns_slowly_just_above_its_threshold():
    result = ec.run(ec.load("siri-protection"), 12000, points=1201, preset="fig5-middle")
    assert result.I.min() == approx(2.7e-5, abs=5e-7)
    assert result.I.idxmin() == approx(3500, abs=150)
    assert 7000 < result.time[result.I > 0.1][0] < 7500

    def rates(t, y):
        s, i = np.exp(y[:2])
        z_s, z_i, z_r = expit(y[2:])
        b, h = 0.12 + 0.23 * z_i, 0.25 + 0.15 * z_i
        first, again = (0.6 + 0.4 * z_s) * b, (0.6 + 0.4 * z_r) * h
        return [
            -first * i,
            first * s + again * (1 - s - i) - 0.14,
            2 - 50 * b * i,
            -1,
            2 - 50 * h * i,
        ]

    start = [np.log(0.98), np.log(0.01), 0, 0, 0]
    expected = scipy_solution(rates, start, result.time.values, rtol=3e-14)
    assert result.I.values == approx(np.exp(expected[1]), abs=1e-6)


@pytest.mark.parametrize(
    ("eps", "threshold"), [(1, 0.0099726), (0.1, 0.0111521), (0.025, 0.0112588)]
)
def test_siri_protection_thresholds(eps, threshold):
    model = ec.load("siri-protection").with_values({"eps": eps}, preset="fig5-middle")
    assert final(model, "I", 1e6, initial={"I": threshold - 1e-7}, check=False) < 1e-9
    assert final(model, "I", 1e6, initial={"I": threshold + 1e-7}, check=False) == approx(0.16)


def test_plain_siri_threshold():
    threshold = siri_threshold(0.12, 0.25, 0.14)
    assert threshold == approx(0.01279326, abs=1e-8)
    assert final(ec.load("siri"), "I", 1e5, initial={"I": threshold - 1e-6}) < 1e-9
    assert final(ec.load("siri"), "I", 1e5, initial={"I": threshold + 1e-6}) == approx(0.44)


def test_sis_imitation_follows_the_planar_equations():
    def rates(t, state):
        x, i = state
        return [x * (1 - x) * (2 * x + 8 * i - 4), 3 * (1 - x) * i * (1 - i) - i]

    result = ec.run(ec.load("sis-imitation"), 400)
    expected = scipy_solution(rates, [0.3, 0.3], result.time.values)
    assert np.array([result.x, result.I]) == approx(expected, abs=1e-8)
    assert (result.x[-1], result.I[-1]) == approx((0.4574271078, 0.3856432231), abs=1e-9)


@pytest.mark.parametrize(("zeta", "period"), [(9.5, 5.7730068786), (12, 6.6082755456)])
def test_sis_imitation_cycles(zeta, period):
    model = ec.load("sis-imitation").with_values({"zeta": zeta})
    cycle = ec.run(model, at=np.linspace(1000, 1000 + period, 20001))
    states = cycle.to_dataarray().values
    assert states[:, -1] == approx(states[:, 0], abs=1e-8)
    if zeta == 9.5:
        assert (cycle.I.min(), cycle.I.max()) == approx((0.1961577845, 0.4506063074), abs=1e-8)


def test_seirs_distancing():
    result = ec.run(ec.load("seirs-distancing"), at=[50, 100, 300])
    assert result.I.values == approx([0.00384957, 0.00956574, 0.02863729], abs=1e-8)


@pytest.mark.parametrize(
    ("game", "peaks", "size"),
    [
        ("tragedy", [0.01902, 0.03508, 0.08217, 0.05843], 0.923940),
        ("coordination", [0.36188], 0.991100),
        ("defection", [0.37321], 0.991975),
        ("anti-coordination", [0.27758], 0.934597),
        ("diminishing", [0.21287], 0.858323),
    ],
)
def test_seirs_distancing_figure_3(game, peaks, size):
    result = ec.run(ec.load("seirs-distancing"), points=200_001, preset=f"fig3-{game}")
    assert find_peaks(result.I, height=1e-3)[1]["peak_heights"] == approx(peaks, abs=1e-5)
    assert result.R[-1] == approx(size, abs=1e-6)


@pytest.mark.parametrize(
    ("panel", "size"),
    [
        ("top-left", 0.818290),
        ("bottom-left", 0.840879),
        ("top-right", 0.778526),
        ("bottom-right", 0.880429),
    ],
)
def test_seirs_distancing_figure_5(panel, size):
    assert ec.run(ec.load("seirs-distancing"), preset=f"fig5-{panel}").R[-1] == approx(
        size, abs=1e-6
    )


@pytest.mark.parametrize(("panel", "level"), [("left", 0.055), ("right", 0.0390625)])
def test_seirs_distancing_figure_2(panel, level):
    assert final(ec.load("seirs-distancing"), "I", 5e4, preset=f"fig2-{panel}") == approx(level)


def test_seirs_distancing_warns_when_the_perceived_state_goes_below_zero():
    with pytest.warns(ec.DoubtfulResult, match="n is below its min of 0, first at t = "):
        ec.run(ec.load("seirs-distancing"), preset="fig3-defection", parameters={"epsilon": 2.3})


def test_plain_models_meet_their_closed_forms():
    result = ec.run(ec.load("sis"))
    logistic = (2 / 3) / (1 + (2 / 3 / 0.01 - 1) * np.exp(-0.2 * result.time.values))
    assert result.I.values == approx(logistic, rel=1e-8)
    escaped = brentq(lambda s: s - 0.99 * np.exp(-3 * (1 - s)), 0, 0.5, xtol=1e-14)
    assert final(ec.load("sir"), "S", 1000) == approx(escaped, rel=1e-8)
    assert final(ec.load("seirs"), "I", 1e4) == approx((2 / 3) / (1 + 0.5 + 10), rel=1e-8)


@pytest.mark.parametrize("listing", ec.models(), ids=lambda listing: listing.name)
def test_every_preset_runs_without_doubt(listing):
    model = ec.load(listing.name)
    assert model.name == listing.name and listing.citation
    for preset in (None, *listing.presets):
        assert ec.run(model, preset=preset).attrs["doubts"] == "[]"
