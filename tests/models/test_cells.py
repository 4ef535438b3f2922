"""Lattices as data: bonds and distances against TeNPy, plane geometry and published values."""

import numpy as np
import pytest
import scipy.sparse.linalg
from harness import cells
from harness.in_memory import point_of, solved, sparse_matrix
from hypothesis import assume, given
from hypothesis import strategies as st
from tenpy.models import lattice as tenpy_lattices
from tenpy.networks.site import SpinHalfSite

import rmps_mpi as rmps
from rmps_mpi.engines.vector.basis import basis_of
from rmps_mpi.models.geometry import geometry_of

SPINS = {"name": "heisenberg", "J": -1}
HONEYCOMB = {
    "vectors": [[1, 0], [0.5, 0.8660254]],
    "positions": [[0, 0], [0.5, 0.2886751]],
    "bonds": {"x": [[1, 0, 1, 0]], "y": [[1, 0, 0, 1]], "z": [[0, 1, 0, 0]]},
}
shapes = st.fixed_dictionaries(
    {
        "lattice": st.sampled_from([*cells.PLANES]),
        "length": st.integers(2, 4),
        "legs": st.integers(2, 4),
        "boundary": st.sampled_from(["open", "cylinder", "periodic"]),
        "shift": st.integers(-1, 1),
    }
)


def lattice_of(keys):
    return point_of(SPINS | keys).model.lattice


def counts(pairs, sites):
    """How many bonds join each two sites."""
    matrix = np.zeros((sites, sites))
    for first, second, weight in pairs:
        matrix[min(first, second), max(first, second)] += weight
    return matrix


def ground_state(model, **sector):
    point = point_of(model, {"beta": 1} | sector)
    matrix = basis_of(point.space, point.sectors).matrix(point.operator())
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    return scipy.sparse.linalg.eigsh(matrix, 1, which="SA", v0=start, tol=1e-11)[0][0]


@given(shapes)
def test_every_way_to_a_neighbour_counts(keys):
    is_ladder = keys["legs"] == 2 and keys["lattice"] in ("square", "triangular")
    assume(keys["boundary"] != "open" or not keys["shift"])
    assume(not is_ladder or keys["shift"] or keys["boundary"] == "open")
    ours, plane = lattice_of(keys), cells.Plane(**keys)
    np.testing.assert_allclose(ours.positions[:, :2] @ [1, 1j], plane.places, atol=1e-12)
    nearest = "square" if keys["lattice"] == "shastry_sutherland" else "bonds"
    for kind, shell in ((nearest, 1), ("second", 2)):
        expected = counts([(i, j, 1) for i, j, _ in plane.bonds(shell)], ours.sites)
        assert np.array_equal(counts(ours.pairs(kind), ours.sites), expected)
        assert len(ours.pairs(kind)) == np.count_nonzero(expected)


@pytest.mark.parametrize(
    ("name", "length", "legs", "boundary", "shift"),
    [
        ("square", 2, 4, "periodic", 0),
        ("square", 3, 3, "cylinder", 1),
        ("triangular", 3, 3, "cylinder", 0),
        ("triangular", 3, 3, "periodic", 1),
        ("triangular", 3, 3, "cylinder", -1),
        ("honeycomb", 2, 2, "open", 0),
        ("honeycomb", 2, 2, "periodic", 0),
        ("honeycomb", 2, 2, "cylinder", 1),
        ("kagome", 2, 2, "cylinder", 0),
        ("kagome", 2, 2, "periodic", 0),
        ("kagome", 2, 2, "cylinder", -1),
    ],
)
def test_the_spectrum_is_that_of_tenpys_lattice(name, length, legs, boundary, shift):
    """With second neighbours. TeNPy's a₁ of the triangular lattice points up, and ours down."""
    sign = -1 if name == "triangular" else 1
    around = "open" if boundary == "open" else -sign * shift or "periodic"
    along = "periodic" if boundary == "periodic" else "open"
    kind = getattr(tenpy_lattices, name.capitalize())
    theirs = kind(length, legs, SpinHalfSite(), bc=[along, around], bc_MPS="finite")
    bonds = [
        (int(i), int(j), strength)
        for key, strength in (("nearest_neighbors", 1), ("next_nearest_neighbors", 0.3))
        for first, second, step in theirs.pairs[key]
        for i, j in zip(*theirs.possible_couplings(first, second, step)[:2])
        if i != j
    ]
    sites = cells.Sites([{}], theirs.N_sites)
    inside = sites.inside(total_sz=sites.count % 2 / 2)
    matrix = sum(strength * sites.exchange(i, j) for i, j, strength in bonds)
    model = {"name": "j1j2", "J1": -1, "J2": -0.3, "lattice": name, "length": length, "legs": legs}
    ours = sparse_matrix(point_of(model | {"boundary": boundary, "shift": shift}).operator())
    levels = (np.linalg.eigvalsh(one[inside][:, inside].toarray().real) for one in (ours, matrix))
    np.testing.assert_allclose(*levels, atol=1e-10)


def test_each_site_of_shastry_sutherland_has_one_dimer_and_strong_dimers_are_singlets():
    model = SPINS | {"lattice": "shastry_sutherland", "length": 2, "legs": 2, "rung": 2}
    lattice = lattice_of(model | {"boundary": "periodic"})
    assert sorted(site for pair in lattice.pairs("dimers") for site in pair[:2]) == [*range(16)]
    # Shastry and Sutherland, Physica B+C 108, 1069: the product of singlets is the ground state.
    energy = ground_state(model | {"boundary": "periodic"}, total_sz=0)
    assert energy == pytest.approx(-0.75 * 2 * 8, abs=1e-8)


def test_second_neighbours_that_coincide_on_three_legs_add_up():
    model = {"name": "j1j2", "lattice": "triangular", "length": 2, "legs": 3, "J1": 0, "J2": -1}
    found = solved(point_of(model | {"boundary": "cylinder"}, {"beta": 1}))
    assert found.means["energy"] == pytest.approx(-2.767408, abs=1e-6)


def test_coinciding_bonds_share_a_value_and_keep_their_directions():
    phases = np.exp(1j * np.array([0.3, 0.9, 2.0]))
    term = {"operators": "cdag c", "on": "legs", "plus_hc": True}
    model = {"name": "custom", "length": 2, "legs": 3, "boundary": "periodic"}
    model["terms"] = [term | {"coefficient": {"per_site": phases}}]
    point = point_of(model, {"beta": 1, "particles": 1})
    levels = np.linalg.eigvalsh(
        basis_of(point.space, point.sectors).matrix(point.operator()).toarray()
    )
    np.testing.assert_allclose(levels, np.sort([*2 * phases.real, *-2 * phases.real]), atol=1e-10)


def test_kitaevs_torus_has_the_energies_of_hphi():
    """From the full spectrum in the gallery of HPhi (ISSP, University of Tokyo)."""
    model = {"name": "kitaev", "length": 2, "legs": 3, "boundary": "periodic"}
    found = [p.results["energy"].mean for p in rmps.exact(rmps.Job(model, {"beta": [2, 8, 400]}))]
    np.testing.assert_allclose(found, [-1.64869760, -2.26340343, -2.45007068], atol=1e-7)


@pytest.mark.parametrize(
    ("keys", "energy"),
    [
        ({"lattice": "kagome", "length": 2, "legs": 3}, -8.04827077),
        ({"lattice": "triangular", "length": 4, "legs": 4}, -8.55551492),
    ],
)
def test_ground_states_of_tori_are_those_of_varbench(keys, energy):
    """D. Wu et al., Science 386, 296 (2024)."""
    found = ground_state(SPINS | keys | {"boundary": "periodic"}, total_sz=0)
    assert found == pytest.approx(energy, abs=1e-7)


def test_a_users_cell_gives_what_the_built_in_one_does():
    keys = {"length": 3, "legs": 2, "boundary": "cylinder", "shift": 1}
    own, ours = (lattice_of(keys | {"lattice": one}) for one in (HONEYCOMB, "honeycomb"))
    for kind in ("bonds", "x", "y", "z", "second"):
        assert own.pairs(kind) == ours.pairs(kind)
    np.testing.assert_allclose(geometry_of(own).momenta, geometry_of(ours).momenta, atol=1e-5)
    assert own.stagger.tolist() == [1, -1] * 6


def test_a_cell_with_one_vector_is_a_chain_of_clusters():
    diamond = {"vectors": [[2, 0]], "positions": [[0, 0], [1, 1], [1, -1]]}
    diamond["bonds"] = [[0, 1, 0], [0, 2, 0], [1, 0, 1], [2, 0, 1]]
    lattice = lattice_of({"lattice": diamond, "length": 2, "boundary": "periodic"})
    assert len(lattice.pairs("bonds")) == 8
    np.testing.assert_allclose(geometry_of(lattice).momenta[:, 0, 0], np.pi / 2 * np.arange(4))


@given(shapes)
def test_momenta_fit_around_the_cylinder_and_distances_are_the_same_from_every_cell(keys):
    keys |= {"boundary": "periodic"}
    lattice, plane = lattice_of(keys), cells.Plane(**keys)
    geometry = geometry_of(lattice)
    expected = [plane.momentum(*index) for index in np.ndindex(geometry.momenta.shape[:2])]
    np.testing.assert_allclose((geometry.momenta[..., :2] @ [1, 1j]).ravel(), expected, atol=1e-9)
    distances = np.sort(geometry.distances(), axis=1).reshape(-1, plane.size, lattice.sites)
    assert distances[:, :, 1].min() > 0.2
    np.testing.assert_allclose(distances, np.broadcast_to(distances[0], distances.shape), atol=1e-7)


def test_a_rydberg_array_has_its_true_distances_shells_and_momenta():
    positions = [[0, 0], [1, 0], [0.5, 0.9], [2, 0.3], [1.4, 1.5], [-0.7, 0.6]]
    places = np.array(positions) @ [1, 1j]
    terms = [{"operators": "n n", "decay": 6}, {"operators": "b", "plus_hc": True}]
    model = {"name": "custom", "positions": positions, "n_max": 1, "terms": terms}
    measure = {"observables": ["connected"], "momenta": [[1, 2]]}
    found = solved(point_of(model, {"beta": 1}, measure)).means
    sites, (first, second) = cells.Sites([{"site": "boson"}], 6), np.triu_indices(6, 1)
    distances = np.abs(places[first] - places[second])
    matrix = sum(r**-6 * sites("n n", i, j) for r, i, j in zip(distances, first, second))
    ensemble = cells.Ensemble(
        sites, (matrix + sum(sites.each("b") + sites.each("bdag"))).tocsr(), 1
    )
    pairs, singles = ensemble.pairs(sites.each("n")).real, ensemble.profile(sites.each("n"))
    assert found["energy"] == pytest.approx(ensemble.profile([ensemble.matrix])[0])
    waves = np.exp(1j * np.dot(positions, [1, 2]))
    assert found["density_structure_factor_at"] == pytest.approx(
        (waves @ pairs @ waves.conj()).real / 6
    )
    for shell, radius in enumerate(np.unique(distances.round(6))[:3], start=1):
        chosen = tuple(one[np.isclose(distances, radius)] for one in (first, second))
        assert found["nn"][shell] == pytest.approx(pairs[chosen].mean())
        connected = pairs - np.outer(singles, singles)
        assert found["nn_connected"][shell] == pytest.approx(connected[chosen].mean())


def test_positions_on_a_square_grid_give_the_square_lattice():
    measure = {"observables": ["structure_factor", "staggered", "susceptibility"]}
    field = {"h": {"per_site": [0.3, 0, 0, 0.1, 0, 0]}}
    graph, lattice = (
        solved(point_of(SPINS | field | keys, {"beta": 1}, measure)).means
        for keys in ({"positions": [*np.ndindex(3, 2)]}, {"length": 3, "legs": 2})
    )
    for name in ("energy", *measure["observables"]):
        np.testing.assert_allclose(graph[name], lattice[name], atol=1e-10)


def test_a_t_j_ring_has_as_few_strings_across_its_seam_as_on_any_bond():
    """The parity of a t-J site is no traceless matrix, so a string could become 2^N of them."""
    chain, ring = (
        point_of({"name": "tj", "sites": 40, "boundary": one}) for one in ("open", "periodic")
    )
    assert len(ring.operator().strings) <= len(chain.operator().strings) * 40 / 39 + 8
    small = point_of({"name": "tj", "sites": 5, "boundary": "periodic", "J": 0.7})
    assert small.operator().spread == pytest.approx(
        np.linalg.eigvalsh(sparse_matrix(small.operator()).toarray()).std()
    )
