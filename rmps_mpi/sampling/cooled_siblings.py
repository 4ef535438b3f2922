"""Control variates from siblings that are cooled at a smaller bond dimension.

A result O of an initial state s is much like the same result g(s) at a smaller bond dimension,
which costs far less. The state and its siblings have one distribution, so

    U = g(s) - the mean of g over s and its siblings

has the mean 0, however biased g is. O - U so has the mean of O, and the noise of the siblings'
mean. That mean is in turn corrected by more siblings on a still lower rung, and so on. This is the
multifidelity estimator of Peherstorfer, Willcox and Gunzburger, SIAM J. Sci. Comput. 38, A3163.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array, Values
from ..problem.quantities import Role
from ..problem.splitmix import Streams
from ..progress import Progress
from .collapse import Collapse
from .functions import check_lengths
from .groups import in_groups
from .measurement import LOG_WEIGHT, Measured
from .plan import ControlRung
from .rounds import Round


def with_rung_controls(
    measured: list[Measured],
    draws: Array,
    top: Round,
    collapse: Collapse,
    streams: Streams,
    progress: Progress,
) -> list[Measured]:
    """Add U for each result, summed over the plan's control rungs, under `Role.CONTROL`.

    `measured` is what the round `top` found in the first of the `draws`, at each β and
    `Finished.reweighted`. The draws have the axes (chain, draw, site, level).
    """
    assert top.plan.chain
    controls = [{name: np.zeros(v.shape) for name, v in one.values.items()} for one in measured]
    above = 1
    for number, rung in enumerate(top.plan.chain.control_rungs):
        cool = partial(_cooled, rung, draws[:, : rung.states], top, collapse, streams, progress)
        for total, own, cheap in zip(controls, measured, progress.once(f"siblings {number}", cool)):
            # Relative to the weight of the measured state, with which U is summed.
            weights = np.exp(cheap[LOG_WEIGHT] - own.log_weight[:, None])
            linear = _linear(cheap, top.plan.ensemble.centre)
            check_lengths(top.functions, [own.values, {n: v[:, 0] for n, v in linear.items()}])
            for name in total:
                total[name] += weighted_control(linear[name], weights, above)
        above = rung.states
    return [
        replace(own, values=own.values | Role.CONTROL.columns(total))
        for own, total in zip(measured, controls)
    ]


def weighted_control(values: Array, weights: Array, first: int) -> Array:
    """The mean of w (g - ḡ) over the `first` few draws, where ḡ is the weighted mean of all.

    The axes are (chain, draw, ...). Over all draws that mean is 0, so over any few it is 0 on
    average.
    """
    mean = np.einsum("cd,cd...->c...", weights / weights.sum(axis=1, keepdims=True), values)
    offsets = values[:, :first] - mean[:, None]
    return np.asarray(np.einsum("cd,cd...->c...", weights[:, :first] / first, offsets))


def _cooled(
    rung: ControlRung,
    draws: Array,
    top: Round,
    collapse: Collapse,
    streams: Streams,
    progress: Progress,
) -> list[Values]:
    """The results and log weights of the draws on one rung, at each β: axes (chain, draw, ...)."""
    # The further step in β changes so little that the same controls serve after it.
    ensemble = replace(top.plan.ensemble, further_tau=0.0)
    plan = replace(top.plan, numerics=rung.numerics(top.plan.numerics), ensemble=ensemble)
    cheap = Round(top.point, plan, top.functions)

    def work(vectors: Array, own: Streams) -> Values:
        found = cheap.run(collapse.states(vectors, own), progress).reweighted()
        columns = [one.columns() for one in found]
        return {name: np.stack([one[name] for one in columns], axis=1) for name in columns[0]}

    found = in_groups(work, draws, streams, cheap.engine, progress)
    return [{n: v[:, :, place] for n, v in found.items()} for place in range(len(plan.betas))]


def _linear(values: Values, centre: float) -> Values:
    """With <(H - centre)²> in place of the variance of H, which is not linear in the state."""
    doubles = {name: one.astype(float) for name, one in values.items()}
    square = doubles["energy_variance"] + (doubles["energy"] - centre) ** 2
    return doubles | {"energy_variance": square}
