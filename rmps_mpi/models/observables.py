"""The built-in observables. Each is one declaration and one function; see docs/contributing.md.

An observable that is linear in the density matrix gets a `Measurement`, and every engine and exact
solver can then supply it. One that is derived from the ensemble's means gets `Means`.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .cells import SQUARE, in_space
from .components import COMPONENTS, DOUBLE, FULL, ONE_BODY, Component, X, Y
from .lattice import BONDS
from .measuring import (
    ENTANGLEMENT,
    PAIRING,
    Means,
    Measurement,
    Observables,
    derived,
    hermitian_parts,
    linear,
    observable_keys,
)
from .sites import IS_FULL, PAIRS_ON_SITE
from .space import Space

# Other layers take these from here, so that the declarations below have been made.
__all__ = ["ENTANGLEMENT", "Observables", "observable_keys"]

SITE, DISTANCE = ("site",), ("distance",)
SITE_PAIR = ("site", "other_site_index")
MOMENTUM = ("momentum", "leg_momentum_index")
GIVEN_MOMENTUM = ("momenta.index",)
BOND_PAIR = ("pairing.bond", "pairing.other_bond")

# The keys of measure.observables that ask for each transverse component.
_TRANSVERSE_KEYS = {X: ("xx", "mx"), Y: ("yy",)}
# For the sites' main charge, and for the spin of sites whose main charge is the particle number.
_RESPONSE_COLUMNS = ("response.slope", "response.weight", "spin.slope", "spin.weight")


def response_columns(space: Space, component: Component) -> tuple[str, ...]:
    """The names of the two linear values that give the response of a charge Q to a term -BQ.

    With w a state's squared norm, they are d(w <Q>)/dB / w and dw/dB / w.
    """
    return _RESPONSE_COLUMNS[:2] if component == space.main else _RESPONSE_COLUMNS[2:]


def probing_field(beta: float, deviation: float, scale: float) -> float:
    """A field B so weak that a charge with this standard deviation responds to it linearly.

    `scale` is the energy of one site. B is a power of 2, so that Hamiltonians can be reused.
    """
    strongest = 0.05 / max(abs(beta) * max(deviation, 0.5), 1 / scale)
    return float(2.0 ** np.floor(np.log2(strongest)))


def total_variance(means: Means, component: Component) -> Array:
    """Var(Σ O_i) = N S(q = 0) - <Σ O_i>², for a component O."""
    profile = means[component.profile]
    uniform = _structure_factor(means, component).reshape(*profile.shape[:-1], -1)[..., 0]
    return np.asarray(means.lattice.sites * uniform - profile.sum(axis=-1) ** 2)


def _declare_component(one: Component) -> None:
    """The profile of O, its mean, and its correlations."""
    keys, operator = _TRANSVERSE_KEYS.get(one, ()), one.operator

    def is_measured(job: Observables) -> bool:
        return not keys or job.asks_for(*keys)

    @linear(one.profile, SITE, needs=operator, keys=keys)
    def profile(state: Measurement) -> Array:
        """<O_i> for each site."""
        return state.correlations(operator)[0]

    @linear(one.correlation, DISTANCE, needs=operator, keys=keys)
    def correlation(state: Measurement) -> Array:
        """The mean of <O_i O_j> over the pairs that lie so far apart along a leg."""
        return state.geometry.by_distance(state.correlations(operator)[1])

    if one.mean:

        @linear(one.mean, needs=operator, keys=keys, order=1)
        def mean(state: Measurement) -> Array:
            """Σ <O_i> / N."""
            return np.asarray(profile(state).mean(axis=-1))

    @linear(one.pairs, SITE_PAIR, needs=operator, keys=("pairs",), when=is_measured)
    def pairs(state: Measurement) -> Array:
        """<O_i O_j> for every pair of sites."""
        return state.pairs(operator)

    @derived(one.connected, DISTANCE, needs=operator, keys=("connected",), when=is_measured)
    def connected(means: Means) -> Array:
        """The correlation, less the same mean of <O_i><O_j>."""
        unconnected = means.geometry.products_by_distance(means[one.profile])
        return np.asarray(means[one.correlation] - unconnected)


def _declare_charge(one: Component) -> None:
    """The structure factor of O, and the variance and the response of its total."""
    name, operator = one.structure_factor, one.operator
    needed_by = (name, one.variance, one.response)

    def is_strip(job: Observables) -> bool:
        return job.geometry.period > 1

    # On a chain it follows from the correlation. On a strip that covers only the legs.
    @linear(name, MOMENTUM, needs=operator, keys=needed_by, when=is_strip, extensive=True)
    def measured_structure_factor(state: Measurement) -> Array:
        """S(q) = Σ exp(iq·(r_i - r_j)) <O_i O_j> / N."""
        return state.geometry.structure_factor(state.correlations(operator)[1])

    def has_momenta(job: Observables) -> bool:
        return bool(job.momenta)

    @linear(f"{name}_at", GIVEN_MOMENTUM, needs=operator, keys=(), when=has_momenta, extensive=True)
    def structure_factor_at(state: Measurement) -> Array:
        """The same at the momenta that the job lists."""
        momenta = in_space(state.observables.momenta)
        return state.geometry.structure_factor_at(state.correlations(operator)[1], momenta)

    @derived(name, MOMENTUM, needs=operator, extensive=True, uses=(name,))
    def structure_factor(means: Means) -> Array:
        """The same, on any lattice."""
        return _structure_factor(means, one)

    @derived(one.variance, needs=operator, extensive=True, uses=(name,))
    def variance(means: Means) -> Array:
        """Var(Σ O_i)."""
        return total_variance(means, one)

    @derived(one.response, needs=operator, unit="response", uses=(name, *_RESPONSE_COLUMNS))
    def response(means: Means) -> Array:
        """d<Q>/dB / N under a term -BQ. Where H conserves the charge Q it is β Var Q / N."""
        sites = means.lattice.sites
        if one.response in means:  # an exact solver has found it directly
            return means[one.response]
        slope, weight = response_columns(means.observables.space, one)
        if slope in means:
            charge = means[one.profile].sum(axis=-1) * one.unit
            return np.asarray((means[slope] - means[weight] * charge) / sites)
        return np.asarray(means.beta * total_variance(means, one) * one.unit**2 / sites)


def _declare_occupancy(name: str, operator: str) -> None:
    """A diagonal operator on each site, and its mean."""

    @linear(f"{name}_profile", SITE, needs=operator, keys=())
    def profile(state: Measurement) -> Array:
        return state.profile(operator)

    @linear(name, needs=operator, keys=())
    def mean(state: Measurement) -> Array:
        return np.asarray(state.profile(operator).mean(axis=-1))


for _component in COMPONENTS:
    _declare_component(_component)
    if _component.charge:
        _declare_charge(_component)
_declare_occupancy(DOUBLE, PAIRS_ON_SITE)
_declare_occupancy(FULL, IS_FULL)


@linear(ONE_BODY[0], SITE_PAIR, needs="n", keys=("one_body",))
def one_body_real(state: Measurement) -> Array:
    """Re <a†_i a_j>, summed over the species."""
    return hermitian_parts(state.one_body)[0]


@linear(ONE_BODY[1], SITE_PAIR, needs="n", keys=("one_body",))
def one_body_imag(state: Measurement) -> Array:
    """Im <a†_i a_j>, summed over the species."""
    return hermitian_parts(state.one_body)[1]


@linear("momentum_distribution", ("full_momentum_index", "leg_momentum_index"), needs="n")
def occupied_momenta(state: Measurement) -> Array:
    """n(k) = Σ exp(ik·(r_i - r_j)) <a†_i a_j> / N."""
    return state.geometry.momentum_distribution(state.one_body)


@linear(PAIRING, BOND_PAIR, needs="c_up", of_copies=True)
def pairing(state: Measurement) -> Array:
    """Re <Δ†_b Δ_b'> of the singlets on all bonds."""
    return hermitian_parts(state.pairs_of(state.observables.singlets))[0]


@linear(f"{PAIRING}_imag", BOND_PAIR, needs="c_up", keys=(PAIRING,), of_copies=True)
def pairing_imag(state: Measurement) -> Array:
    """Im <Δ†_b Δ_b'>, which is zero unless H is complex."""
    return hermitian_parts(state.pairs_of(state.observables.singlets))[1]


def _is_square(job: Observables) -> bool:
    return job.lattice.cell == SQUARE


@linear(f"{PAIRING}_d_wave", needs="c_up", keys=(PAIRING,), when=_is_square, extensive=True)
def d_wave_pairing(state: Measurement) -> Array:
    """Σ ±<Δ†_b Δ_b'> / N, which counts a leg with a rung as negative."""
    signs = np.array([1 if own[0].label == "legs" else -1 for own in state.lattice.bonds(BONDS)])
    pairs = state.pairs_of(state.observables.singlets)
    return np.asarray(pairs @ signs @ signs / state.lattice.sites)


@derived("staggered", order=1)
def staggered(means: Means) -> Array:
    """Σ ±<σᶻ_i> / N, with the sign of the sublattice. Sites without spin give their density."""
    profile = means[means.observables.space.components[-1].profile]
    return np.asarray(profile @ means.lattice.stagger / means.lattice.sites)


def _structure_factor(means: Means, component: Component) -> Array:
    if means.geometry.period > 1:
        return means[component.structure_factor]
    return means.geometry.structure_factor_of_chain(means[component.correlation])
