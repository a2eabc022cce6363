import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from eaad_filters.calculus.stencils import CATALOGUE, CORNER_LAPLACIAN
from eaad_filters.lattices.design import sparsest, taylor
from eaad_filters.lattices.design.designer import design
from eaad_filters.lattices.design.exact import System
from eaad_filters.lattices.design.lattice import Lattice

BCC = Lattice.named("bcc")
THESIS_SUPPORT = [3, 4, 8, 12]


def weights_of(record):
    return {tuple(each["offset"]): Fraction(each["weight"]) for each in record["weights"]}


def assert_exact(weights, derivative, order):
    """Convolves every monomial that the order covers, at the origin."""
    wanted = tuple(map(derivative.count, "xyz"))
    top = order + len(derivative) - 1
    for powers in itertools.product(range(top + 1), repeat=3):
        if sum(powers) <= top:
            found = sum(
                w * math.prod((-c) ** p for c, p in zip(at, powers, strict=True)) for at, w in weights.items()
            )
            assert found == (math.prod(map(math.factorial, powers)) if powers == wanted else 0), powers


@pytest.mark.parametrize("stencil", CATALOGUE.values(), ids=CATALOGUE)
def test_the_designer_derives_the_catalogue_on_its_shells(stencil):
    shells = {sum(each * each for each in site) for site in stencil.weights}
    found = design(Lattice.named(stencil.lattice), stencil.derivative, stencil.order, shells).stencil
    assert (found.weights, found.order) == (stencil.weights, stencil.order)
    assert_exact(stencil.weights, stencil.derivative, stencil.order)


def test_the_35_sites_give_opt26_for_the_least_error_and_opt16_for_the_fewest_weights():
    opt26, opt16 = (design(BCC, "x", 4, THESIS_SUPPORT, aim).stencil.weights for aim in ("error", "weights"))
    assert (opt26, opt16) == (CATALOGUE["OPT26"].weights, CATALOGUE["OPT16"].weights)
    assert [opt26[site] for site in ((1, 1, 1), (2, 0, 0), (2, 2, 0), (2, 2, 2))] == [
        Fraction(1, n) for n in (-6, -16, 32, 192)
    ]


@pytest.mark.parametrize("order", [2, 4])
def test_the_corner_laplacian_has_its_order(order):
    corners = list(itertools.product((1, -1), repeat=3))
    weights = {tuple(d * s for s in c): w for d, w in CORNER_LAPLACIAN[order].items() for c in corners}
    for degree in range(1, order + 2):
        for powers, value in taylor.coefficients(weights, degree).items():
            assert value == (sorted(powers) == [0, 0, 2])


@given(
    st.sampled_from(["cc", "bcc", "fcc"]),
    st.text("xyz", min_size=1, max_size=3),
    st.integers(1, 4),
    st.sampled_from(["error", "weights"]),
)
def test_any_design_is_exact_and_on_its_lattice(name, derivative, order, aim):
    stencil = design(Lattice.named(name), derivative, order, None, aim).stencil
    assert_exact(stencil.weights, derivative, stencil.order)
    assert stencil.order >= order
    belongs = {
        "cc": lambda s: True,
        "bcc": lambda s: len({c % 2 for c in s}) == 1,
        "fcc": lambda s: sum(s) % 2 == 0,
    }
    assert all(map(belongs[name], stencil.weights))


@given(st.lists(st.integers(-4, 4), min_size=9, max_size=9), st.sampled_from(["x", "z", "yz"]))
def test_a_generator_may_be_any_matrix(halves, derivative):
    matrix = np.reshape(halves, (3, 3)) / 2
    assume(abs(np.linalg.det(matrix)) > 0.1)
    weights = design(
        Lattice.generated(" ".join(f"{each}/2" for each in halves)), derivative, 2
    ).stencil.weights
    assert_exact(weights, derivative, 2)
    indices = np.linalg.solve(matrix, np.array(list(weights), float).T)
    np.testing.assert_allclose(indices, np.rint(indices), atol=1e-9)


def test_a_skewed_basis_of_the_same_lattice_gives_the_same_filter():
    skewed = Lattice.generated("[[2, 2000, 1], [0, 2, 301], [0, 0, 1]]")
    assert design(skewed, "x", 4).stencil.weights == design(BCC, "x", 4).stencil.weights


def test_symmetry_loses_nothing_against_least_squares_on_all_sites():
    shells = [2, 4, 6, 8, 10]
    sites = np.array([s for s in itertools.product(range(-3, 4), repeat=3) if np.dot(s, s) in (0, *shells)])

    def rows(*degrees):
        powers = [n for degree in degrees for n in taylor.exponents(degree)]
        return np.array([np.prod((-sites) ** n, 1) / taylor.factorial(n) for n in powers])

    conditions, errors = rows(0, 1, 2, 3, 4), rows(5)
    start = np.linalg.pinv(conditions)[:, 1]
    free = np.eye(len(sites)) - np.linalg.pinv(conditions) @ conditions
    best = start - np.linalg.pinv(errors @ free, 1e-9) @ errors @ start
    weights = design(Lattice.named("fcc"), "x", 4, shells).stencil.weights
    np.testing.assert_allclose([float(weights.get(tuple(site), 0)) for site in sites], best, atol=1e-9)


@given(st.integers(0, 10**6))
def test_the_sparsest_solution_is_that_of_trying_every_subset(seed):
    random = np.random.default_rng(seed)
    matrix, costs = random.integers(-1, 2, (3, 7)), random.integers(1, 5, 7)
    target = matrix @ random.integers(0, 2, 7)
    subsets = [list(each) for size in range(4) for each in itertools.combinations(range(7), size)]

    def system(subset):
        return System(len(subset), np.column_stack([matrix[:, subset], target]).tolist())

    least = min(costs[subset].sum() for subset in subsets if system(subset).solvable)
    found, proven = sparsest.cheapest_supports(system(range(7)), costs.tolist())
    assert proven
    assert found
    assert all(costs[subset].sum() == least and system(subset).solvable for subset in found)


def test_a_search_that_is_cut_short_says_so_and_still_gives_a_filter(cli, monkeypatch):
    monkeypatch.setattr(sparsest, "_MOST_NODES", 2)
    outcome = cli("stencils", "design", "--lattice", "bcc", "--order", 6, "--minimise", "weights", "--json")
    assert "cut short" in outcome.err
    assert_exact(weights_of(outcome.json[0]), "x", 6)


def test_an_impossible_support_is_told_one_that_works(cli):
    request = "stencils", "design", "--lattice", "bcc", "--order", 6, "--shells"
    wider = cli(*request, "3,4", status=2).err.split()[-1]
    assert wider.startswith("3,4,")
    assert_exact(weights_of(cli(*request, wider, "--json").json[0]), "x", 6)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--order", 10**9], "out of reach"),
        (["--derivative", "x" * 500], "out of reach"),
        (["--derivative", "xq"], "its axes"),
        (["--shells", "7"], "no site at squared distance 7"),
        (["--shells", "99999999"], "out of reach"),
        (["--shells", "1e99999999"], "squared distances"),
        (["--shells", "1/0"], "squared distances"),
        (["--generator", "1 0 0 0 1 0"], "nine numbers"),
        (["--generator", "1 0 0 0 1 0 0 0 1/0"], "nine numbers"),
        (["--generator", "1 2 3 2 4 6 0 0 1"], "singular"),
        (["--generator", "1 0 0 0 1 0 0 0 9999", "--derivative", "z"], "stretched"),
        (["--generator", "1 .3141592653589793 .2 .1 1 .3 .1 .2 1", "--order", 8], "so many digits"),
        (["--generator", "1 0 0 0 1 0 0 0 1", "--lattice", "cc"], "not both"),
    ],
)
def test_an_absurd_request_is_refused(cli, arguments, words):
    assert words in cli("stencils", "design", *arguments, status=2).err


def test_list_and_show(cli, tmp_path):
    listed = {each["name"]: each for each in cli("stencils", "list", "--json").json}
    table_4_1 = {
        "SOCD": (2, 2),
        "BCD": (2, 8),
        "OPT16": (4, 16),
        "OPT26": (4, 26),
        "2-cd": (2, 2),
        "4-cd": (4, 4),
    }
    assert {name: (listed[name]["of"], listed[name]["size"]) for name in table_4_1} == table_4_1
    assert (len(listed), listed["BCC-xy-4ef"]["of"], listed["BCC-xy-4ef"]["ef"]) == (14, 5, 4)
    (shown,) = cli("stencils", "show", "2-CD", "--json").json
    assert shown["weights"] == [
        {"offset": [1, 0, 0], "weight": "-1/2"},
        {"offset": [-1, 0, 0], "weight": "1/2"},
    ]
    assert shown["taylor"] == [{"derivative": "xxx", "coefficient": "1/6"}]
    assert "1/192" in cli("stencils", "show", "OPT16", "OPT26", "--plot", "p.svg").out
    assert "OPT26" in (tmp_path / "p.svg").read_text()
    assert "exists" in cli("stencils", "list", "--plot", "p.svg", status=1).err
    assert "OPT16" in cli("stencils", "show", "OPT-16", status=2).err
    assert "BCC-xx-4ef" in cli("stencils", "list").out
