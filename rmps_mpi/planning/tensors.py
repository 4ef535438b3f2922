"""Dense or symmetric tensors? `auto` takes the engine that reaches an error bar sooner.

That time is the cost of a round, times its variance, times its autocorrelation time. Blocks make a
round far cheaper at a large bond dimension, but a collapse that keeps the charges has more noise,
and may mix slowly. For the same truncation error, its states also need shorter steps and, where chi
is open, a wider bond. Where chi is given, it also counts that control rungs pay on dense tensors
first: a small bond saves little on symmetric ones.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..engines.registry import GENERAL_ENGINE, SYMMETRIC_ENGINE
from ..problem.point import Point
from ..problem.sections import MAX_CHI, Sampling
from ..sampling.definite import obstacle
from ..sampling.ladder import FINER_PACE
from ..sampling.plan import METTS
from ..sampling.series import autocorrelation_time
from . import tuning
from .control_rungs import settings_to_try
from .mixing import Mixing
from .setting import Setting


def default_dtype(point: Point, engine: str) -> str:
    """Single precision. Random bases are complex, but occupations are as real as H."""
    is_real = engine == SYMMETRIC_ENGINE.name and point.operator().is_real
    return point.sampling.dtype or ("float32" if is_real else "complex64")


def as_symmetric(point: Point, setting: Setting) -> Setting:
    """The same setting on the symmetric engine."""
    name = SYMMETRIC_ENGINE.name
    return replace(setting, engine=name, method=METTS, dtype=default_dtype(point, name), field=0.0)


def symmetric_pays(point: Point, dense: Setting, mixing: Mixing | None = None) -> bool:
    """Should `auto` leave this dense setting for the symmetric engine?

    `mixing` is that of chains with definite charges. Without it the answer is for the best case.
    """
    sampling = point.sampling
    has_chains = sampling.method in (None, METTS) and sampling.initial_chi == Sampling.initial_chi
    if sampling.tensors or dense.engine != GENERAL_ENGINE.name or not has_chains:
        return False
    if mixing and mixing.unmixed(tuning.LONGEST_BURN_IN):
        return False
    memory = np.clip(mixing.memory if mixing else 0, tuning.LEAST_MEMORY, 1 - 1e-9)
    slowing = autocorrelation_time(memory) / autocorrelation_time(tuning.LEAST_MEMORY)
    noise = tuning.SYMMETRIC_NOISE[sampling.variance_reduction]
    equal = replace(as_symmetric(point, dense), pace=dense.pace * FINER_PACE)
    if not sampling.chi:
        equal = replace(equal, chi=min(round(tuning.SYMMETRIC_WIDENING * dense.chi), MAX_CHI))
    elif settings_to_try(point, dense):
        noise *= tuning.DENSE_RUNG_GAIN
    is_sooner = equal.cost(point) * noise * slowing < dense.cost(point)
    return bool(is_sooner) and not obstacle(point)
