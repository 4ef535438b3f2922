"""One batch of realizations, from the random streams to the rows of the results file."""

from dataclasses import replace

import numpy as np

from ..errors import RunError
from ..filters.filter import Filter
from ..models.observables import Values
from ..progress import Progress
from ..tensors import Array
from ..tensors.mps import MPS, right_canonical
from .collapse import first_seeds, next_seeds
from .measurement import (
    COLDER,
    LOG_TRACE,
    START,
    Functions,
    chain_means,
    check_lengths,
    measure,
    tested,
)
from .plan import Plan
from .point import Point
from .rmps import random_mps
from .splitmix import Streams

Tables = dict[str, Values]  # table -> column -> rows
_Chains = tuple[MPS, list[Values], Values]  # the seeds, the measured rounds, and further columns


def table_limits(point: Point, plan: Plan) -> dict[str, int]:
    """Each table has a row for every realization with an index below its limit."""
    return {"realizations": 2**63, "twins": plan.twins, "states": point.measure.states}


class Sampler:
    def __init__(self, point: Point, plan: Plan, functions: Functions) -> None:
        self.point, self.plan, self.functions = point, plan, functions
        self.hamiltonian = point.hamiltonian(plan.centre)
        self.filter = Filter(self.hamiltonian, plan.recipe, plan.calibrates_itself)
        self.observables = point.observables()

    def batch(self, number: int, progress: Progress) -> Tables:
        """Always the whole batch, so that no bit depends on how many realizations were wanted."""
        plan = self.plan
        indices = range(number * plan.batch, (number + 1) * plan.batch)
        streams = self.point.streams(indices)
        earlier: list[Values] = []
        extras: Values = {}
        if plan.method == "resample":
            chains = progress.once("chain", lambda: self._all_but_last(streams, progress))
            seeds, earlier, extras = _with_extras(chains)
        else:
            seeds = progress.once("seeds", lambda: self.first_seeds(streams))
        with np.errstate(divide="ignore", invalid="ignore"):  # a lost norm gets its own message
            state, log_weights, records = self.filter.run(
                seeds, plan.chi, progress, plan.iterations
            )
        # What G leaves of a state that it annihilates is round-off.
        if plan.method == "paper" and np.any(
            np.diff(log_weights, axis=0) < 2 * np.log(100 * np.finfo(plan.dtype).eps)
        ):
            raise RunError(self._lost_norm())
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
        values = last
        if plan.method == "resample":
            check_lengths(self.functions, [*earlier, last], extras)
            values = chain_means([*earlier, last], with_drifts=not plan.first_digest)
        tables = {"realizations": values | labels | trajectory | extras}
        limits = table_limits(self.point, plan)
        if (count := min(plan.batch, limits["twins"] - indices.start)) > 0:
            tables["twins"] = self._twins(seeds.first(count), last, progress)
        if (count := min(plan.batch, limits["states"] - indices.start)) > 0:
            columns = labels | _padded(right_canonical(state))
            tables["states"] = {name: column[:count] for name, column in columns.items()}
        self._check_finite(tables)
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
            check_lengths(self.functions, [values, colder])
            colder["log_weight"] -= values["log_weight"]
            values |= {COLDER + name: value for name, value in colder.items()}
        return values

    def _measure_once(self, state: MPS, moments: Array | None) -> Values:
        if not np.isfinite(state.log_norm).all():
            raise RunError(self._lost_norm())
        mean, variance = self.filter.moments(state) if moments is None else moments.copy()
        values = measure(state, self.observables, self.functions, self.plan.method == "reweight")
        return values | {"energy": mean + self.plan.centre, "energy_variance": variance}

    def _all_but_last(self, streams: Streams, progress: Progress) -> _Chains:
        """Run the chains up to the seeds of their last round.

        They first come down from infinite temperature, each round further than the last. The weight
        that a seed gains on the extra stretch is a factor of an unbiased estimate of Z (Neal's
        annealed importance sampling). The burn-in follows, and then the rounds that are measured.
        """
        plan, stages = self.plan, len(self.plan.annealing)

        def one_round(index: int, so_far: _Chains) -> _Chains:
            (seeds, measured, extras), number = _with_extras(so_far), index - stages
            chi = plan.burn_chi if number < plan.burn_in else plan.chi
            count = plan.annealing[index] if number < 0 else None
            state, weights, _ = self.filter.run(seeds, chi, progress, count=count)
            if number < 0:
                gained = weights[-1] - weights[(0, *plan.annealing)[index]]
                extras = extras | {LOG_TRACE: extras.get(LOG_TRACE, 0) + gained}
            if number >= plan.burn_in:
                measured = [*measured, self.measure(state)]
            elif index == max(stages - 1, 0) and not plan.first_digest:
                extras = extras | tested(START, self._measure_once(state, None))
            section = streams.section(number + 1 if number >= 0 else -1 - index)
            return next_seeds(state, section, plan.axis_after(number)), measured, extras

        start: _Chains = (self.first_seeds(streams), [], {})
        return progress.repeat("round", stages + plan.burn_in + plan.rounds - 1, start, one_round)

    def _twins(self, seeds: MPS, first: Values, progress: Progress) -> Values:
        """The same seeds with fewer short cuts: (seed, before / after, ...)."""
        plan = self.plan
        recipe = replace(plan.recipe, cooling=plan.twin_cooling)
        finer = Filter(self.hamiltonian, recipe)
        seeds = seeds.astype(plan.twin_dtype)
        state = progress.once(
            "twins", lambda: finer.run(seeds, plan.twin_chi, progress, reuse=False).state
        )
        second = self.measure(state)
        check_lengths(self.functions, [first, second])
        return {name: np.stack([first[name][: seeds.batch], second[name]], 1) for name in first}

    def _lost_norm(self) -> str:
        lost = "the filter left a state with no norm, so its batch was left out: "
        if self.plan.method == "paper":
            return lost + "all of it lay where G = 1 - (H - E)²/σ² is zero; raise ensemble.sigma"
        if self.plan.recipe.width:
            return lost + "none of it lay in the window; raise ensemble.width"
        return lost + "it fell out of the range of numbers; set sampling.dtype: complex128"

    def _check_finite(self, tables: Tables) -> None:
        for name, column in (entry for columns in tables.values() for entry in columns.items()):
            if not np.isfinite(column).all():
                raise RunError(
                    f"{name} is not finite, so its batch was left out; rescale the terms that make"
                    " it, or set sampling.dtype: complex128"
                )


def _with_extras(chains: _Chains) -> _Chains:
    """A snapshot of format 1 has none."""
    return chains[0], chains[1], chains[2] if len(chains) > 2 else {}


def _padded(tensors: list[Array]) -> Values:
    """Tensors of unequal shapes as one array, filled up with zeros, and their bonds."""
    bonds = [1] + [tensor.shape[4] for tensor in tensors]
    batch, _, _, physical, _ = tensors[0].shape
    padded = np.zeros((batch, len(tensors), max(bonds), physical, max(bonds)), tensors[0].dtype)
    for site, tensor in enumerate(tensors):
        padded[:, site, : bonds[site], :, : bonds[site + 1]] = tensor[:, 0]
    return {"tensors": padded, "bonds": np.tile(bonds, (batch, 1))}
