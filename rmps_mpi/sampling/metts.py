"""`method: metts`: Markov chains of minimally entangled typical thermal states (METTS).

Each round filters a product state, measures it, and collapses it to the next product state (White,
Phys. Rev. Lett. 102, 190601). The chain visits each as often as its squared norm after the filter
asks, so its states need no such weights. One chain is one realization.

With three stages of annealing, a burn-in of two and two measured rounds, a chain goes through:

    number   -3      -2      -1      0       1          2       3
    round    anneal  anneal  anneal  burn    burn       measure measure
    steps    `Chain.annealing`       all of the filter's
    chi      `Chain.chi`                     `last_chi` the plan's
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..arrays import Array, Values
from ..engines.engine import States
from ..engines.portable import Portable
from ..problem.point import Point
from ..problem.quantities import Role
from ..problem.splitmix import Streams
from ..problem.yields import quantities_of
from ..progress import Progress
from .annealing import Unmeasured, annealed
from .collapse import Axis, Collapse, RandomBases
from .controls import Controls
from .cooled_siblings import with_rung_controls
from .definite import DefiniteCharges, walking_charges
from .functions import Functions, check_lengths
from .measurement import Measured
from .plan import Chain, Plan
from .rounds import Finished, Round
from .sampler import NEXT, REALIZATIONS, RUNGS, STATES, Course, Sampler, Tables
from .series import rounds_in, with_rounds

LOG_TRACE = "chain.log_trace"  # a column. The mean of its exponential is Z / Tr 1
LOG_LOSS = "chain.log_loss"  # another: the log weight at the annealing's bond, less the plan's
# Before the key of a charge: its variance in the measured states, summed over the rounds.
OPEN = "chain.open_"
VECTORS = "chain.vectors"  # a column of the table NEXT: axes (chain, site, level)
NEXT_CONTROLS = "chain.next_controls"  # another: the control variates of those states
NEXT_COVARIANCE = "chain.next_covariance"  # of those controls
SIBLINGS = "chain.siblings"  # the vectors of their siblings that are to be cooled

_MOST_PENDING = 64  # rounds that wait to join the series, since each joining copies it
_TURN_SECTIONS = 2**16  # of a stream; far more than the longest chain's rounds take

# The tables so far, and the rounds that have yet to join their series. Both are by β.
_Measuring = tuple[list[Tables], list[list[Measured]]]


def is_milestone(rounds: int) -> bool:
    """Are chains offered to `Course.keep` after so many rounds? Those are 1 to 8, 10, 12, ...

    What is kept holds the whole chain so far, so it must become rarer as the chain grows.
    """
    return rounds % (1 << max(rounds.bit_length() - 3, 0)) == 0


def collapse_for(point: Point, keeps_charges: bool, dtype: str) -> Collapse:
    """The collapse that suits an engine: with definite charges if it keeps them."""
    return DefiniteCharges(point, dtype) if keeps_charges else RandomBases(point.space, dtype)


class MettsSampler(Sampler):
    """A chain is annealed from infinite temperature, burns in, and then measures its rounds."""

    def __init__(self, point: Point, plan: Plan, functions: Functions) -> None:
        super().__init__(point, plan, functions)
        self.chain = plan.chain or Chain()
        quantities = quantities_of(point).values() if self.chain.tests_mixing else ()
        self._tested = [one.name for one in quantities if one.tests_mixing]
        self._walking = walking_charges(point)
        self.collapse = collapse_for(point, self.round.engine.keeps_charges, plan.numerics.dtype)

    def initial_states(self, streams: Streams) -> Portable:
        """Product states as a collapse at infinite temperature leaves them."""
        return self.collapse.states(self.hot_vectors(streams), streams.section(1))

    def hot_vectors(self, streams: Streams) -> Array:
        """The vectors of those product states: axes (chain, site, level)."""
        return self.collapse.hot(streams.section(0))

    def collapsed(self, states: States, streams: Streams, axis: Axis, siblings: int = 0) -> Values:
        """The columns of the table NEXT, from a collapse of these states with so many siblings."""
        measure = partial(self.round.engine.collapse, states)
        return self._starts(self.collapse.draw(measure, streams, axis, 1 + siblings), siblings > 0)

    def _starts(self, draws: Array, has_controls: bool) -> Values:
        """Those columns, from the vectors of the draws: axes (chain, draw, site, level)."""
        found, cooled = {VECTORS: np.ascontiguousarray(draws[:, 0])}, self.chain.cooled_states
        if has_controls:
            found[NEXT_CONTROLS], found[NEXT_COVARIANCE] = self.controls.of(draws, cooled)
        if has_controls and cooled > 1:  # a state that no collapse has left is its own sibling
            found[SIBLINGS] = draws.take(range(1, cooled), axis=1, mode="wrap")
        return found

    @cached_property
    def controls(self) -> Controls:
        """The functions of a product state that serve as control variates."""
        return Controls(self.point)

    def log_weights(self, finished: Finished, place: int) -> Array:
        """The log weights that the states still need, at the β in this place of the plan's.

        The axes are (state, recorded iteration). A chain has weights only at the filter's end, so
        the earlier columns are zero. See `Finished.reweighted` for why they need not vanish there.
        """
        weights = np.zeros((len(finished.states.log_norm), len(self.plan.iterations)))
        weights[:, -1] = finished.reweighted()[place].log_weight
        return weights

    def tables(
        self, indices: range, streams: Streams, progress: Progress, course: Course
    ) -> list[Tables]:
        """Run the chains to their last round, from their beginning or from `course.earlier`.

        Earlier tables may lack the rows of the batch's last chains. Then so do the new ones.
        """
        tables = list(course.earlier) or progress.once(
            "burn-in", partial(self._burn_in, streams, progress), span=self.chain.burning_share
        )
        advance = partial(self._measured_round, indices, streams, progress, course)
        done, last = rounds_in(tables[0][REALIZATIONS]), self.chain.rounds - 1
        start: _Measuring = (tables, [])
        span = last / (last + 1)
        so_far = progress.repeat("rounds", last, start, advance, span=span, first=done)
        # It may save states, so a checkpoint of it must not serve a chain that is to go further.
        return progress.once(f"round {last}", partial(advance, last, so_far), span=1)[0]

    def _burn_in(self, streams: Streams, progress: Progress) -> list[Tables]:
        """Anneal and burn in. Returns the tables of chains that have no measured round yet."""
        chain, rows = self.chain, {}
        start: Unmeasured = (self.hot_vectors(streams)[:, None], {}, np.zeros(0))
        if chain.annealing:
            cheap = Round(self.point, self.plan, self.functions, chain.chi)
            start = annealed(cheap, self.collapse, self._tested, streams, progress)
            rows[LOG_TRACE] = start[2]
        advance = partial(self._unmeasured_round, streams, progress)
        draws, first, _ = progress.repeat("round", chain.burn_in, start, advance, span=1)
        rows |= Role.START.columns({name: first[name] for name in self._tested if name in first})
        starts = self._starts(draws, chain.siblings > 0)
        return [{REALIZATIONS: rows, NEXT: starts} for _ in self.plan.betas]

    def _unmeasured_round(
        self, streams: Streams, progress: Progress, number: int, so_far: Unmeasured
    ) -> Unmeasured:
        """Take the chains through one round of their burn-in."""
        (draws, first, log_trace), chain = so_far, self.chain
        burning = Round(self.point, self.plan, self.functions, chain.chi_in(number))
        # Each round draws from its own stretch of the random streams, so a checkpoint needs no
        # position in them.
        section = streams.section(number + 1)
        states = burning.filter.run(self.collapse.states(draws[:, 0], section), progress).states
        if self._tested and not first:
            first = burning.measure_once(states).values
        (axis,) = chain.axes_after(number)
        measure = partial(burning.engine.collapse, states)
        draws = self.collapse.draw(measure, section, axis, chain.draws_after(number))
        return draws, first, log_trace

    def _measured_round(
        self,
        indices: range,
        streams: Streams,
        progress: Progress,
        course: Course,
        index: int,
        so_far: _Measuring,
    ) -> _Measuring:
        """Take the chains through the measured round with this index."""
        earlier, pending = so_far
        number, rounds = self.chain.burn_in + index, index + 1
        section, starts = streams.section(number + 1), earlier[0][NEXT]
        initial = self.collapse.states(starts[VECTORS], section)
        finished, added = self.one_round(initial, indices, streams, progress, index)
        rows = earlier[0][REALIZATIONS]
        count = len(rows["index"]) if index else len(indices)
        columns = {
            OPEN + key: rows.get(OPEN + key, 0) + variances[:count]
            for key, variances in self.round.engine.open_charges(finished.states).items()
            if key in self._walking
        }
        if not index and self._anneals_lower:
            loss = partial(self._log_loss, initial, finished, progress)
            columns[LOG_LOSS] = progress.once("loss", loss)
        added = [own | {REALIZATIONS: own[REALIZATIONS] | columns} for own in added]
        following = self._following(finished.states, streams, section, number, progress)
        known = [rows if index else Role.START.read(rows, self.functions)]
        values = [one[0].values for one in pending[-1:]] or [one for one in known if one]
        check_lengths(self.functions, [*values, finished.measured[0].values])

        measured = [
            replace(one, controls=starts.get(NEXT_CONTROLS), covariance=starts.get(NEXT_COVARIANCE))
            for one in finished.reweighted()
        ]
        if SIBLINGS in starts:
            draws = np.concatenate([starts[VECTORS][:, None], starts[SIBLINGS]], axis=1)
            afresh = streams.section(number + 1)
            measured = with_rung_controls(
                measured, draws, self.round, self.collapse, afresh, progress
            )
        pending = [*pending, [one.first(count) for one in measured]]
        tables = [_joined(*pair, count) | {NEXT: following} for pair in zip(earlier, added)]
        is_last = rounds == self.chain.rounds
        if is_last or is_milestone(rounds) or len(pending) == _MOST_PENDING:
            for own, its_rounds in zip(tables, zip(*pending)):
                own[REALIZATIONS] = with_rounds(own[REALIZATIONS], list(its_rounds))
            pending = []
        if is_milestone(rounds) and not is_last:
            course.keep(rounds, tables)
        return tables, pending

    @property
    def _anneals_lower(self) -> bool:
        """Must its rows tell what ln Z gains from the annealing's bond dimension to the plan's?"""
        is_lower = self.chain.annealing and self.chain.chi < self.plan.numerics.chi
        return bool(is_lower) and not self.plan.journal_name

    def _log_loss(self, initial: Portable, finished: Finished, progress: Progress) -> Array:
        cheap = Round(self.point, self.plan, self.functions, self.chain.chi)
        states = cheap.filter.run(initial, progress).states
        return np.asarray(2 * (states.log_norm - finished.states.log_norm))

    def _following(
        self, states: States, streams: Streams, section: Streams, number: int, progress: Progress
    ) -> Values:
        """The table NEXT after a measured round, which has drawn from this `section` of `streams`.

        If there are several collapses before the next one, the states are filtered between them.
        """

        def filtered(initial: Portable) -> States:
            return self.round.filter.run(initial, progress).states

        *others, last = self.chain.axes_after(number)
        for turn, axis in enumerate(others, start=1):
            vectors = self.collapsed(states, section, axis)[VECTORS]
            section = streams.section(number + 1 + turn * _TURN_SECTIONS)
            initial = self.collapse.states(vectors, section)
            states = progress.once(f"turn {turn}", partial(filtered, initial))
        return self.collapsed(states, section, last, self.chain.siblings)


def _joined(earlier: Tables, added: Tables, count: int) -> Tables:
    """The tables of `count` chains with what one more round adds, apart from its series."""
    tables = earlier | {REALIZATIONS: earlier[REALIZATIONS] | added[REALIZATIONS]}
    if RUNGS in added:
        before = earlier.get(RUNGS)
        tables[RUNGS] = {
            name: np.concatenate([before[name], column[:count]], axis=1) if before else column
            for name, column in added[RUNGS].items()
        }
    if STATES in added:
        tables[STATES] = added[STATES]
    return tables
