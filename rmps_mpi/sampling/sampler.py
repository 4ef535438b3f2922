"""One batch of realizations, from the random streams to the rows of the results file."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..errors import RunError
from ..filters.filter import halved
from ..models.observables import Values, entanglement_entropy
from ..progress import Progress
from ..tensors import Array
from ..tensors.mps import MPS, right_canonical
from .collapse import first_seeds, next_seeds
from .plan import Plan
from .point import Point
from .rmps import random_mps
from .splitmix import Streams
from .state import State

Functions = Mapping[str, Callable[[State], ArrayLike]]
Tables = dict[str, Values]  # table -> column -> rows

DRIFTING = ("energy", "mz", "phi(1)")


def table_limits(point: Point, plan: Plan) -> dict[str, int]:
    """Each table has a row for every realization with an index below its limit."""
    return {"realizations": 2**63, "twins": plan.twins, "states": point.measure.states}


class Sampler:
    def __init__(
        self, point: Point, plan: Plan, functions: Functions, tick: Callable[[], None]
    ) -> None:
        self.point, self.plan, self.functions = point, plan, functions
        self.filter = plan.filter(point.hamiltonian(plan.centre), tick)
        self.observables = point.observables()
        self.shape = (point.model.sites, point.model.dimension)

    def batch(self, number: int, progress: Progress) -> Tables:
        """Always the whole batch, so that no bit depends on how many realizations were wanted."""
        plan, dtype = self.plan, np.dtype(self.plan.dtype)
        indices = range(number * plan.batch, (number + 1) * plan.batch)
        streams = self.point.streams(indices)
        earlier: list[Values] = []
        if plan.method == "resample":
            seeds, earlier = progress.once("chain", lambda: self._all_but_last(streams, progress))
        else:
            seeds = progress.once(
                "seeds", lambda: random_mps(streams, *self.shape, plan.initial_chi, dtype)
            )
        state, records = self.filter.run(seeds, plan.chi, progress, trace=True)
        last = progress.once("measure", lambda: self.measure(state, records))

        if plan.method != "reweight":
            records[0] = 0  # a chain visits seeds by their weights; the paper ignores them
        labels = {
            "seed": np.full(plan.batch, self.point.sampling.seed, np.uint64),
            "index": np.array(indices),
            "log_weight": records[0, :, -1],
        }
        trajectory = {
            "iteration_log_weight": records[0],
            "iteration_energy": records[1] + plan.centre,
            "iteration_variance": records[2],
        }
        values = _chain_means([*earlier, last]) if plan.method == "resample" else last
        tables = {"realizations": values | labels | trajectory}
        limits = table_limits(self.point, plan)
        if (count := min(plan.batch, limits["twins"] - indices.start)) > 0:
            tables["twins"] = self._twins(seeds.first(count), last, progress)
        if (count := min(plan.batch, limits["states"] - indices.start)) > 0:
            columns = labels | _padded(right_canonical(state))
            tables["states"] = {name: column[:count] for name, column in columns.items()}
        _check_finite(tables, indices)
        return tables

    def measure(self, state: MPS, records: Array) -> Values:
        log_weight, energy, variance = records[..., -1].copy()
        tensors = right_canonical(state)
        values = {name: v.real for name, v in self.observables.between(tensors, tensors).items()}
        values |= {
            "log_weight": log_weight,
            "energy": energy + self.plan.centre,
            "energy_variance": variance,
        }
        if "entanglement" in self.observables.chosen:
            values["entanglement"] = entanglement_entropy(tensors)
        weights = log_weight if self.plan.method == "reweight" else 0 * log_weight
        for name, function in self.functions.items():
            states = (
                State([tensor[member, 0].copy() for tensor in tensors], float(weight))
                for member, weight in enumerate(weights)
            )
            values[name] = _real_array(name, [function(one) for one in states])
        return values

    def _all_but_last(self, streams: Streams, progress: Progress) -> tuple[MPS, list[Values]]:
        """Run the chains up to the seeds of their last round, measuring after the burn-in."""
        plan = self.plan

        def one_round(number: int, so_far: tuple[MPS, list[Values]]) -> tuple[MPS, list[Values]]:
            seeds, measured = so_far
            burning = number < plan.burn_in
            chi = halved(plan.chi) if burning and not self.filter.is_exact(plan.chi) else plan.chi
            state, records = self.filter.run(seeds, chi, progress)
            if not burning:
                measured = [*measured, self.measure(state, records)]
            return next_seeds(state, streams.section(number + 1)), measured

        seeds = first_seeds(streams.section(0), *self.shape, np.dtype(plan.dtype))
        start: tuple[MPS, list[Values]] = (seeds, [])
        return progress.repeat("round", plan.burn_in + plan.rounds - 1, start, one_round)

    def _twins(self, seeds: MPS, first: Values, progress: Progress) -> Values:
        """The same seeds at a larger bond and with no short cuts: (seed, before / after, ...)."""
        seeds = seeds.astype(np.result_type(seeds.dtype, float))
        second = self.measure(*self.filter.run(seeds, self.plan.twin_chi, progress, reuse=False))
        return {name: np.stack([first[name][: seeds.batch], second[name]], 1) for name in first}


def _chain_means(rounds: list[Values]) -> Values:
    """One realization from the rounds of each chain, and how its first rounds differ."""
    series = {name: np.array([values[name] for values in rounds]) for name in rounds[0]}
    means = {name: values.mean(axis=0) for name, values in series.items()}
    means["energy_variance"] += series["energy"].var(axis=0)
    watched = np.stack([series["energy"], series["mz"], series["phi"][..., 1]], axis=-1)
    later = watched[len(rounds) // 2 :]
    means["drift"] = watched.mean(axis=0) - later.mean(axis=0)
    return means


def _padded(tensors: list[Array]) -> Values:
    """Tensors of unequal shapes as one array, filled up with zeros, and their bonds."""
    bonds = [1] + [tensor.shape[4] for tensor in tensors]
    batch, _, _, physical, _ = tensors[0].shape
    padded = np.zeros((batch, len(tensors), max(bonds), physical, max(bonds)), tensors[0].dtype)
    for site, tensor in enumerate(tensors):
        padded[:, site, : bonds[site], :, : bonds[site + 1]] = tensor[:, 0]
    return {"tensors": padded, "bonds": np.tile(bonds, (batch, 1))}


def _real_array(name: str, returned: list[ArrayLike]) -> Array:
    array = np.array(returned)
    if array.dtype.kind not in "biufc" or array.ndim > 2:
        raise RunError(f"the function {name} must return a real number or a 1-d array of them")
    if np.any(np.abs(array.imag) > 1e-4 * (1 + np.abs(array.real))):
        raise RunError(f"the function {name} returned a complex value; return its parts instead")
    return np.asarray(array.real, float)


def _check_finite(tables: Tables, indices: range) -> None:
    for columns in tables.values():
        for name, column in columns.items():
            if not np.isfinite(column).all():
                raise RunError(
                    f"{name} is not finite in realizations {indices[0]} to {indices[-1]}, so they"
                    " were left out; unless your function gave it, try sampling.dtype: complex128"
                )
