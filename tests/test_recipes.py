"""The recipes run as they are written, and show the physics that their pages describe."""

from pathlib import Path

import numpy as np
import pytest
from harness.commands import ROOT
from harness.pages import RECIPES, run_page
from harness.reference import INFINITE_CHAIN, STRIPS
from scipy.interpolate import CubicSpline
from scipy.special import j0

import rmps_mpi as rmps


def run_recipe(name):
    arrays = run_page(ROOT / f"docs/recipes/{name}.md")
    assert Path(f"{name}.png").stat().st_size > 10_000
    return arrays


def test_every_recipe_is_listed_and_tested():
    index = (ROOT / "docs/recipes/index.md").read_text("utf-8")
    source = Path(__file__).read_text("utf-8")
    for page in RECIPES:
        assert f"]({page.name})" in index
        assert f'run_recipe("{page.stem}")' in source


@pytest.mark.slow
def test_the_material_has_the_right_units():
    page = run_recipe("material")
    g, exchange = 2.2, 10  # in kelvin
    curie = 0.12505 * g**2 * 0.75  # emu K/mol, as in the tables of magnetochemistry
    assert page.T[-1] == pytest.approx(300)
    assert page.chi[-1] == pytest.approx(curie / (300 + exchange / 2), rel=2e-3)

    chi = CubicSpline(np.log(page.T), page.chi)
    for temperature, (_, _, bulk) in INFINITE_CHAIN.items():
        expected = 4 * curie / exchange * bulk
        assert chi(np.log(exchange * temperature)) == pytest.approx(expected, rel=2e-3)

    # One Bohr magneton for each spin is 5585 emu/mol, and one tesla is 10,000 oersted.
    slope = 5585 * page.M[1] / (1e4 * page.B[1])
    assert slope == pytest.approx(page.chi[0], rel=0.1)  # the ends add to the slope
    assert page.M[-1] == pytest.approx(g / 2, rel=0.01)


@pytest.mark.slow
def test_the_frustrated_cylinder_orders_at_the_corner_of_the_zone():
    page = run_recipe("frustrated")
    corner, edge = page.S.T
    assert (corner - edge > 3 * page.S_error.sum(axis=1)).all()
    assert corner[-1] > 1.5 * corner[0]


@pytest.mark.slow
def test_the_doped_ladder_has_pairs_of_d_wave_symmetry():
    page = run_recipe("doped")
    assert page.density.mean() == pytest.approx(10 / 12, abs=1e-4)
    assert page.density[[0, -1]].mean() > page.density[2:4].mean()

    (point,) = rmps.load("doped.h5")
    from_rungs = point.results["pairing"].mean[page.is_rung]
    distance = page.distance[page.is_rung]
    assert from_rungs[distance == 2].mean() > 0 > from_rungs[distance == 1.5].mean()


@pytest.mark.slow
def test_the_window_has_canonical_means_and_a_smaller_variance():
    run_recipe("window")
    canonical = [point.results for point in rmps.load("canonical.h5")][::-1]
    energies = [results["energy"].mean for results in canonical]
    for point in rmps.load("window.h5"):
        found = point.results
        beta, phi, variance = (
            CubicSpline(energies, [one[name].mean for one in canonical])(20 * point.parameters["u"])
            for name in ("beta", "phi", "energy_variance")
        )
        assert found["beta"].mean == pytest.approx(beta, rel=0.15)
        assert found["phi"].mean[2] == pytest.approx(phi[2], abs=0.015)
        assert found["energy_variance"].mean == pytest.approx(1 / (1 + 1 / variance), rel=0.15)


@pytest.mark.slow
def test_the_spectrum_obeys_its_sum_rule_and_peaks_at_the_edge_of_the_continuum():
    page = run_recipe("spectrum")
    assert page.S.mean(axis=0).sum() * np.diff(page.omega)[0] == pytest.approx(0.25, rel=0.01)
    assert page.q[[6, 12]] == pytest.approx([np.pi / 2, np.pi])
    assert page.S.max(axis=1).argmax() == 12
    assert page.omega[page.S[6].argmax()] == pytest.approx(np.pi / 2, abs=0.25)


@pytest.mark.slow
def test_the_quench_follows_free_fermions_and_slows_with_the_anisotropy():
    page = run_recipe("quench")
    free, _, ising_like = (point.results["staggered_t"].mean for point in rmps.load("neel.h5"))
    hopping = (np.eye(24, k=1) + np.eye(24, k=-1)) / 2
    expected = np.cos(2 * np.outer(page.time, np.linalg.eigvalsh(hopping))).mean(axis=1)
    assert free == pytest.approx(expected, abs=1e-3)
    assert free == pytest.approx(j0(2 * page.time), abs=0.06)
    assert ising_like.min() > 0.2


@pytest.mark.slow
def test_random_exchange_gives_a_susceptibility_that_keeps_rising():
    run_recipe("disorder")
    cold, _, warm = rmps.load("random.h5")
    clean = rmps.load("clean.h5")[0].results["susceptibility"].mean
    assert cold.results["susceptibility"].mean > 1.5 * warm.results["susceptibility"].mean
    assert cold.results["susceptibility"].mean > 1.5 * clean
    assert cold.samples["susceptibility"].std() > 3 * warm.samples["susceptibility"].std()
    assert (cold.samples["coupling.J"] == warm.samples["coupling.J"]).all()


@pytest.mark.slow
def test_the_campaign_pools_its_seeds_and_agrees_with_monte_carlo():
    run_recipe("campaign")
    merged, one_seed = rmps.load("ladder.h5"), rmps.load("ladder.seed-1.h5")
    assert [one.realizations for one in merged] == [3 * one.realizations for one in one_seed]
    reference = STRIPS["ladder 16x2"]
    for name, expected in (
        ("energy", 32 * reference.u[0]),
        ("susceptibility", reference.susceptibility[0]),
    ):
        found = merged[-1].results[name]
        assert abs(found.mean - expected) < 4 * found.error < 0.2 * abs(expected)
