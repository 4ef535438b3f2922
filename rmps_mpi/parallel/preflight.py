"""What can be known to be wrong with a point in a moment, before any long work."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..engines.engine import Engine
from ..engines.registry import GENERAL_ENGINE, SYMMETRIC_ENGINE, engine_for, kernel_name
from ..errors import InputError, UnreachableError
from ..exact.product_state import check_product_state
from ..exact.solvers import check_solver, is_quickly_solved
from ..filters.cooling import check_cooling
from ..filters.narrowing import check_width
from ..job.values import MIXED_SITES
from ..models.cells import CHAIN, SQUARE, TRIANGULAR
from ..models.measuring import PAIRING
from ..models.observables import ENTANGLEMENT
from ..models.sector import Sector
from ..models.symmetry import require_conserved
from ..planning.costs import evolving_bytes, memory_bytes, row_bytes
from ..planning.product_state import symmetric_obstacle
from ..planning.rungs import fixed_evolution
from ..planning.tensors import default_dtype
from ..planning.trials import is_warm_chain
from ..problem.building import operator_of
from ..problem.point import Point
from ..sampling.definite import obstacle
from ..sampling.plan import METTS, PAPER
from ..statistics.horizon import aliasing
from ..statistics.jackknife import MOST_BLOCKS
from ..statistics.model_warnings import model_notices
from ..statistics.summary import describe
from ..store.stored_point import parameters_of

_SMALL_BOND = 16  # stands for a bond dimension that is left to `auto`
_SHORT = 4  # sites
_MOST_SWEEPS = 1_000_000
_COPIES_OF_ROWS = 8  # that the jackknife holds at once


def inspect(point: Point, memory: float, solver: str | None = None) -> float | None:
    """Raise InputError if the point can't be run, or solved by `solver`, in a rank's `memory`.

    Returns the width of its window as resolved, if it has one.
    """
    kernel_name()  # refuses a wrong RMPS_KERNEL
    try:
        return _inspect(point, memory, solver)
    except (InputError, UnreachableError) as error:
        parameters = parameters_of([point], [point.ensemble.width])[0][0]
        raise InputError(f"{describe(parameters)}: {error}") from None


def notices(points: list[Point]) -> list[str]:
    """Warnings about what is allowed, but can hardly be meant."""
    found, evolve = [*aliasing(points[0])], points[0].evolve
    found += dict.fromkeys([*model_notices(points[0]), *model_notices(points[-1])])
    seeds = {point.model.disorder_seed for point in points}
    if len(seeds) > 1 and not any(point.has_disorder for point in points):
        found.append(
            f"no coupling is drawn at random, so all {len(seeds)} values of model.disorder_seed"
            " give the same model; draw one, as in h: {uniform: [-1, 1]}, or remove the sweep"
        )
    if evolve and evolve.correlations and not evolve.has_spectra:
        cause = "they need three or more evenly spaced evolve.times, from 0 on"
        if evolve.quench:
            cause = "the correlations are those of the prepared state, which is not stationary"
        found.append(f"there will be no spectra: {cause}")
    return [*found, *_quenches_meant_as_a_ramp(points), *_spins_meant_as_mixed(points)]


def _spins_meant_as_mixed(points: list[Point]) -> list[str]:
    """A sweep of the spin seldom has just two values, or runs downwards."""
    spins = [*dict.fromkeys(point.model.space.parameters.get("spin", 0) for point in points)]
    if len(spins) < 2 or (len(spins) > 2 and spins == sorted(spins)):
        return []
    return [f"model.spin is a sweep, so each point has one spin on all sites; {MIXED_SITES}"]


def _quenches_meant_as_a_ramp(points: list[Point]) -> list[str]:
    """A sweep of quenches that starts from the model itself is likely to be one."""
    quenches = [point.evolve.quench for point in points if point.evolve and not point.evolve.drive]
    if len(set(quenches)) < 3 or not quenches[0] == points[0].model == points[-1].model:
        return []
    return [
        f"evolve.quench is a sweep: these are {len(set(quenches))} sudden quenches, and the first"
        " changes nothing. For a ramp give [time, value] pairs, as in drive: {g: [[0, 2], [3, 0]]}"
    ]


def is_solved_in_seconds(points: list[Point]) -> bool:
    """Would `rmps exact` give what the job asks for, in seconds a point? Two stand for all."""

    def is_quick(point: Point) -> bool:
        if point.sampling.method == PAPER or point.measure.states or point.measure.functions:
            return False
        if point.ensemble.state or point.measure.snapshots:
            return False
        if point.representative is not point or point.observables().asks_for(ENTANGLEMENT):
            return False
        dynamics = point.dynamics() if point.evolve else None
        if is_quickly_solved(point.hamiltonian(), point.target(), point.observables(), dynamics):
            return True
        return not dynamics and is_warm_chain(point)

    return is_quick(points[0]) and is_quick(points[-1])


def _inspect(point: Point, memory: float, solver: str | None) -> float | None:
    sampling, ensemble, exact = point.sampling, point.ensemble, solver is not None
    operator = point.operator()
    if not operator.strings or operator.unit < 1e-30:
        raise InputError(
            "the Hamiltonian is zero or a constant (H = 0), so it has no energy window"
        )
    if sampling.dtype and np.dtype(sampling.dtype).kind == "f" and not operator.is_real:
        raise InputError(f"H is complex, so sampling.dtype can't be {sampling.dtype}; use auto")
    if exact and point.energy is None and ensemble.beta is None and not ensemble.state:
        raise InputError("give one of u, energy, beta and temperature under ensemble")
    if ensemble.state:
        point.product_state()  # each site must have its level
    _check_symmetry(point)
    point.check(is_sampled=not exact)
    hamiltonian = point.hamiltonian()
    observables = point.observables()  # the user's sums must be Hermitian too
    _check_measure(point)
    if sampling.tensors == SYMMETRIC_ENGINE.tensors and not exact and _obstacle(point):
        raise InputError(f"sampling.tensors can't be symmetric: {_obstacle(point)}; use auto")
    if point.evolve:
        _check_evolution(point, memory, exact)
    if ensemble.state:
        if solver:
            check_product_state(point, solver)
        return None
    if solver:
        check_solver(hamiltonian, observables, point.dynamics() if point.evolve else None, solver)

    chi = max(sampling.chi or _SMALL_BOND, sampling.initial_chi)
    channels = _check_mpos(point, memory) if _has_long_terms(point) else 5
    engines = _possible_engines(point, chi)
    needed = min(memory_bytes(point, engine, 1, channels) for engine in engines)
    if needed > memory:
        raise InputError(
            f"one rank needs about {needed / 1e9:.3g} GB of memory and {memory / 1e9:.3g} GB are"
            " there for each; lower sampling.chi or model.sites, or put fewer ranks on a node"
        )
    if sampling.method == PAPER:
        return ensemble.width
    if ensemble.beta is not None:
        if not exact:
            check_cooling(hamiltonian, ensemble.beta)
        return None
    width, (low, high) = point.target().width, hamiltonian.bounds
    if low < 0 < high and not exact:
        check_width(width, low, high)
    return width


def _possible_engines(point: Point, chi: int) -> list[Engine]:
    """Those that a run may take, in their leanest precision."""
    sampling, hamiltonian = point.sampling, point.hamiltonian()
    kinds = [engine_for(hamiltonian, sampling.chi, sampling.tensors)]
    if sampling.method == PAPER:
        kinds = [GENERAL_ENGINE]
    elif chi > _SMALL_BOND and _may_be_symmetric(point):
        kinds.append(SYMMETRIC_ENGINE)
    return [kind(hamiltonian, chi, default_dtype(point, kind.name)) for kind in kinds]


def _may_be_symmetric(point: Point) -> bool:
    sampling = point.sampling
    return not sampling.tensors and sampling.method in (None, METTS) and not _obstacle(point)


def _obstacle(point: Point) -> str:
    return symmetric_obstacle(point) if point.ensemble.state else obstacle(point)


def _check_evolution(point: Point, memory: float, exact: bool) -> None:
    assert point.evolve
    key = "drive" if point.evolve.drive else "quench"
    try:
        operators = [operator_of(model, point.order) for model in point.models()[1:]]
        if operators and not any(one.strings and one.unit > 1e-30 for one in operators):
            raise InputError("the new H is zero or a constant, so nothing would move")
    except InputError as error:
        raise InputError(f"evolve.{key}: {error}") from None
    dynamics = point.dynamics()
    channels = dynamics.hamiltonian().channels
    is_given = point.evolve.chi or point.sampling.chi
    leanest = SYMMETRIC_ENGINE.name if is_given and _may_be_symmetric(point) else ""
    evolution = fixed_evolution(point, _SMALL_BOND, "complex64", leanest)
    if replace(evolution, engine=GENERAL_ENGINE.name).step_count(dynamics) > _MOST_SWEEPS:
        raise InputError(
            f"t = {dynamics.times[-1]:g} is more than {_MOST_SWEEPS:,} steps away; evolve.times"
            " are in the inverse units of H's couplings"
        )
    evolving = evolving_bytes(point, evolution.engine_for(dynamics), 2, channels)
    averaging = 0 if exact else _COPIES_OF_ROWS * row_bytes(point) * min(point.rows, MOST_BLOCKS)
    for needed, cure in ((evolving, "evolve.chi"), (averaging, "the count of evolve.times")):
        if needed > memory:
            raise InputError(f"one rank needs about {needed / 1e9:.3g} GB of memory; lower {cure}")


def _check_measure(point: Point) -> None:
    """The lattice must have what the observables need, and each local operator some result."""
    lattice, observables = point.model.lattice, point.observables()
    # Released jobs get the sign (-1)^(x + y) on these, whatever their bonds.
    has_own_signs = lattice.cell in (CHAIN, SQUARE, TRIANGULAR) and not lattice.shift
    is_signed = has_own_signs and not lattice.coordinates
    if observables.asks_for("staggered") and not is_signed and lattice.sublattices is None:
        raise InputError(
            "staggered needs two sublattices, and the bonds of this lattice leave none; use"
            " structure_factor, or measure.momenta"
        )
    if observables.momenta and not lattice.has_positions:
        raise InputError("measure.momenta needs distances; give the graph's sites model.positions")
    if any(len(q) == 1 for q in observables.momenta) and lattice.positions[:, 1:].any():
        raise InputError("measure.momenta needs x and y of each on this lattice, as in [[3.14, 0]]")
    if observables.asks_for(PAIRING) and not any(observables.singlets.copies):
        raise InputError("pairing needs bonds that join two sites with electrons")
    for name, local in observables.local.items():
        is_used = name in (
            *observables.correlated,
            *(point.evolve.correlations if point.evolve else ()),
        )
        if not (local.has_profile or is_used):
            raise InputError(
                f"measure.local.{name} is not Hermitian, so it has no profile: list it under"
                " measure.correlate for its pairs or under evolve.correlations, or give its terms"
                " plus_hc: true"
            )


def _check_symmetry(point: Point) -> None:
    """H must conserve each fixed charge, and each whose response is wanted in a window."""
    space, totals, operator = point.space, point.ensemble.totals, point.operator()

    require = partial(require_conserved, operator, point.products)
    for charge, _ in totals:
        require(charge, f"ensemble.{charge}")
    for one in space.components:
        if one.response in point.measure.observables and point.ensemble.beta is None:
            cure = "; use ensemble.beta or temperature"
            require(one.charge, f"a {one.response} in a window", cure)
    for key, total in totals:
        if not Sector(((key, total),), space).exists:
            charges = space.charges(key)
            low, high = sum(map(min, charges)), sum(map(max, charges))
            step = np.concatenate([np.diff(np.unique(own)) for own in charges]).min()
            raise InputError(
                f"no state has {describe({key: total})}: on these sites it goes from {low:g} to"
                f" {high:g} in steps of {step:g}"
            )
    if totals and not Sector(totals, space).exists:
        raise InputError(
            f"no state has {describe(dict(totals))}: particles/2 ± total_sz must be whole numbers"
            " that the sites can hold"
        )


def _has_long_terms(point: Point) -> bool:
    """Only these can make an MPO too wide, and building every point's would take a while."""
    operators = (point.operator(), *point.observables().sums.values())
    return any(s[-1][0] - s[0][0] > _SHORT for one in operators for s in one.strings)


def _check_mpos(point: Point, memory: float) -> int:
    """Raise InputError if an MPO that the point needs is too large. Returns the bond of H's."""
    for operator in point.observables().sums.values():
        operator.as_mpo(copies=2)
    channels, entries = point.channels(), sum(levels**2 for levels in point.space.dimensions)
    squared = point.sampling.method == PAPER or (
        point.ensemble.beta is None
        and (point.sampling.dtype or "").startswith("float")
        and point.sampling.tensors != SYMMETRIC_ENGINE.tensors
    )
    if squared and 2 * entries * channels**4 > memory / 8:
        raise InputError(
            f"method paper and real dtypes need the MPO of H², and H's own has a bond dimension"
            f" of {channels}; leave sampling.method and sampling.dtype at auto"
        )
    return channels
