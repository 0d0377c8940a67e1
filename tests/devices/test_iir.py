"""The IIR model against scipy.signal, closed forms and brute force."""

from itertools import product

import numpy as np
import pytest
from scipy import signal

from robustlab.devices.iir import Cascade, FilterProblem, ToleranceScheme, gaussian_scheme, published_filter

LOW_PASS = [(0, 0.1, -0.5, 0), (0.15, 0.5, None, -60)]
BAND_PASS = [(0, 0.1, None, -40), (0.15, 0.2, -1, 0), (0.3, 0.5, None, -50)]


def scipy_db(sos, frequency):
    return 20 * np.log10(np.abs(signal.freqz_sos(sos, np.asarray(frequency, dtype=float), fs=1)[1]) + 1e-150)


def from_sos(sos):
    return Cascade(sos[:, 1:3] / sos[:, :1], sos[:, 4:], sos[:, 0].prod())


def random_designs(problem, n):
    return np.random.default_rng(0).uniform(*problem.bounds.T, (n, len(problem.bounds)))


def test_response_poles_and_zeros_match_scipy():
    rng, frequency = np.random.default_rng(0), np.linspace(0, 0.5, 101)
    for sections in range(1, 7):
        cascade = Cascade(rng.uniform(-2, 2, (sections, 2)), rng.uniform(-1, 1, (sections, 2)), rng.uniform(0.1, 9))
        zeros, poles, _ = signal.sos2zpk(cascade.sos)
        assert cascade.gain_db(48 * frequency, fs=48) == pytest.approx(scipy_db(cascade.sos, frequency), abs=1e-8)
        assert np.poly(cascade.poles) == pytest.approx(np.poly(poles))
        assert np.poly(cascade.zeros) == pytest.approx(np.poly(zeros))


def test_published_filter_settles_at_its_dc_gain_and_has_31_fractional_bits():
    cascade = published_filter()
    assert 20 * np.log10(signal.sosfilt(cascade.sos, np.ones(5000))[-1]) == pytest.approx(cascade.gain_db(0))
    assert cascade.gain_db([0, 0.0046]) == pytest.approx([-15.07, -39.94], abs=0.005)
    assert not (np.array([cascade.numerators, cascade.denominators]) * 2**31 % 1).any()
    assert cascade.stable
    assert not gaussian_scheme().judge(cascade).meets


def test_rounding_goes_to_the_nearest_word_and_saturates():
    rounded = Cascade([[2.0, -3.0]], [[-0.7, 0.6]], 0.3).rounded(4)
    assert rounded.integers.tolist() == [[4, 7, -8, 4, -3, 2]]
    assert rounded.sos[0] == pytest.approx([0.3, 0.525, -0.6, 1, -0.75, 0.5])


def test_stability_matches_the_roots_for_every_five_bit_denominator():
    for a1, a2 in product(np.arange(-16, 16) / 8, repeat=2):
        assert Cascade([[0, 0]], [[a1, a2]]).stable == (np.abs(np.roots([1, a1, a2])).max(initial=0) < 1 - 1e-6)


def test_a_filter_that_rounding_makes_unstable_is_refused():
    cascade, scheme = Cascade([[0, 0]], [[-1.98, 0.9801]]), ToleranceScheme([(0.1, 0.5, -99, 99)])
    assert scheme.judge(cascade).meets
    verdict = scheme.judge(scheme.refit_gain(cascade.rounded(8)))
    assert not verdict.stable
    assert not verdict.meets


def test_limits_in_bands_gaps_and_at_shared_edges():
    lower, upper = ToleranceScheme(LOW_PASS).limits([0.05, 0.1, 0.12, 0.15])
    assert (lower.tolist(), upper.tolist()) == ([-0.5, -0.5, -np.inf, -np.inf], [0, 0, 0, -60])
    lower, upper = gaussian_scheme(0.2, 40).limits([0.1, 0.2, 0.3])
    assert (lower.tolist(), upper.tolist()) == ([-10, -40, -np.inf], [-10, -40, -40])


def test_verdict_finds_the_ripple_and_depth_of_an_elliptic_filter():
    verdict = ToleranceScheme(LOW_PASS).judge(from_sos(signal.ellip(6, 0.7, 63, 0.1, output="sos", fs=1)))
    assert verdict.per_band_db == pytest.approx((0.2, -3), abs=1e-4)
    assert not verdict.meets


@pytest.mark.parametrize("centre", [0.1234567, 0.3123457])  # in the transition, and in the stopband
def test_verdict_finds_a_resonance_narrower_than_any_grid(centre):
    elliptic = signal.ellip(6, 0.4, 63, 0.1, output="sos", fs=1)
    zero, pole = ([1, -2 * r * np.cos(2 * np.pi * centre), r * r] for r in (1 - 1e-6, 1 - 1e-10))
    sos, scheme = np.vstack([elliptic, zero + pole]), ToleranceScheme(LOW_PASS)
    verdict = scheme.judge(from_sos(sos))
    assert verdict.worst_frequency == pytest.approx(centre, abs=1e-8)
    assert verdict.worst_db == pytest.approx(scipy_db(elliptic, [centre]) + 80 - scheme.limits(centre)[1], abs=0.01)


def test_refitted_gain_centres_the_ripple():
    scheme, cascade = ToleranceScheme(LOW_PASS), from_sos(signal.ellip(6, 0.3, 63, 0.1, output="sos", fs=1))
    refitted = scheme.refit_gain(Cascade(cascade.numerators, cascade.denominators, 5.0))
    assert scheme.judge(refitted).worst_db == pytest.approx(-0.1, abs=1e-5)


@pytest.mark.parametrize(
    ("parametrisation", "order", "bits"), list(product(["log", "plain"], [1, 5, 8], [6, 20, None]))
)
def test_cost_is_the_squared_violation_of_the_rounded_filter(parametrisation, order, bits):
    scheme, grid = ToleranceScheme(BAND_PASS), np.linspace(0.003, 0.497, 40)
    problem = FilterProblem(scheme, order, bits, parametrisation=parametrisation, grid=grid)
    designs, (lower, upper) = random_designs(problem, 10), scheme.limits(grid)
    assert designs.shape[1] == 2 * order + 1
    for design, cost, worst in zip(designs, problem.cost(designs), problem.worst_db(designs), strict=True):
        cascade = problem.cascade(design)
        gain = scipy_db(cascade.sos, grid)
        assert cost == pytest.approx(((gain - np.clip(gain, lower, upper)) ** 2).sum())
        assert worst == pytest.approx(((gain - upper).max() + (lower - gain).max()) / 2)
        assert cascade.bits == bits


@pytest.mark.parametrize("bits", [4, 8, 12, 32, 53])
def test_every_design_is_stable_after_rounding(bits):
    problem = FilterProblem(gaussian_scheme(), 7, bits)
    assert all(problem.cascade(design).stable for design in random_designs(problem, 100))


def test_parameters_are_the_poles_and_zeros():
    plain = FilterProblem(gaussian_scheme(), 3, None, parametrisation="plain")
    cascade = plain.cascade([0.5, 0.25, -0.3, 0.9, 0.125, 0.7, -2])
    assert cascade.zeros == pytest.approx([0.5j, -0.5j, 0, -0.3])
    assert cascade.poles == pytest.approx([0.9 * 1j**0.5, 0.9 / 1j**0.5, 0.7, 0])
    assert cascade.gain == pytest.approx(0.01)
    butterworth = [9, 0, np.log10(np.tan(0.1 * np.pi)), np.log10(0.5**0.5), 0]
    cascade = FilterProblem(gaussian_scheme(), 2, None).cascade(butterworth)
    assert cascade.sos[0, 3:] == pytest.approx(signal.butter(2, 0.1, fs=1)[1])


def test_cost_sees_a_resonance_between_its_samples():
    scheme = ToleranceScheme([(0, 0.01, -1, 1), (0.1, 0.5, None, 1)])
    guarded = FilterProblem(scheme, 2, None, parametrisation="plain")
    blind = FilterProblem(scheme, 2, None, parametrisation="plain", grid=guarded.grid)
    needle = [1 - 1e-5, 0.3123, 1 - 1e-6, 0.3123, 0]  # 20 dB high
    assert blind.cost([needle]) == 0
    assert guarded.worst_db([needle]) == pytest.approx(9, abs=0.01)  # 19 dB above one limit, 1 dB inside the other


def test_a_refined_grid_agrees_with_the_dense_one():
    scheme = ToleranceScheme(BAND_PASS)
    problem = FilterProblem(scheme, 6, 16, grid=[0.05, 0.17, 0.4])
    for design in random_designs(problem, 3):
        dense = scheme.judge(scheme.refit_gain(problem.cascade(design))).worst_db
        assert problem.worst_db([design]) < dense
        problem.refine_grid(design)
        assert problem.worst_db([design]) == pytest.approx(dense, abs=0.01)


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: ToleranceScheme(3), "bands must be a list"),
        (lambda: ToleranceScheme([]), "passband"),
        (lambda: ToleranceScheme([(0, 0.1, -1)]), r"bands\[0\] must be \(start"),
        (lambda: ToleranceScheme([(0, 4000, -1, 0)]), "fs=1"),
        (lambda: ToleranceScheme([(0.2, 0.1, -1, 0)]), "start < stop"),
        (lambda: ToleranceScheme([(0, 0.1, 0, -1)]), "lower_db <= upper_db"),
        (lambda: ToleranceScheme([(0, 0.1, np.nan, 0)]), "lower_db"),
        (lambda: ToleranceScheme([(0, 0.1, -1, None)]), "upper_db"),
        (lambda: ToleranceScheme([(0, 0.1, -1, lambda f: f[:2])]), "for each frequency"),
        (lambda: ToleranceScheme(LOW_PASS[::-1]), "ascend"),
        (lambda: ToleranceScheme([(0, 0.1, -1, 0), (0.1, 0.5, None, -40)]), "gap"),
        (lambda: gaussian_scheme(0.5), "edge"),
        (lambda: gaussian_scheme(depth_db=-57), "depth_db"),
        (lambda: Cascade([[1, 2, 1]], [[0, 0]]), "numerators"),
        (lambda: Cascade([[0, 0]] * 2, [[0, 0]]), "as many rows"),
        (lambda: published_filter().integers, "word length"),
        (lambda: published_filter().rounded(64), "bits"),
        (lambda: FilterProblem(LOW_PASS), "ToleranceScheme"),
        (lambda: FilterProblem(gaussian_scheme(), parametrisation="polar"), "parametrisation"),
        (lambda: FilterProblem(gaussian_scheme(), grid=[0.1, 0.2]), "passband"),
        (lambda: FilterProblem(gaussian_scheme()).cost(np.zeros(17)), "rows of 17"),
    ],
)
def test_bad_input_is_named(call, complaint):
    with pytest.raises((TypeError, ValueError), match=complaint):
        call()
