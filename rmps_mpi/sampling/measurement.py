"""From filtered states to the values of a realization."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..errors import RunError, with_place
from ..models.components import components_in, is_matrix
from ..models.hamiltonian import Hamiltonian
from ..models.observables import Observables, Values, entanglement_entropy
from ..models.sector import Sector
from ..models.sites import KINDS, Totals
from ..tensors import Array
from ..tensors.mps import MPS, from_tensors, right_canonical
from .state import State

Functions = Mapping[str, Callable[[State], ArrayLike]]

# No name of a user's has a dot, so these can clash with none.
COLDER = "colder."  # before a column's name: its value after the plan's nudge
LOG_TRACE = "chain.log_trace"  # the mean of its exponential is Z / Tr 1
CHAIN_WEIGHT = "chain.log_weight"  # by which it visits a seed, where that is not the seed's own
OFFSETS = (
    "sector.offsets"  # the mean and mean square of the charges less the sector's, before projecting
)
START = "start."  # its value in the chain's first whole round, which should be forgotten
DRIFT = "drift."  # its value in the first measured round, less its mean over the later half


def drifting(results: Values) -> tuple[str, str, str]:
    """Those in the column `drift`, such as the energy, m_z and φ; the last at distance 1."""
    main = components_in(results)[0]
    return "energy", main.mean, main.correlation


def measure(
    state: MPS,
    observables: Observables,
    functions: Functions,
    weighted: bool,
    projecting: Hamiltonian | None = None,
) -> Values:
    """Everything but the energy and its variance; and those too, if it projects on a sector."""
    tensors = right_canonical(state)
    if projecting and projecting.sector:
        values = _projected(tensors, observables, projecting)
        if functions or "entanglement" in observables.chosen:
            tensors = right_canonical(projecting.sector.project(state))
    else:
        values = {name: value.real for name, value in observables.between(tensors, tensors).items()}
    values["log_weight"] = values.get("log_weight", 0) + 2 * state.log_norm
    if "entanglement" in observables.chosen:
        values["entanglement"] = entanglement_entropy(tensors)
    for name, function in functions.items():
        states = (
            State(
                [tensor[member, 0].copy() for tensor in tensors],
                float(weight),
                observables.site.kind,
            )
            for member, weight in enumerate(values["log_weight"] * weighted)
        )
        returned = [_call(name, function, one) for one in states]
        _same_shapes(name, [array.shape for array in returned])
        values[name] = np.array(returned)
    return values


def _projected(tensors: list[Array], observables: Observables, hamiltonian: Hamiltonian) -> Values:
    """Those of P|state>, normalized, with the share that P keeps as the weight."""

    def elements(bra: list[Array], ket: list[Array]) -> Values:
        return observables.between(bra, ket) | {"": hamiltonian.moments_between(bra, ket)}

    assert hamiltonian.sector
    spread = hamiltonian.sector.spread(tensors)
    sums = hamiltonian.sector.between(elements, tensors, tensors, spread)
    values = {name: (value.T / spread.share).T for name, value in sums.items()}
    norm, x, square = values.pop("").T
    return values | {
        "energy": x / norm + hamiltonian.centre,
        "energy_variance": square / norm - (x / norm) ** 2,
        "log_weight": np.log(spread.share),
        OFFSETS: spread.moments,
    }


def projected_state(state: State, totals: Totals) -> State:
    sector = Sector(totals, len(state.tensors), KINDS[state.site](state.tensors[0].shape[1]))
    found = sector.project(from_tensors([tensor[None, None] for tensor in state.tensors]))
    return State([tensor[0, 0] for tensor in right_canonical(found)], state.log_weight, state.site)


def chain_weights(values: Values) -> Array:
    """The logarithms of those that a chain's states still need."""
    return np.asarray(values["log_weight"] - values.get(CHAIN_WEIGHT, values["log_weight"]))


def results_only(values: Values) -> Values:
    """Without what only steers or weights the chains."""
    steering = (CHAIN_WEIGHT, OFFSETS, COLDER + OFFSETS)
    return {name: rows for name, rows in values.items() if name not in steering}


def split_colder(columns: Values) -> tuple[Values, Values]:
    """The columns of the states themselves, and those after the nudge under the same names."""
    plain = {name: rows for name, rows in columns.items() if not name.startswith(COLDER)}
    colder = {
        name.removeprefix(COLDER): rows for name, rows in columns.items() if name not in plain
    }
    return plain, colder


def tested(prefix: str, values: Values) -> Values:
    """The columns that are tested for memory and drift. Single pairs are too many."""
    return {
        prefix + name: rows
        for name, rows in values.items()
        if not (name == "log_weight" or "." in name or is_matrix(name))
    }


def chain_means(rounds: list[Values], may_drift: Callable[[str], bool]) -> Values:
    """One realization from the rounds of each chain, and how its first rounds differ."""
    series, colder = split_colder({name: np.array([r[name] for r in rounds]) for name in rounds[0]})
    log_weights = chain_weights(series)
    means = _weighted_means(series := results_only(series), log_weights)
    later = {name: rows[len(rounds) // 2 :].mean(axis=0) for name, rows in series.items()}
    energy, mean, pairs = (series[name].mean(axis=0) - later[name] for name in drifting(series))
    means["drift"] = np.stack([energy, mean, pairs[:, 1]], axis=-1)
    if len(rounds) > 1:
        means |= tested(DRIFT, {n: series[n][0] - later[n] for n in filter(may_drift, series)})
    if colder:
        colder = _weighted_means(results_only(colder), log_weights + colder["log_weight"])
        colder["log_weight"] -= means["log_weight"]
    return means | {COLDER + name: value for name, value in colder.items()}


def _weighted_means(series: Values, log_weights: Array) -> Values:
    largest = log_weights.max(axis=0)
    weights = np.exp(log_weights - largest)
    shares = weights / weights.sum(axis=0)
    means = {name: np.einsum("rb,rb...->b...", shares, rows) for name, rows in series.items()}
    means["energy_variance"] += np.sum(shares * (series["energy"] - means["energy"]) ** 2, axis=0)
    return means | {"log_weight": largest + np.log(weights.mean(axis=0))}


def check_lengths(
    functions: Iterable[str], rounds: list[Values], extras: Values | None = None
) -> None:
    """Raises RunError unless each function gave values of one shape throughout."""
    for name in functions:
        found = [values[name] for values in rounds] + [
            (extras or {}).get(START + name, rounds[0][name])
        ]
        _same_shapes(name, [rows.shape[1:] for rows in found])


def changed_length(name: str, one: Iterable[int], other: Iterable[int]) -> RunError:
    first, second = (next((f"{n} values" for n in shape), "a number") for shape in (one, other))
    return RunError(
        f"the function {name} returned {first} and then {second}; it must always return as many."
        " What was saved before is intact"
    )


def _same_shapes(name: str, shapes: list[tuple[int, ...]]) -> None:
    for shape in shapes:
        if shape != shapes[0]:
            raise changed_length(name, shapes[0], shape)


def _call(name: str, function: Callable[[State], ArrayLike], state: State) -> Array:
    """Its result as a copy, since it may fill the same array again."""
    try:
        returned = function(state)
    except BaseException as error:  # also sys.exit, which would leave the other ranks waiting
        raise RunError(f"the function {name} raised {with_place(error)}") from error
    try:
        array = np.array(returned)
    except ValueError:  # ragged
        array = np.array(None)
    if array.dtype.kind not in "biufc" or array.ndim > 1 or not array.size:
        raise RunError(
            f"the function {name} must return a real number or a 1-d array of them, not"
            f" {repr(returned)[:40]}"
        )
    if not np.isfinite(array).all():
        raise RunError(f"what the function {name} returned is not finite; its batch was left out")
    if np.any(np.abs(array.imag) > 1e-4 * (1 + np.abs(array.real))):
        raise RunError(f"the function {name} returned a complex value; return its parts instead")
    return np.asarray(array.real, float)
