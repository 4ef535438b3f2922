"""What an ensemble leaves open: β in a window, and the helper field of a sector."""

from __future__ import annotations

from dataclasses import replace

from ..arrays import Values
from ..exact.ensemble import newton_step
from ..filters.edges import COLD
from ..filters.helper_field import FieldSearch
from ..problem.sections import MAX_CHI
from . import tuning
from .pilot import Pilot
from .setting import Setting
from .trials import CHARGE_MOMENTS, reachable


def locate(pilot: Pilot, setting: Setting) -> Setting:
    """The setting with a β and a field that are near enough. The window is left out meanwhile."""
    if setting.estimates_beta:
        return replace(_with_beta(pilot, replace(setting, width=None)), width=setting.width)
    if setting.engine_for(pilot.point).unprojected_sector:
        return replace(_centred(pilot, replace(setting, width=None))[0], width=setting.width)
    return setting


def step_in_beta(pilot: Pilot, setting: Setting, values: Values, offset: float = 0.0) -> float:
    """The change of β that brings these rounds' mean energy, plus the offset, to the centre."""
    mean, variance = pilot.energy_of(values)
    return newton_step(pilot.hamiltonian, setting.beta, mean + offset - setting.centre, variance)


def _centred(pilot: Pilot, setting: Setting) -> tuple[Setting, Values]:
    """Adjust the helper field, two rounds at a time, until the states lie on their sector.

    Returns the setting with that field, and the values of the last round.
    """
    search = FieldSearch(pilot.hamiltonian.site_scale)
    for _ in range(tuning.SEARCH_STEPS):
        last = {name: rows[-1:] for name, rows in pilot.advance(setting, 2).items()}
        if CHARGE_MOMENTS not in last:
            break
        moments = last[CHARGE_MOMENTS].mean(axis=(0, 1))
        better = search.improved(setting.field, moments, setting.beta)
        if not better:
            break
        setting = replace(setting, field=better)
    return setting, last


def _with_beta(pilot: Pilot, setting: Setting) -> Setting:
    """Newton's method on <x>(β), from the hot side."""
    hamiltonian = pilot.hamiltonian
    widest = min(tuning.COLDEST_SEARCH_CHI, pilot.point.sampling.chi or MAX_CHI)
    for _ in range(tuning.SEARCH_STEPS):
        beta = abs(setting.beta)
        is_cold = beta * hamiltonian.site_scale > COLD
        if is_cold:
            pilot.ask(reachable(pilot.point, setting.field))
        setting, last = _centred(pilot, setting)
        step = step_in_beta(pilot, setting, last)
        # So near the edge, the bond may be what keeps the energy from falling.
        has_stalled = is_cold and abs(step) > (1 - tuning.NEAR_BETA) * beta
        if has_stalled and setting.truncates and setting.chi < widest:
            setting = replace(setting, chi=min(2 * setting.chi, widest))
        else:
            setting = replace(setting, beta=setting.beta + step)
        if abs(step) < tuning.NEAR_BETA * (beta + 2 / hamiltonian.operator.spread):
            break
    return setting
