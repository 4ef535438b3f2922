"""One batch of realizations, from the random streams to the rows of the results file."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors import RunError
from ..filters.filter import Filter
from ..models.observables import Values
from ..progress import Progress
from ..tensors import Array
from ..tensors.mps import MPS, right_canonical
from .collapse import first_seeds, next_seeds
from .measurement import COLDER, LOG_TRACE, Functions, chain_means, measure
from .plan import Plan
from .point import Point
from .rmps import random_mps
from .splitmix import Streams

Tables = dict[str, Values]  # table -> column -> rows


def table_limits(point: Point, plan: Plan) -> dict[str, int]:
    """Each table has a row for every realization with an index below its limit."""
    return {"realizations": 2**63, "twins": plan.twins, "states": point.measure.states}


class Sampler:
    def __init__(
        self, point: Point, plan: Plan, functions: Functions, tick: Callable[[], None]
    ) -> None:
        self.point, self.plan, self.functions = point, plan, functions
        self.hamiltonian = point.hamiltonian(plan.centre)
        self.filter = Filter(self.hamiltonian, plan.recipe, tick, plan.calibrates_itself)
        self.observables = point.observables()

    def batch(self, number: int, progress: Progress) -> Tables:
        """Always the whole batch, so that no bit depends on how many realizations were wanted."""
        plan = self.plan
        indices = range(number * plan.batch, (number + 1) * plan.batch)
        streams = self.point.streams(indices)
        earlier: list[Values] = []
        annealed: Values = {}
        if plan.method == "resample":
            start, annealed = self._anneal(streams, progress)
            seeds, earlier = progress.once(
                "chain", lambda: self._all_but_last(start, streams, progress)
            )
        else:
            seeds = progress.once("seeds", lambda: self.first_seeds(streams))
        state, log_weights, records = self.filter.run(seeds, plan.chi, progress, plan.iterations)
        last = progress.once("measure", lambda: self.measure(state, records[..., -1]))

        log_weights = log_weights[list(plan.iterations)].T
        if plan.method != "reweight":
            log_weights[:] = 0  # a chain visits seeds by their weights; the paper ignores them
        labels = {
            "seed": np.full(plan.batch, self.point.sampling.seed, np.uint64),
            "index": np.array(indices),
            "log_weight": log_weights[:, -1],
        }
        trajectory = {
            "iteration_log_weight": log_weights,
            "iteration_energy": records[0] + plan.centre,
            "iteration_variance": records[1],
        }
        values = chain_means([*earlier, last]) if plan.method == "resample" else last
        tables = {"realizations": values | labels | trajectory | annealed}
        limits = table_limits(self.point, plan)
        if (count := min(plan.batch, limits["twins"] - indices.start)) > 0:
            tables["twins"] = self._twins(seeds.first(count), last, progress)
        if (count := min(plan.batch, limits["states"] - indices.start)) > 0:
            columns = labels | _padded(right_canonical(state))
            tables["states"] = {name: column[:count] for name, column in columns.items()}
        _check_finite(tables, indices)
        return tables

    def first_seeds(self, streams: Streams) -> MPS:
        plan, dtype = self.plan, np.dtype(self.plan.dtype)
        if plan.method == "resample":
            return first_seeds(streams.section(0), *self.point.shape, dtype)
        return random_mps(streams, *self.point.shape, plan.initial_chi, dtype)

    def measure(self, state: MPS, moments: Array | None = None) -> Values:
        """The values of filtered states, whose <x> and Var x may be known already."""
        values = self._measure_once(state, moments)
        if self.plan.nudge:
            colder = self._measure_once(self.filter.nudge(state, self.plan.nudge), None)
            colder["log_weight"] -= values["log_weight"]
            values |= {COLDER + name: value for name, value in colder.items()}
        return values

    def _measure_once(self, state: MPS, moments: Array | None) -> Values:
        mean, variance = self.filter.moments(state) if moments is None else moments.copy()
        values = measure(state, self.observables, self.functions, self.plan.method == "reweight")
        return values | {"energy": mean + self.plan.centre, "energy_variance": variance}

    def _anneal(self, streams: Streams, progress: Progress) -> tuple[MPS, Values]:
        """Bring the chains down from infinite temperature, and sum up what that does to ln Z.

        Each round goes further than the last. The weight that its seed gains on the extra stretch
        is a factor of an unbiased estimate of Z (Neal's annealed importance sampling).
        """
        plan = self.plan

        def one_round(number: int, so_far: tuple[MPS, Array]) -> tuple[MPS, Array]:
            seeds, log_trace = so_far
            before, count = (0, *plan.annealing)[number : number + 2]
            state, weights, _ = self.filter.run(seeds, plan.burn_chi, progress, count=count)
            seeds = next_seeds(state, streams.section(-1 - number))
            return seeds, log_trace + weights[count] - weights[before]

        start = self.first_seeds(streams), np.zeros(plan.batch)
        seeds, log_trace = progress.repeat("anneal", len(plan.annealing), start, one_round)
        return seeds, {LOG_TRACE: log_trace} if plan.annealing else {}

    def _all_but_last(
        self, seeds: MPS, streams: Streams, progress: Progress
    ) -> tuple[MPS, list[Values]]:
        """Run the chains up to the seeds of their last round, measuring after the burn-in."""
        plan = self.plan

        def one_round(number: int, so_far: tuple[MPS, list[Values]]) -> tuple[MPS, list[Values]]:
            seeds, measured = so_far
            burning = number < plan.burn_in
            state = self.filter.run(seeds, plan.burn_chi if burning else plan.chi, progress).state
            if not burning:
                measured = [*measured, self.measure(state)]
            return next_seeds(state, streams.section(number + 1)), measured

        start: tuple[MPS, list[Values]] = (seeds, [])
        return progress.repeat("round", plan.burn_in + plan.rounds - 1, start, one_round)

    def _twins(self, seeds: MPS, first: Values, progress: Progress) -> Values:
        """The same seeds with fewer short cuts: (seed, before / after, ...)."""
        plan = self.plan
        recipe = replace(plan.recipe, cooling=plan.twin_cooling)
        finer = Filter(self.hamiltonian, recipe, progress.tick)
        seeds = seeds.astype(plan.twin_dtype)
        state = progress.once(
            "twins", lambda: finer.run(seeds, plan.twin_chi, progress, reuse=False).state
        )
        second = self.measure(state)
        return {name: np.stack([first[name][: seeds.batch], second[name]], 1) for name in first}


def _padded(tensors: list[Array]) -> Values:
    """Tensors of unequal shapes as one array, filled up with zeros, and their bonds."""
    bonds = [1] + [tensor.shape[4] for tensor in tensors]
    batch, _, _, physical, _ = tensors[0].shape
    padded = np.zeros((batch, len(tensors), max(bonds), physical, max(bonds)), tensors[0].dtype)
    for site, tensor in enumerate(tensors):
        padded[:, site, : bonds[site], :, : bonds[site + 1]] = tensor[:, 0]
    return {"tensors": padded, "bonds": np.tile(bonds, (batch, 1))}


def _check_finite(tables: Tables, indices: range) -> None:
    for columns in tables.values():
        for name, column in columns.items():
            if not np.isfinite(column).all():
                raise RunError(
                    f"{name} is not finite in realizations {indices[0]} to {indices[-1]}, so they"
                    " were left out; unless your function gave it, try sampling.dtype: complex128"
                )
