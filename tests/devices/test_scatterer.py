import functools
import pickle

import numpy as np
import pytest
from scipy import special

from robustlab.devices.scatterer import ANGLES, ORBITS, TARGET, Scatterer, correlation, exact_ring_field

K = 2 * np.pi
DESIGN = np.array([200, 187, 0.87, 0.83])
model_of = functools.cache(Scatterer)


def ring_error(model, coat_radius):
    exact = exact_ring_field(coat_radius)
    field = model.field(np.hypot(*model.centroids.T) < coat_radius)
    return np.linalg.norm(model.ring_field(field) - exact) / np.linalg.norm(exact)


def areas(model):
    corners = model.nodes[model.triangles]
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2


def test_the_series_for_the_bare_cylinder_is_the_textbook_one():
    n, phi = np.arange(-20, 21), np.radians(ANGLES)
    weights = 1j**-n * special.jv(n, K / 2) * special.hankel2(n, K) / special.hankel2(n, K / 2)
    assert exact_ring_field() == pytest.approx(np.exp(-1j * K * np.cos(phi)) - np.exp(1j * np.outer(phi, n)) @ weights)


def test_the_lossless_coat_conserves_power_in_every_order():
    n = np.arange(-6, 7)
    orders = np.fft.fft(exact_ring_field(0.8))[n] / 360 * 1j**n
    scattered = (orders - special.jv(n, K)) / special.hankel2(n, K)
    assert np.abs(1 + 2 * scattered) == pytest.approx(1)


@pytest.mark.parametrize(("coat_radius", "limit"), [(0.5, 0.004), (0.8, 0.02)])
def test_the_default_mesh_matches_the_series(coat_radius, limit):
    assert ring_error(model_of(), coat_radius) < limit


@pytest.mark.parametrize("coat_radius", [0.5, 0.8])
def test_the_error_falls_as_the_square_of_the_mesh_size(coat_radius):
    sizes = [0.1, 0.05, 0.025]
    errors = [ring_error(model_of(size), coat_radius) for size in sizes]
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(2, abs=0.25)


def test_the_absorbing_boundary_is_of_second_order():
    # A first-order condition would leave an error of 1.4 %, however fine the mesh.
    assert ring_error(model_of(0.025), 0.5) < 0.001


@pytest.mark.parametrize(("size", "radius"), [(0.25, 1.5), (0.07, 1.5), (0.1, 2.5)])
def test_the_triangles_tile_the_annulus(size, radius):
    model = model_of(size, radius)
    radii = np.hypot(*model.nodes.T)
    polygons = [(r, np.isclose(radii, r).sum()) for r in (0.5, radius)]
    hole, whole = (n / 2 * r**2 * np.sin(2 * np.pi / n) for r, n in polygons)
    assert areas(model).sum() == pytest.approx(whole - hole)
    assert areas(model).min() > 0.3 * model.mesh_size**2


def test_regions_are_the_triangles_nearest_a_seed_on_its_orbit():
    model, rng = model_of(), np.random.default_rng(0)
    for _ in range(10):
        design, k = rng.random(4) * [360, 360, 0.95, 0.95], rng.integers(2)
        design[3 - k] = 0
        teflon, seed = model.regions(design), model.centroids[model.seeds(design)[k]]
        distance = np.linalg.norm(model.centroids - seed, axis=1)
        assert abs(seed @ [1, 1j] - ORBITS[k] * np.exp(1j * np.radians(design[k]))) < model.mesh_size
        assert distance[teflon].max() <= distance[~teflon].min() + 1e-12
        assert areas(model)[teflon].sum() == pytest.approx(design[2 + k], rel=0.02, abs=0.002)


def test_regions_merge_wrap_round_and_saturate():
    model = model_of(0.1)
    inner, outer = model.regions(DESIGN * [1, 1, 1, 0]), model.regions(DESIGN * [1, 1, 0, 1])
    assert np.array_equal(model.regions(DESIGN), inner | outer)
    assert np.array_equal(model.regions(DESIGN + [360, -360, 0, 0]), inner | outer)
    assert not model.regions([0, 0, 0, 0]).any()
    assert model.regions([0, 0, 99, 0]).all()


def test_a_larger_domain_holds_the_same_teflon():
    small, large = model_of(0.1), model_of(0.1, 2.5)
    assert np.array_equal(small.centroids[small.regions(DESIGN)], large.centroids[large.regions(DESIGN)])


def test_mirroring_a_design_mirrors_its_field():
    model = model_of()
    one, other = (model.ring_field(model.field(model.regions(DESIGN * [s, s, 1, 1]))) for s in (1, -1))
    assert np.linalg.norm(one - np.roll(other[::-1], 1)) < 0.03 * np.linalg.norm(one)


def test_zeta_holds_on_a_finer_mesh_and_without_teflon():
    assert model_of().zeta(DESIGN) == pytest.approx(model_of(0.025).zeta(DESIGN), abs=0.01)
    assert model_of().zeta([0, 0, 0, 0]) == pytest.approx(correlation(np.abs(exact_ring_field()) ** 2), abs=0.002)


def test_the_correlation_ignores_gain_and_offset():
    assert correlation(3 * TARGET + 1) == pytest.approx(1)
    assert correlation(5 - TARGET) == pytest.approx(-1)


def test_a_model_keeps_no_state_and_can_go_to_another_process():
    model = model_of(0.1)
    empty, zeta = model.field(), model.zeta(DESIGN)
    assert np.array_equal(model.field(), empty)
    assert pickle.loads(pickle.dumps(model)).zeta(DESIGN) == zeta


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda model: Scatterer(0), "mesh_size"),
        (lambda model: Scatterer(0.1, 1.2), "outer_radius"),
        (lambda model: model.zeta([1, 2, 3]), "design"),
        (lambda model: model.zeta([1, np.nan, 0.1, 0.1]), "design"),
        (lambda model: model.zeta([1, 2, -0.1, 0.1]), "design"),
        (lambda model: model.field(DESIGN), "teflon"),
        (lambda model: model.ring_field(DESIGN), "field"),
        (lambda model: correlation(exact_ring_field()), "power"),
        (lambda model: exact_ring_field(1.2), "coat_radius"),
    ],
)
def test_bad_input_is_refused_by_name(call, name):
    with pytest.raises(ValueError, match=f"{name} must"):
        call(model_of(0.1))
