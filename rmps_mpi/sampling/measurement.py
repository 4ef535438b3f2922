"""From filtered states to the values of a realization."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..errors import RunError
from ..models.observables import Observables, Values, entanglement_entropy
from ..tensors import Array
from ..tensors.mps import MPS, right_canonical
from .state import State

Functions = Mapping[str, Callable[[State], ArrayLike]]

# No name of a user's has a dot, so these can clash with none.
COLDER = "colder."  # before a column's name: its value after the plan's nudge
LOG_TRACE = "chain.log_trace"  # the mean of its exponential is Z / Tr 1
DRIFTING = ("energy", "mz", "phi(1)")


def measure(state: MPS, observables: Observables, functions: Functions, weighted: bool) -> Values:
    """Everything but the energy and its variance, which the filter gives."""
    tensors = right_canonical(state)
    values = {name: value.real for name, value in observables.between(tensors, tensors).items()}
    values["log_weight"] = 2 * state.log_norm
    if "entanglement" in observables.chosen:
        values["entanglement"] = entanglement_entropy(tensors)
    for name, function in functions.items():
        states = (
            State([tensor[member, 0].copy() for tensor in tensors], float(weight))
            for member, weight in enumerate(values["log_weight"] * weighted)
        )
        values[name] = _real_array(name, [function(one) for one in states])
    return values


def split_colder(columns: Values) -> tuple[Values, Values]:
    """The columns of the states themselves, and those after the nudge under the same names."""
    plain = {name: rows for name, rows in columns.items() if not name.startswith(COLDER)}
    colder = {
        name.removeprefix(COLDER): rows for name, rows in columns.items() if name not in plain
    }
    return plain, colder


def chain_means(rounds: list[Values]) -> Values:
    """One realization from the rounds of each chain, and how its first rounds differ."""
    series, colder = split_colder({name: np.array([r[name] for r in rounds]) for name in rounds[0]})
    means = _weighted_means(series, np.ones_like(series["energy"]))
    watched = np.stack([series["energy"], series["mz"], series["phi"][..., 1]], axis=-1)
    means["drift"] = watched.mean(axis=0) - watched[len(rounds) // 2 :].mean(axis=0)
    if colder:
        largest = colder["log_weight"].max(axis=0)
        weights = np.exp(colder["log_weight"] - largest)
        colder = _weighted_means(colder, weights)
        colder["log_weight"] = largest + np.log(weights.mean(axis=0))
    return means | {COLDER + name: value for name, value in colder.items()}


def _weighted_means(series: Values, weights: Array) -> Values:
    shares = weights / weights.sum(axis=0)
    means = {name: np.einsum("rb,rb...->b...", shares, rows) for name, rows in series.items()}
    means["energy_variance"] += np.sum(shares * (series["energy"] - means["energy"]) ** 2, axis=0)
    return means


def _real_array(name: str, returned: list[ArrayLike]) -> Array:
    array = np.array(returned)
    if array.dtype.kind not in "biufc" or array.ndim > 2:
        raise RunError(f"the function {name} must return a real number or a 1-d array of them")
    if np.any(np.abs(array.imag) > 1e-4 * (1 + np.abs(array.real))):
        raise RunError(f"the function {name} returned a complex value; return its parts instead")
    return np.asarray(array.real, float)
