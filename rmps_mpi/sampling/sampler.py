"""One batch of realizations, from the random streams to the rows of the results file."""

import numpy as np

from ..errors import RunError
from ..models.observables import Values
from ..progress import Progress
from ..tensors import Array
from ..tensors.mps import MPS, right_canonical
from .collapse import first_seeds, next_seeds
from .measurement import (
    LOG_TRACE,
    START,
    Functions,
    chain_means,
    chain_weights,
    check_lengths,
    results_only,
    tested,
)
from .plan import Batched, Plan
from .point import Point
from .rmps import random_mps
from .rounds import Measured, Round
from .splitmix import Streams

Tables = dict[str, Values]  # table -> column -> rows
_Chains = tuple[MPS, list[Values], Values]  # the seeds, the measured rounds, and further columns


def table_limits(point: Point, plan: Batched) -> dict[str, int]:
    """Each table has a row for every realization with an index below its limit."""
    twins = plan.twins if isinstance(plan, Plan) else 0
    return {"realizations": 2**63, "twins": twins, "states": point.measure.states}


class Sampler:
    def __init__(self, point: Point, plan: Plan, functions: Functions) -> None:
        self.point, self.plan, self.functions = point, plan, functions
        self.round = Round(point, plan, functions)

    def batch(self, number: int, progress: Progress) -> list[Tables]:
        """For each of the plan's β.

        Always the whole batch, so that no bit depends on how many realizations were wanted.
        """
        plan, limits = self.plan, table_limits(self.point, self.plan)
        indices = range(number * plan.batch, (number + 1) * plan.batch)
        twins, saved = (min(plan.batch, limits[t] - indices.start) for t in ("twins", "states"))
        streams = self.point.streams(indices, plan.walk.betas if plan.walk else ())
        earlier: list[Values] = []
        extras: Values = {}
        if plan.method == "resample":
            chains = progress.once("chain", lambda: self._all_but_last(streams, progress))
            seeds, earlier, extras = _with_extras(chains)
        else:
            seeds = progress.once("seeds", lambda: self.first_seeds(streams))
        last = self.round.run(seeds, progress, plan.iterations, keep=saved > 0)
        measured = last.values

        values = results_only(measured)
        if plan.method == "resample":
            check_lengths(self.functions, [*earlier, measured], extras)
            values = chain_means([*earlier, measured], self._is_tested)
        elif plan.method == "paper":  # which ignores the weights
            values["log_weight"] = 0 * values["log_weight"]
        trajectory = self._trajectory(last)
        values |= trajectory
        labels = {
            "seed": np.full(plan.batch, self.point.sampling.seed, np.uint64),
            "index": np.array(indices),
        }
        found = [{"realizations": own | labels | extras} for own in self._for_each_beta(values)]
        if twins > 0:
            for tables, pairs in zip(found, self._twins(seeds.first(twins), measured, progress)):
                tables["twins"] = pairs
        for tables, state in zip(found, last.states):
            weights = {"log_weight": tables["realizations"]["iteration_log_weight"][:, -1]}
            columns = labels | weights | _padded(right_canonical(state))
            if sector := self.round.sector:
                columns |= {key: np.full(plan.batch, float(total)) for key, total in sector.totals}
            tables["states"] = {name: column[:saved] for name, column in columns.items()}
        for tables in found:
            self._check_finite(tables)
        return found

    def first_seeds(self, streams: Streams) -> MPS:
        plan, dtype = self.plan, np.dtype(self.plan.dtype)
        if plan.method == "resample":
            return first_seeds(
                streams.section(0), self.point.model.sites, self.point.model.site, dtype
            )
        return random_mps(streams, *self.point.shape, plan.initial_chi, dtype)

    def _is_tested(self, name: str) -> bool:
        """For drift. Format 1 has no such columns, and what evolves drifts only with its start."""
        return not (self.plan.first_digest or self.point.is_timed(name))

    def _for_each_beta(self, values: Values) -> list[Values]:
        parts = (np.split(rows, len(self.plan.betas)) for rows in values.values())
        return [dict(zip(values, own)) for own in zip(*parts)]

    def _trajectory(self, last: Measured) -> Values:
        """The last round's way. Its end is as measured: in the sector, and with its weight."""
        plan, values = self.plan, last.values
        energies, variances, weights = np.zeros((3, len(values["energy"]), len(plan.iterations)))
        if last.trajectory:
            energies, variances = (
                last.trajectory.records[0] + plan.centre,
                last.trajectory.records[1],
            )
        if plan.method == "reweight":
            if last.trajectory:
                weights[:] = last.trajectory.log_weights[list(plan.iterations)].T
            weights[:, -1] = values["log_weight"]
        else:  # a chain visits seeds by their weights; the paper ignores them
            weights[:, -1] = chain_weights(values)
        energies[:, -1], variances[:, -1] = values["energy"], values["energy_variance"]
        return {
            "iteration_log_weight": weights,
            "iteration_energy": energies,
            "iteration_variance": variances,
        }

    def _all_but_last(self, streams: Streams, progress: Progress) -> _Chains:
        """Run the chains up to the seeds of their last round.

        They first come down from infinite temperature, each round further than the last. The weight
        that a seed gains on the extra stretch is a factor of an unbiased estimate of Z (Neal's
        annealed importance sampling). The burn-in follows, and then the rounds that are measured.
        """
        plan, stages = self.plan, len(self.plan.annealing)

        def one_round(index: int, so_far: _Chains) -> _Chains:
            (seeds, measured, extras), number = _with_extras(so_far), index - stages
            if number >= plan.burn_in:
                values, state, *_ = self.round.run(seeds, progress)
                measured = [*measured, values]
            else:
                count = plan.annealing[index] if number < 0 else None
                state, weights, _ = self.round.filter.run(seeds, plan.burn_chi, progress, (), count)
                if number < 0:
                    gained = weights[-1] - (weights[plan.annealing[index - 1]] if index else 0)
                    extras = extras | {LOG_TRACE: extras.get(LOG_TRACE, 0) + gained}
                if index == max(stages - 1, 0) and not plan.first_digest:
                    extras = extras | tested(START, self.round.measure_once(state))
            section = streams.section(number + 1 if number >= 0 else -1 - index)
            seeds = next_seeds(state, self.point.model.site, section, plan.axis_after(number))
            return seeds, measured, extras

        start: _Chains = (self.first_seeds(streams), [], {})
        return progress.repeat("round", stages + plan.burn_in + plan.rounds - 1, start, one_round)

    def _twins(self, seeds: MPS, first: Values, progress: Progress) -> list[Values]:
        """The same seeds with fewer short cuts: (seed, before / after, ...)."""
        finer = Round(self.point, self.plan.for_twins(), self.functions)
        seeds = seeds.astype(self.plan.twin_dtype)
        second = progress.once("finer", lambda: finer.run(seeds, progress, reuse=False).values)
        check_lengths(self.functions, [first, second])
        return [
            {name: np.stack([before[name][: seeds.batch], after[name]], 1) for name in before}
            for before, after in zip(
                *(self._for_each_beta(results_only(v)) for v in (first, second))
            )
        ]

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
