"""Models from TeNPy and QuSpin have the spectra that they have there."""

import json

import numpy as np
import pytest
from harness import cells
from harness.in_memory import point_of, sparse_matrix
from tenpy.algorithms.exact_diag import ExactDiag
from tenpy.models import hubbard, spins, tf_ising, tj_model, xxz_chain
from tenpy.models.fermions_spinless import FermionModel
from tenpy.models.lattice import Chain, Lattice
from tenpy.models.model import CouplingModel, MPOModel
from tenpy.networks import site

import rmps_mpi as rmps

CYLINDER = {"Lx": 2, "Ly": 2, "bc_y": "cylinder"}


def kondo():
    sites = [site.SpinHalfFermionSite(None, None), site.SpinSite(1, None)]
    model = CouplingModel(Lattice([2], sites, bc="open", positions=[[0], [0.3]]), True)
    for creator, annihilator in (("Cdu", "Cu"), ("Cdd", "Cd")):
        model.add_coupling(-1 + 0.3j, 0, creator, 0, annihilator, [1], plus_hc=True)
    for axis in ("Sx", "Sy", "Sz"):
        model.add_coupling(0.7, 0, axis, 1, axis, [0])
    model.add_onsite(0.2, 1, "Sx Sx")
    model.add_onsite(0.4, 0, "dN dN")
    return model


def long_ranged():
    model = CouplingModel(Chain(6, site.FermionSite(None)))
    model.add_exponentially_decaying_coupling(0.8, 0.5, "Cd", "C", plus_hc=True)
    factors = [("Cd", [0], 0), ("C", [3], 0), ("N", [1], 0)]
    model.add_multi_coupling(0.6j, factors, plus_hc=True)
    model.add_multi_coupling(
        0.3, [("Cd", [0], 0), ("Cd", [2], 0), ("C", [1], 0), ("C", [4], 0)], plus_hc=True
    )
    return model


TENPY = {
    "Ising": lambda: tf_ising.TFIModel({"L": 6, "g": 1.2, "bc_x": "periodic", "lattice": "Chain"}),
    "honeycomb": lambda: spins.SpinModel(
        CYLINDER | {"lattice": "Honeycomb", "Jz": 0.5, "muJ": 0.3}
    ),
    "XXZ": lambda: xxz_chain.XXZChain({"L": 5, "Jz": 0.4, "hz": 0.3}),
    "spins 3/2": lambda: spins.SpinChain({"L": 3, "S": 1.5, "D": 0.4, "E": 0.2, "hy": 0.3}),
    "Hubbard": lambda: hubbard.FermiHubbardModel(CYLINDER | {"lattice": "Square", "U": 4, "V": 1}),
    "bosons": lambda: hubbard.BoseHubbardChain({"L": 4, "n_max": 2, "U": 2, "mu": 0.3}),
    "t-J": lambda: tj_model.tJModel({"L": 5, "J": 0.6, "bc_x": "periodic", "lattice": "Chain"}),
    "spinless": lambda: FermionModel({"lattice": "Triangular", "Lx": 2, "Ly": 3, "V": 0.7}),
    "Kondo": kondo,
    "long range": long_ranged,
}


def levels_of(model):
    model = json.loads(json.dumps(model))  # so that it can be saved as a job file
    return np.linalg.eigvalsh(sparse_matrix(point_of(model).operator()).toarray())


@pytest.mark.parametrize("name", TENPY)
def test_a_tenpy_model_keeps_its_spectrum(name):
    theirs = TENPY[name]()
    solver = ExactDiag(MPOModel(theirs.lat, theirs.calc_H_MPO()))
    solver.build_full_H_from_mpo()
    expected = np.linalg.eigvalsh(solver.full_H.to_ndarray())
    np.testing.assert_allclose(levels_of(rmps.model_from_tenpy(theirs)), expected, atol=1e-9)


@pytest.mark.filterwarnings("ignore:Adding terms")
def test_a_tenpy_model_keeps_its_numbers_and_its_positions():
    theirs = TENPY["honeycomb"]()
    theirs.add_onsite_term(-5, 3, "Sz")
    (point,) = rmps.exact(rmps.Job(rmps.model_from_tenpy(theirs), {"beta": 1}))
    assert point.results["sz_profile"].mean.argmax() == 3
    np.testing.assert_allclose(point.geometry["positions"], theirs.lat.position(theirs.lat.order))


def test_what_cannot_be_taken_from_tenpy_is_refused():
    with_string = CouplingModel(Chain(5, site.SpinHalfSite(None)))
    with_string.add_coupling(1, 0, "Sx", 0, "Sx", [2], op_string="Sigmaz")
    for model, cause in (
        (with_string, "op_string"),
        (tf_ising.TFIChain({"L": 2, "bc_MPS": "infinite"}), "must be finite"),
        (CouplingModel(Chain(4, site.ClockSite(3))), "no site like TeNPy's ClockSite"),
        ({"L": 4}, "expected a TeNPy CouplingModel"),
    ):
        with pytest.raises(rmps.InputError, match=cause):
            rmps.model_from_tenpy(model)


@pytest.mark.parametrize(("pauli", "z", "ladder"), [(1, 1, 2), (-1, 1, 1), (0, 0.5, 1)])
def test_quspins_three_conventions_for_spins(pauli, z, ladder):
    bonds = [[0.5 + i, i, i + 1] for i in range(3)]
    static = [["zz", bonds], ["+-", bonds], ["-+", bonds], ["xI", [[0.3, 0, 1]]]]
    sites = cells.Sites([{}], 4)
    matrix = 0.3 * z * sites("x", 0)
    for value, i, j in bonds:
        flips = sites("+ -", i, j) + sites("- +", i, j)
        matrix += value * (z**2 * sites("z z", i, j) + ladder**2 * flips)
    found = levels_of(rmps.model_from_quspin(static, 4, pauli=pauli))
    np.testing.assert_allclose(found, np.linalg.eigvalsh(matrix.toarray()), atol=1e-10)


def test_quspins_spinful_fermions():
    ring = [(i, (i + 1) % 3) for i in range(3)]
    there, back = ([[sign, i, j] for i, j in ring] for sign in (-1, 1))
    static = [["+-|", there], ["-+|", back], ["|+-", there], ["|-+", back]]
    static += [["z|z", [[4, i, i] for i in range(3)]]]
    sites, _, matrix = cells.hamiltonian(
        {"name": "hubbard", "length": 3, "boundary": "periodic", "t": 1, "U": 4, "mu": 2}
    )
    expected = np.linalg.eigvalsh(matrix.toarray()) + sites.count
    np.testing.assert_allclose(
        levels_of(rmps.model_from_quspin(static, 3, "spinful")), expected, atol=1e-10
    )


@pytest.mark.parametrize(
    ("static", "keys", "cause"),
    [
        ([["zz", [[1, 0]]]], {}, "needs 2 sites"),
        ([["z", [[1, 4]]]], {}, "from 0 to 3"),
        ([["n", [[1, 0]]]], {}, "spin sites have"),
        ([["n|n", [[1, 0, 0]]]], {"site": "spinless"}, "belongs in each operator"),
        ([["n", [[1, 0]]]], {"site": "boson"}, "n_max"),
        ([["x", [[1, 0]], np.cos, []]], {}, "no function of t"),
        ([], {}, "no terms"),
    ],
)
def test_what_cannot_be_taken_from_quspin_is_refused(static, keys, cause):
    with pytest.raises(rmps.InputError, match=cause):
        rmps.model_from_quspin(static, 4, **keys)
