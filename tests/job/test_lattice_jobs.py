"""What users are told about lattices: refusals, warnings, `rmps check`, pictures and old files."""

import shutil
from functools import reduce
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
import yaml
from harness.commands import ROOT

import rmps_mpi as rmps
from rmps_mpi.cli.main import main

SPINS, WARM = {"name": "heisenberg", "J": -1}, {"beta": 1}
KAGOME = SPINS | {"lattice": "kagome", "length": 2, "legs": 2, "boundary": "cylinder"}
GRAPH = SPINS | {"sites": 4, "bonds": [[0, 2], [2, 1], [1, 3]]}
KONDO = [{"site": "spinful"}, {"spin": 0.5}]
HOP = {"operators": "cdag_up c_up", "plus_hc": True}


def cell(**keys):
    return SPINS | {"length": 3, "lattice": {"vectors": [[1, 0]], "bonds": [[0, 0, 1]]} | keys}


def with_term(model, **term):
    return model | {"terms": [term]}


def checked(capsys, model, *flags, measure=None):
    Path("job.yaml").write_text(
        yaml.safe_dump({"model": model, "ensemble": WARM, "measure": measure})
    )
    capsys.readouterr()
    assert main(["check", "job.yaml", "--quick", *flags]) == 0
    return capsys.readouterr()


@pytest.mark.parametrize(
    ("model", "measure", "cause"),
    [
        (KAGOME | {"rung": 2}, {}, "this lattice has up, down"),
        (KAGOME | {"boundary": "open", "shift": 1}, {}, "shift: needs legs"),
        (SPINS | {"lattice": "kagome", "sites": 8}, {}, "cells with 3 sites"),
        (with_term(KAGOME, operators="zz", on="legs"), {}, "no legs; it has bonds, up, down"),
        (with_term(KAGOME, operators="z", at=[[3, 0, 0]]), {}, "k goes from 0 to 2"),
        (with_term(KAGOME, operators="zz", at=[[0, 0, 0]]), {}, "2 operators need 2"),
        (with_term(KAGOME, operators="zz", at=[[0, 0, 0], [0, 5, 0]]), {}, "fits nowhere"),
        (with_term(KAGOME, operators="S.S", places=[[0, 1], [2]]), {}, "needs 2 sites"),
        (with_term(KAGOME, operators="S.S", places=[[0, 12]]), {}, "off the lattice"),
        (with_term(KAGOME, operators="zz", places=[[0, 1]], on="up"), {}, "can't have places"),
        (with_term(GRAPH, operators="z", at=[[0, 0, 0]]), {}, "a graph has none"),
        (with_term(GRAPH, operators="zz", decay=3), {}, "model.positions"),
        (with_term(GRAPH, operators="+-", places=[[0, 3]]), {}, r"on sites \[0, 3\]"),
        ({"name": "kitaev", "lattice": "kagome", "length": 2}, {}, "has no x"),
        (cell(vectors=[[1, 0], [2, 0]]), {}, "parallel"),
        (cell(positions=[[0, 0], [1, 0]]), {}, "they are one site"),
        (cell(bonds=[[0, 0, 1], [0, 0, -1]]), {}, "there twice"),
        (cell(bonds=[[0, 0, 0]]), {}, "to itself"),
        (cell(bonds=[[0, 1, 0]]), {}, "from 0 to 0"),
        (cell() | {"legs": 2}, {}, "one leg"),
        (SPINS | {"positions": [[0, 0], [0, 0]]}, {}, "in the same place"),
        (SPINS | {"sites": 3, "positions": [0, 1]}, {}, "one for each"),
        (SPINS | {"sites": 4, "pattern": KONDO, "spin": 1}, {}, "pattern says"),
        (SPINS | {"sites": 4, "pattern": [{"site": "boson"}]}, {}, "needs spin sites"),
        (SPINS | {"sites": 4, "pattern": [{"site": "tj", "spin": 1}]}, {}, "is for spin sites"),
        ({"name": "custom", "sites": 4, "pattern": KONDO, "terms": [HOP]}, {}, "acts nowhere"),
        (KAGOME, {"observables": ["staggered"]}, "two sublattices"),
        (KAGOME, {"observables": ["pairing"]}, "have no pairing"),
        (KAGOME, {"correlate": ["bond"]}, "not under measure.local"),
        (KAGOME, {"local": {"flip": [{"operators": "+-", "on": "up"}]}}, "measure.correlate"),
        (KAGOME, {"local": {"sz": [{"operators": "z"}]}}, "sz_profile twice"),
        (
            KAGOME,
            {"local": {"a": [{"operators": "z"}, {"operators": "zz", "on": "down"}]}},
            "12 and 8",
        ),
        (KAGOME, {"momenta": [4.19, 0]}, "x and y of each"),
        (GRAPH, {"momenta": [[1, 0]]}, "model.positions"),
    ],
)
def test_what_makes_no_sense_is_refused_with_its_cause(tmp_path, model, measure, cause):
    with pytest.raises(rmps.InputError, match=cause):
        rmps.run(rmps.Job(model, WARM, measure=measure), "out.h5")
    assert not list(tmp_path.iterdir())


def test_a_t_j_sector_with_more_particles_than_sites_is_refused():
    with pytest.raises(rmps.InputError, match="no state has"):
        rmps.run(rmps.Job({"name": "tj", "sites": 4}, WARM | {"particles": 2, "total_sz": 2}))


@pytest.mark.parametrize("key", ["shift", "positions", "pattern", "t2"])
def test_a_released_jobs_coupling_may_have_the_name_of_a_new_key(key):
    def energy(name):
        model = {
            "name": "hubbard",
            "sites": 3,
            name: 0.7,
            "terms": [{"operators": "n", "coupling": name}],
        }
        return rmps.exact(rmps.Job(model, WARM))[0].results["energy"].mean

    assert energy(key) == energy("mine")


def test_a_job_reads_back_as_it_was_understood():
    model = with_term(cell(bonds={"A": [[0, 0, 1, 0]]}), operators="S.S", on="A") | {
        "pattern": KONDO
    }
    local = {"q": [{"operators": "S.S S.S", "at": [[0, 0, 0], [0, 1, 0]] * 2}]}
    job = rmps.Job(model, WARM, measure={"local": local, "correlate": "q", "momenta": [1, 2]})
    assert rmps.Job(**job.as_dict()).as_dict() == job.as_dict()


def test_a_graph_without_positions_warns_and_points_to_pairs(capsys):
    measure = {"observables": ["structure_factor"]}
    (warning,) = rmps.exact(rmps.Job(GRAPH, WARM, measure=measure))[0].warnings
    assert "structure_factor and phi go by the sites' numbers" in warning and "pairs" in warning
    assert "the distances in phi" in checked(capsys, GRAPH).err
    assert not checked(capsys, GRAPH, measure={"observables": ["pairs"]}).err
    assert not checked(capsys, GRAPH | {"positions": [0, 2, 1, 3]}, measure=measure).err


def test_a_term_that_makes_a_chain_of_a_strip_warns_and_check_says_what_h_couples(capsys):
    strip = {"name": "custom", "length": 3, "legs": 3}
    printed = checked(capsys, with_term(strip, operators="zz"))
    assert "has no `on`" in printed.err
    assert "a chain of 9 sites in the order of their numbers, and not the 12 bonds" in printed.out
    assert rmps.exact(rmps.Job(with_term(strip, operators="zz"), WARM))[0].warnings
    printed = checked(capsys, with_term(strip, operators="zz", on="bonds"))
    assert "a square strip of 3 x 3 sites with 12 bonds" in printed.out and not printed.err

    pairs = [[0, 1], [1, 2], [2, 3], [3, 4], [4, 5], [5, 0], [0, 6], [6, 7], [7, 8], [8, 9], [9, 5]]
    terms = [{"operators": "zz", "sites": pair} for pair in pairs]
    printed = checked(capsys, {"name": "custom", "sites": 10, "terms": terms})
    assert "a graph of 10 sites with 11 bonds, 2 to 3 at each site" in printed.out
    assert "chain" not in printed.out


def test_check_says_when_pairs_coincide(capsys):
    torus = SPINS | {"length": 2, "legs": 3, "boundary": "periodic"}
    assert "3 pairs of sites coincide" in checked(capsys, torus).out
    assert "coincide" not in checked(capsys, torus | {"length": 4, "legs": 2}).out


@pytest.mark.parametrize("model", [KAGOME | {"shift": 1}, GRAPH], ids=["kagome", "graph"])
def test_check_draws_the_lattice_with_its_numbers_and_labels(capsys, model):
    checked(capsys, model, "--draw", "lattice.svg")
    text = Path("lattice.svg").read_text()
    labels = ["up", "down", "11"] if "lattice" in model else ["bonds", "3"]
    assert all(f"<!-- {label} -->" in text for label in ["path of the MPS", *labels])
    assert main(["check", "job.yaml", "--draw", "job.yaml"]) == 2


@pytest.mark.slow
def test_profiles_bond_values_and_structure_factors_are_drawn_as_maps():
    local = {"bond": [{"operators": "S.S", "on": "bonds"}]}
    measure = {"observables": ["structure_factor"], "local": local, "correlate": ["bond"]}
    model = SPINS | {"lattice": "honeycomb", "length": 2, "legs": 2, "h": {"uniform": [0, 1]}}
    results = rmps.exact(rmps.Job(model, WARM, measure=measure), "out.h5")
    (point,) = results
    dots = results.plot("map", "sz_profile").collections[-1]
    np.testing.assert_allclose(dots.get_offsets(), point.geometry["positions"])
    zone = results.plot("map", "structure_factor").collections[0].get_offsets() * np.pi
    assert np.linalg.norm(zone, axis=1).max() > 4 * np.pi / 3**0.5  # beyond the first zone
    assert len(results.plot("map", "bond_profile").collections[2].get_segments()) == 8
    with pytest.raises(rmps.InputError, match="makes no map"):
        results.plot("map", "energy")
    assert main(["plot", "out.h5"]) == 0
    assert matplotlib.image.imread("out.png").shape[0] > 1000  # a row of maps, and one of curves
    assert results.to_xarray()["bond_pairs_real"].shape == (8, 8)


def test_an_old_file_with_miscounted_bonds_opens_says_so_and_is_never_continued():
    shutil.copytree(ROOT / "tests" / "fixtures" / "format-2", ".", dirs_exist_ok=True)
    before, (old,) = Path("miscounted.h5").read_bytes(), rmps.load("miscounted.h5")
    assert old.realizations == 8 and not old.is_trusted and "counted once" in old.warnings[0]
    with pytest.raises(rmps.InputError, match=r"can't be extended.*counted once"):
        rmps.run(rmps.Job.from_yaml("miscounted.yaml", "sampling.realizations=16"), "miscounted.h5")
    (new,) = rmps.run(rmps.Job.from_yaml("miscounted.yaml", "sampling.seed=2"), "new.h5")
    assert new.is_trusted
    with pytest.raises(rmps.InputError, match="can't pool miscounted"):
        rmps.merge(["new.h5", "miscounted.h5"], "both.h5")
    assert not rmps.merge(["miscounted.h5"], "copy.h5")[0].is_trusted
    assert Path("miscounted.h5").read_bytes() == before
    assert rmps.load("wide.h5")[0].is_trusted


@pytest.mark.parametrize("tensors", ["dense", pytest.param("symmetric", marks=pytest.mark.slow)])
@pytest.mark.parametrize("first", [{"site": "tj"}, {"spin": 1}])
def test_states_of_mixed_sites_are_saved_and_go_to_tenpy(tensors, first):
    terms = [{"operators": "S.S"}]
    if "site" in first:
        terms += [
            HOP | {"offsets": [0, 2]},
            HOP | {"operators": "cdag_down c_down", "offsets": [0, 2]},
        ]
    model = {"name": "custom", "sites": 5, "pattern": [first, {"spin": 0.5}], "terms": terms}
    sampling = {"tensors": tensors, "chi": 12, "realizations": 1, "rounds": 1, "burn_in": 1}
    job = rmps.Job(model, WARM | {"total_sz": 1}, sampling, {"states": 1})
    (point,) = rmps.run(job)
    (state,) = point.states()
    assert [tensor.shape[1] for tensor in state.tensors] == [3, 2, 3, 2, 3]
    vector = reduce(lambda a, b: np.tensordot(a, b, 1), state.tensors)
    assert np.linalg.norm(vector) == pytest.approx(1, abs=1e-4)
    profile = 2 * state.to_tenpy().expectation_value("Sz")
    assert profile.sum() == pytest.approx(2, abs=1e-3)
    if tensors == "dense" or "spin" in first:  # else an open leg has since been collapsed
        np.testing.assert_allclose(profile, point.samples["sz_profile"][0], atol=1e-3)
