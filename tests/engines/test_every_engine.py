"""What every engine promises, tested through the interface alone against dense matrices."""

from dataclasses import dataclass
from functools import cache, cached_property, reduce

import numpy as np
import pytest
import scipy.linalg
from harness.dense import paulis

from rmps_mpi.engines import portable
from rmps_mpi.engines.engine import Excite, Exponential, Gaussian, Polynomial
from rmps_mpi.engines.registry import ENGINES
from rmps_mpi.engines.vector.basis import basis_of
from rmps_mpi.engines.vector.conversion import tensors_of
from rmps_mpi.models.charges import conserved_charges
from rmps_mpi.models.hamiltonian import Hamiltonian
from rmps_mpi.models.lattice import Lattice
from rmps_mpi.models.local import LocalOperator, on_each_site
from rmps_mpi.models.observables import Observables
from rmps_mpi.models.operators import Product, sum_of_products
from rmps_mpi.models.sector import Sector
from rmps_mpi.models.sites import Boson, Spin, Spinful
from rmps_mpi.models.space import Space
from rmps_mpi.problem.splitmix import Streams
from rmps_mpi.progress import INTERRUPT, Progress
from rmps_mpi.sampling.collapse import random_bases
from rmps_mpi.tensors.mps import MPS

CENTRE, COUNT = 0.4, 3


def matrices_of(site):
    """Written out here, so that the reference shares nothing with the package."""
    if isinstance(site, Spin):
        return dict(paulis((site.dimension - 1) / 2))
    if isinstance(site, Boson):
        b = np.diag(np.sqrt(np.arange(1, site.dimension)), 1)
        return {"b": b, "bdag": b.T, "n": b.T @ b}
    up, down = np.zeros((2, 4, 4))  # the levels are empty, up, down and c†_up c†_down |empty>
    up[0, 1] = up[2, 3] = down[0, 2] = 1
    down[1, 3] = -1
    plus = up.T @ down
    named = {"c_up": up, "cdag_up": up.T, "c_down": down, "cdag_down": down.T}
    named |= {"x": plus + plus.T, "y": 1j * (plus.T - plus), "z": up.T @ up - down.T @ down}
    return named | {"n": up.T @ up + down.T @ down, "parity": np.diag([1, -1, -1, 1])}


@dataclass(frozen=True, eq=False)
class System:
    space: Space
    terms: list  # (coefficient, operators, sites)
    totals: tuple = ()

    def local(self, name, place):
        factors = []
        for other, site in enumerate(self.space):
            named, unit = matrices_of(site), np.eye(site.dimension)
            if other == place:
                factors.append(named.get(name, 0 * unit))
            else:
                in_string = other < place and name.startswith("c")
                factors.append(named.get("parity", unit) if in_string else unit)
        return reduce(np.kron, factors)

    def on_each_site(self, name):
        return np.array([self.local(name, place) for place in range(len(self.space))])

    @cached_property
    def x(self):
        total = -CENTRE * np.eye(self.space.size)
        for coefficient, names, places in self.terms:
            total = total + coefficient * reduce(np.matmul, map(self.local, names.split(), places))
        return total

    @cached_property
    def inside(self):
        inside = np.ones(self.space.size, bool)
        for key, total in self.totals:
            name, unit = {"total_sz": ("z", 0.5), "particles": ("n", 1)}[key]
            inside &= np.isclose(self.on_each_site(name).sum(axis=0).diagonal() * unit, total)
        return inside

    @cached_property
    def hamiltonian(self):
        products = [Product(value, tuple(names.split()), at) for value, names, at in self.terms]
        sector = Sector(self.totals, self.space) if self.totals else None
        return Hamiltonian(sum_of_products(products, self.space), CENTRE, sector)


def exchange(pairs):
    rng = np.random.default_rng(1)
    strengths = rng.uniform(0.1, 0.4, len(pairs))
    return [(j, f"{a} {a}", pair) for j, pair in zip(strengths, pairs) for a in "xyz"]


def hopping(species, pairs, t=-1 + 0j):
    terms = []
    for name in species:
        names = f"{name[0]}dag{name[1:]} {name}"
        terms += [(t, names, (i, j)) for i, j in pairs]
        terms += [(t.conjugate(), names, (j, i)) for i, j in pairs]
    return terms


def ring(sites):
    return [(i, (i + 1) % sites) for i in range(sites)]


ELECTRONS = ("c_up", "c_down")
KONDO = hopping(ELECTRONS, [(0, 2), (2, 4)]) + exchange([(0, 1), (2, 3), (1, 3)])
SYSTEMS = {
    "complex spins": System(
        Space((Spin(2),), 6), [*exchange(ring(6)), (0.3, "x y", (0, 3)), (0.5, "x", (2,))]
    ),
    "spins 1 in a sector": System(Space((Spin(3),), 4), exchange(ring(4)), (("total_sz", 1),)),
    "Hubbard in a sector": System(
        Space((Spinful(4),), 4),
        hopping(ELECTRONS, ring(4), np.exp(0.3j)) + [(1.5, "n n", (i, i)) for i in range(4)],
        (("total_sz", 0.5), ("particles", 3)),
    ),
    "bosons": System(Space((Boson(3),), 4), [*hopping("b", ring(4)), (0.7, "n n", (1, 1))]),
    "ferrimagnet": System(Space((Spin(3), Spin(2)), 5), [*exchange(ring(5)), (0.3, "x", (1,))]),
    "ferrimagnet in a sector": System(
        Space((Spin(2), Spin(3)), 5), exchange(ring(5)), (("total_sz", 0.5),)
    ),
    "Kondo in a sector": System(Space((Spinful(4), Spin(2)), 5), KONDO, (("particles", 2),)),
}


@pytest.fixture(params=SYSTEMS)
def system(request):
    return SYSTEMS[request.param]


@pytest.fixture(params=ENGINES)
def engine(request, system):
    kind = ENGINES[request.param]
    if kind.keeps_charges and not conserved_charges(system.hamiltonian.operator):
        pytest.skip("H has no charges")
    return kind(system.hamiltonian, kind.full_bond(system.hamiltonian), "complex128")


def streams():
    return Streams.derive(7, "engines", range(COUNT))


@cache
def initial_states(system, definite):
    """Random MPS. If `definite`, only their part in one sector of all the conserved charges."""
    states = portable.random_states(system.space, streams(), 2, "complex128")
    keys = conserved_charges(system.hamiltonian.operator) if definite else ()
    if not keys:
        return states
    inside = system.inside
    for key in keys:
        totals = (
            system.on_each_site({"total_sz": "z", "particles": "n"}[key]).sum(axis=0).diagonal()
        )
        inside = inside & np.isclose(totals, np.sort(totals[inside])[inside.sum() // 2])
    vectors = vectors_in(states) * inside
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    charges = [np.zeros((levels, 0)) for levels in system.space.dimensions]
    return MPS(tensors_of(vectors.T, basis_of(system.space, ()), charges), np.zeros(COUNT))


def vectors_in(saved):
    """With their norms: axes (state, basis state)."""
    vectors = []
    for state in portable.for_users(saved, saved.log_norm, ""):
        vector = np.ones((1, 1))
        for tensor in state.tensors:
            vector = (vector @ tensor.reshape(len(tensor), -1)).reshape(-1, tensor.shape[2])
        vectors.append(vector[:, 0] * np.exp(state.log_weight))
    return np.array(vectors)


@pytest.fixture
def states(engine, system):
    return engine.prepare(initial_states(system, engine.keeps_charges))


@pytest.fixture
def vectors(engine, system):
    """The part of the initial states that counts."""
    return vectors_in(initial_states(system, engine.keeps_charges)) * system.inside


def after(engine, states, steps):
    workspace = []
    for step in steps:
        states, workspace = engine.apply(step, states, workspace)
    return states


def in_short_steps(engine, *taus):
    """Where a step has an error of second order, eight short ones leave 1/64 of it."""
    count = 1 if engine.is_exact_at_full_bond else 8
    return [Exponential(tau / count) for tau in taus for _ in range(count)]


def assert_holds(engine, states, vectors, tolerance=1e-9):
    misses = np.linalg.norm(vectors_in(engine.save(states)) - vectors, axis=1)
    assert np.all(misses <= tolerance * np.linalg.norm(vectors, axis=1))


def means(vectors, matrices):
    weights = np.sum(np.abs(vectors) ** 2, axis=1, keepdims=True)
    units = vectors / np.sqrt(weights)
    return np.einsum("ns,...st,nt->n...", units.conj(), matrices, units)


def test_prepared_states_are_the_initial_ones_within_the_sector(engine, states, vectors):
    assert_holds(engine, states, vectors)


@pytest.mark.parametrize("other", ENGINES)
@pytest.mark.parametrize("projected", [True, False])
def test_any_engine_loads_what_another_has_saved(engine, states, vectors, other, projected):
    if ENGINES[other].keeps_charges and not engine.keeps_charges:
        pytest.skip("these states have no definite charges")
    loader = ENGINES[other](engine.hamiltonian, engine.hamiltonian.space.full_bond, engine.dtype)
    assert_holds(loader, loader.load(engine.save(states, projected)), vectors)


@pytest.mark.parametrize("tau", [0.1, -0.1, 0.1j])
def test_exponential_steps(engine, system, states, vectors, tau):
    # In real time the bonds must be open already, as they are after any filter.
    steps = in_short_steps(engine, 0.05, tau, tau)
    expected = vectors @ scipy.linalg.expm(-(0.05 + 2 * tau) * system.x).T
    assert_holds(engine, after(engine, states, steps), expected, 20 * engine.round_off)


def test_polynomial_steps(engine, system, states, vectors):
    x, unit = system.x, np.eye(len(system.x))
    step = Polynomial([np.array([1, -0.1]), np.array([2, 0.1, -0.02]), np.array([1, 0.0])])
    expected = vectors @ ((unit - 0.1 * x) @ (2 * unit + 0.1 * x - 0.02 * x @ x)).T
    assert_holds(engine, after(engine, states, [step]), expected)


@pytest.mark.parametrize("engine", [n for n, one in ENGINES.items() if one.is_exact], indirect=True)
def test_an_exact_engine_takes_a_window_in_one_step(engine, system, states, vectors):
    expected = vectors @ scipy.linalg.expm(-system.x @ system.x / (4 * 0.8**2)).T
    assert_holds(engine, after(engine, states, [Gaussian(0.8)]), expected)


def on_one_site(system, name, site):
    return Excite(LocalOperator(system.space, [[Product(1, (name,), (site,))]]))


def test_a_one_site_step(engine, system, states, vectors):
    name = system.space.main.operator
    expected = vectors @ system.local(name, 2).T
    assert_holds(engine, after(engine, states, [on_one_site(system, name, 2)]), expected)


def test_a_step_leaves_its_input_as_it_was(engine, states):
    """A snapshot may be saving it."""
    states, workspace = engine.apply(Exponential(0.05), states, [])
    before, kept = vectors_in(engine.save(states)), [part.copy() for part in workspace]
    engine.apply(Exponential(0.05), states, workspace)
    assert np.array_equal(vectors_in(engine.save(states)), before)
    assert all(map(np.array_equal, workspace, kept))


def test_expectation_values_and_weights(engine, system, states, vectors):
    sites, main = len(system.space), system.space.main
    observables = Observables(Lattice(sites), system.space, ("pairs", "xx", "one_body"))
    found = engine.expect(states, observables, lambda: engine.moments(states))

    mean, square = means(vectors, np.array([system.x, system.x @ system.x])).real.T
    expected = {"energy": mean + CENTRE, "energy_variance": square - mean**2}
    for one in observables.components:
        local = system.on_each_site(one.operator)
        expected[one.profile] = means(vectors, local)
        expected[one.pairs] = np.stack([means(vectors, own @ local) for own in local], axis=1)
    if system.space.annihilators:
        lowering = [system.on_each_site(name) for name in system.space.annihilators]
        hops = sum(a.swapaxes(1, 2)[:, None] @ a for a in lowering)
        one_body = means(vectors, hops)
        expected |= {"one_body_real": one_body.real, "one_body_imag": one_body.imag}
    assert main.profile in expected
    for name, value in expected.items():
        assert found.values[name] == pytest.approx(value, abs=1e-8), name
    assert np.exp(found.log_weight) == pytest.approx(np.sum(np.abs(vectors) ** 2, axis=1))


def test_moments_of_states_in_the_sector(engine, system, states, vectors):
    states = engine.load(engine.save(after(engine, states, in_short_steps(engine, 0.05))))
    cooled = vectors @ scipy.linalg.expm(-0.05 * system.x).T
    mean, square = means(cooled, np.array([system.x, system.x @ system.x])).real.T
    for by_response in (False, True):
        found = engine.moments(states, by_response)
        assert found == pytest.approx(np.array([mean, square - mean**2]), abs=1e-3)


def test_matrix_elements_between_two_groups(engine, system, states, vectors):
    name = system.space.main.operator
    kets = engine.load(engine.save(states))
    bras = after(engine, kets, [on_one_site(system, name, 0)])
    each = on_each_site(system.space, name)
    found = engine.between(bras, kets, each) * np.exp(bras.log_norm + kets.log_norm)[:, None]
    images = vectors @ system.local(name, 0).T
    expected = np.einsum("ns,ist,nt->ni", images.conj(), system.on_each_site(name), vectors)
    assert found == pytest.approx(expected, abs=1e-9)


def test_a_collapse_follows_borns_rule(engine, system, states, vectors):
    """Each outcome is the one in whose interval of the cumulative probability the number lies."""
    numbers = streams()
    bases = np.stack([random_bases(numbers, system.space, engine.dtype) for _ in range(2)], axis=1)
    uniforms = numbers.uniform(2, len(system.space))
    found = engine.collapse(engine.load(engine.save(states)), bases, uniforms)
    for member, draw in np.ndindex(uniforms.shape[:2]):
        rest = vectors[member]
        for site, levels in enumerate(system.space.dimensions):
            basis = bases[member, draw, site, :levels, :levels]
            branches = basis.conj() @ rest.reshape(levels, -1)
            cumulative = np.cumsum(np.sum(np.abs(branches) ** 2, axis=1))
            outcome = np.searchsorted(cumulative, uniforms[member, draw, site] * cumulative[-1])
            assert found[member, draw, site] == outcome
            rest = branches[outcome]


@pytest.mark.parametrize("sign", [1, -1])
def test_extreme_energies_are_approached_from_the_inside(engine, system, sign):
    start = portable.first_states(initial_states(system, engine.keeps_charges), 1)
    found = engine.extreme_energy(sign, lambda: engine.prepare(start), Progress())
    # An engine that projects late sees all sectors, until a helper field holds it on one.
    inside = system.inside | bool(engine.unprojected_sector)
    if engine.keeps_charges:
        inside = np.abs(vectors_in(start)[0]) > 1e-12
    levels = np.linalg.eigvalsh(system.x[inside][:, inside])
    edge = levels[0 if sign > 0 else -1]
    assert -1e-9 < sign * (found - edge) < 1e-4 * np.ptp(levels)


@pytest.mark.parametrize("system", ["complex spins", "ferrimagnet", "bosons"], indirect=True)
@pytest.mark.parametrize("chi", [2, 3])
def test_the_discarded_weight_is_what_a_short_step_loses(engine, system, chi):
    engine = type(engine)(system.hamiltonian, chi, engine.dtype)
    states = engine.prepare(initial_states(system, engine.keeps_charges))
    states = after(engine, states, [Exponential(0.1)] * 3)
    tau = 1e-3
    exact = vectors_in(engine.save(states)) @ scipy.linalg.expm(-tau * system.x).T
    found = vectors_in(engine.save(after(engine, states, [Exponential(tau)])))
    lost = np.sum(np.abs(found - exact) ** 2, axis=1) / np.sum(np.abs(exact) ** 2, axis=1)
    assert engine.is_exact or lost.min() > 1e-9
    assert engine.discarded_weight(states, tau) == pytest.approx(lost, rel=0.05, abs=1e-16)


def test_more_work_costs_more(engine):
    step = Exponential(0.1)
    assert 0 < engine.cost([step]) < engine.cost([step] * 5)
    assert 0 < engine.memory(1) < engine.memory(4)
    assert engine.measuring_cost() > 0
    assert engine.group_size() >= 1


def test_a_step_can_be_stopped(engine, states):
    def stop():
        raise TimeoutError

    token = INTERRUPT.set(stop)
    try:
        with pytest.raises(TimeoutError):
            engine.apply(Exponential(0.1), states, [])
    finally:
        INTERRUPT.reset(token)
