import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support import bcc_reference as reference
from support.volumes import random_volume

from eaad.jobs.lattices.accuracy import TRIALS, visible_surface
from eaad_filters.calculus.stencils import CATALOGUE
from eaad_filters.core.grid import Grid
from eaad_filters.lattices.splines import box
from eaad_filters.lattices.splines.spline import MARGIN, Spline, gradient_taps, site_positions
from eaad_filters.solver.memory_scene import MemoryScene

GRADIENTS = [each for each in CATALOGUE.values() if each.derivative == "x"]


def spline_of(data, lattice):
    return Spline(MemoryScene(Grid(data.shape, lattice=lattice), u=data.T.astype(np.float32)))


def points_in(spline, count=50, beyond=0.9):
    return np.random.default_rng(1).uniform(-beyond, spline.last + beyond, (count, 3))


def test_the_box_spline_has_its_known_values():
    known = {(0, 0, 0): 2 / 5, (1, -1, 1): 1 / 20, (0, 2, 0): 1 / 30, (2, 2, 0): 0, (1, 0, 0): 203 / 960}
    known |= {(0.5, 0.5, 0.5): 159 / 640, (1, 1, 0): 9 / 80, (3, 0, 0): 1 / 960}
    found = box.box_spline(np.array(list(known)) @ np.linalg.inv(box.BASIS))
    np.testing.assert_allclose(found, list(known.values()), atol=1e-14)


def test_the_tricubic_spline_is_scipys():
    data = random_volume((19, 15, 17))
    spline = spline_of(data, "cc")
    points = points_in(spline, 500)
    expected = ndimage.map_coordinates(data.astype(float), points.T, mode="reflect")
    np.testing.assert_allclose(spline.values(points), expected, atol=1e-3)


def test_the_quintic_spline_is_the_sum_of_its_shifts():
    spline = spline_of(random_volume((5, 4, 7)), "bcc")
    coefficients = spline.coefficients.T
    sites = np.stack(reference.sites(coefficients.shape), -1) - np.multiply(MARGIN["bcc"], (2, 2, 1))
    for point in points_in(spline, 30):
        near = np.abs(sites - point).max(-1) < 4
        expected = reference.box_spline(point - sites[near]) @ coefficients[near]
        assert spline.values(point) == pytest.approx(expected, abs=5e-3)


@given(st.tuples(*[st.integers(2, 12)] * 3), st.sampled_from(["cc", "bcc"]))
def test_a_spline_passes_through_every_sample(shape, lattice):
    data = random_volume(shape)
    spline = spline_of(data, lattice)
    np.testing.assert_allclose(spline.values(site_positions(spline.grid, range(shape[2]))), data.T, atol=1e-3)


@pytest.mark.parametrize("stencil", GRADIENTS, ids=lambda each: each.name)
def test_a_gradient_interpolates_the_filters_values_at_the_sites(stencil):
    spline = spline_of(random_volume((9, 9, 12)), stencil.lattice)
    points = points_in(spline, beyond=-1.1)
    for axis, found in enumerate(spline.gradients(points, gradient_taps(stencil.lattice, stencil.name)).T):
        swap = [axis, *(other for other in range(3) if other != axis)]
        offsets = [(np.array(site)[np.argsort(swap)], float(w)) for site, w in stencil.weights.items()]
        expected = sum(weight * spline.values(points - offset) for offset, weight in offsets)
        np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("lattice", "name", "order"),
    [
        *((each.lattice, each.name, each.order) for each in GRADIENTS),
        ("cc", "epsilon", 3),
        ("bcc", "epsilon", 3),
    ],
)
def test_gradients_between_the_sites_converge(lattice, name, order):
    grid = Grid((24, 24, 48 if lattice == "bcc" else 24), lattice=lattice)
    positions = site_positions(grid, range(grid.shape[2]))
    points = positions.mean((0, 1, 2)) + np.random.default_rng(0).uniform(-3, 3, (300, 3))
    errors = []
    for wave in np.outer([0.6, 0.3], (0.9, 0.7, 0.5)):
        # A complex wave's error has the same size at every phase.
        samples, taps = np.exp(1j * positions @ wave).T, gradient_taps(lattice, name, 0.02)
        real, imaginary = (
            spline_of(part, lattice).gradients(points, taps) for part in (samples.real, samples.imag)
        )
        truth = 1j * np.exp(1j * points @ wave)[:, None] * wave
        errors.append(np.linalg.norm(real + 1j * imaginary - truth) / wave[0])
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.4)


@pytest.mark.parametrize("trial", TRIALS, ids=lambda each: each.name)
def test_the_visible_surface_is_the_first_crossing(trial):
    points = visible_surface(trial, 24, 0, 90)
    np.testing.assert_allclose(trial.function(*points.T), trial.level, atol=1e-6)
    above = trial.function(points[:, :1], points[:, 1:2], points[:, 2:] + np.linspace(0.01, 0.6, 30))
    assert np.mean((above > trial.level) == (above[:, -1:] > trial.level)) > 0.999


def test_accuracy_ranks_the_filters_as_the_thesis_does(cli):
    records = cli("stencils", "accuracy", "--size", 50, "--json").json
    errors, orders = records[:16], records[16:]
    assert all(each["measured_order"] == pytest.approx(each["ef"], abs=0.02) for each in orders)
    for each in errors:
        assert each["vector_error"] == pytest.approx(each["thesis_vector_error"], rel=0.25)
    for a, b in itertools.permutations(errors, 2):
        alike = (a["function"], a["lattice"]) == (b["function"], b["lattice"])
        if alike and a["thesis_vector_error"] < b["thesis_vector_error"]:
            assert a["vector_error"] < b["vector_error"]
