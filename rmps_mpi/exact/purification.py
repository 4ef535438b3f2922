"""Ensemble averages without sampling, for any model, from one MPS of the system plus ancillas.

The method is that of Verstraete, García-Ripoll and Cirac, Phys. Rev. Lett. 93, 207204 (2004). A
window is a sum of canonical ensembles at complex β; see `fourier`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array, Values
from ..engines.dense.engine import POWERS
from ..engines.dense.projection import Elements, projector_on
from ..engines.engine import Engine
from ..engines.portable import Portable, as_dense
from ..engines.symmetric.engine import SymmetricEngine
from ..filters.cooling import exponential, stretches, take_steps
from ..models.charges import conserved_charges
from ..models.components import Component
from ..models.hamiltonian import Hamiltonian
from ..models.measuring import Means, ProbedCharges
from ..models.observables import Observables, probing_field, total_variance
from ..models.symmetry import conserves
from ..problem.sections import Target
from ..progress import Progress
from .ensemble import Solution, Thermal, solution
from .fourier import Traces, settle, time_grid
from .guesses import beta_and_field, canonical_beta, infinite_temperature, purifying_engine

BONDS = (12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
_FIRST_IN_BLOCKS = 64  # from here on blocks are faster, if H conserves a charge
_LAST_DENSE = 128  # beyond it one cooling without blocks takes hours
_SMALLEST_SHARE = 1e-5  # of a sector: below it, truncation has hardly seen the sector

_Evolved = tuple[Portable, list[Array], list[Values]]  # the state; moments and values at each time
_Found = tuple[Solution, float]  # and the β of the traces that gave it
_T = TypeVar("_T")


def solve_by_purification(
    hamiltonian: Hamiltonian,
    targets: list[Target],
    observables: Observables | None,
    tolerance: float,
    progress: Progress,
    largest_chi: int = BONDS[-1],
) -> list[Solution]:
    """Solve one window, or several canonical ensembles that are given from the coldest up.

    One cooling passes through all of those. It is repeated with ever wider bonds and shorter steps
    until two in a row agree to the tolerance, and their difference is the error.
    """
    first, betas = targets[0], [target.beta or 0.0 for target in targets]
    if hamiltonian.sector:
        search = partial(beta_and_field, hamiltonian, first, progress)
        betas[0], field = progress.once("guess", search, 0.05)
        hamiltonian = hamiltonian.with_helper_field(field)
    elif first.beta is None:
        betas[0] = progress.once("guess", lambda: canonical_beta(hamiltonian, progress))
    purifier = _Purifier(hamiltonian, first, observables, tolerance, progress)
    found: dict[int, Solution] = {}
    wanted = list(reversed(range(len(targets))))
    if not conserved_charges(hamiltonian.operator):
        largest_chi = min(largest_chi, _LAST_DENSE)
    for chi in (bond for bond in BONDS if bond <= largest_chi):
        if not wanted:
            break
        span = chi**2 / sum(bond**2 for bond in BONDS if chi <= bond <= max(chi, _LAST_DENSE))
        solve = partial(purifier.solve, [betas[number] for number in wanted], chi)
        answers = progress.once(f"chi {chi}", solve, span)
        for number, (new, beta) in zip([*wanted], answers):
            if number in found:
                new = _compared(hamiltonian, first, new, found[number], tolerance)
                if new.converged:
                    wanted.remove(number)
            found[number], betas[number] = new, beta
    return [found[number] for number in range(len(targets))]


class _Purifier:
    """Computes the ensembles of one H at any one bond dimension."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        target: Target,
        observables: Observables | None,
        tolerance: float,
        progress: Progress,
    ) -> None:
        self.hamiltonian, self.target, self.observables = hamiltonian, target, observables
        self.tolerance, self.progress = tolerance, progress

    def solve(self, betas: list[float], chi: int) -> list[_Found]:
        """The solutions at these β, from the warmest down. For a window the one β is a guess."""

        def traces_along(betas: list[float]) -> list[Traces]:
            return self._along(self.hamiltonian, betas, chi, self._traces)

        def traces_at(attempt: int, beta: float) -> Traces:
            return self.progress.once(f"attempt {attempt}", lambda: traces_along([beta])[0], 0.9)

        if self.target.beta is None:
            return [self._found(*settle(traces_at, betas[0], self.target), chi)]
        curve = self.progress.once("curve", partial(traces_along, betas), 0.9)
        if self.observables:
            for component in self.observables.probed:
                curve = self._with_response(self.observables, component, curve, chi)
        return [self._found(traces, traces.canonical(), True, chi) for traces in curve]

    def _found(self, traces: Traces, window: Thermal, converged: bool, chi: int) -> _Found:
        width = self.target.width
        values = traces.averages(width, window.beta)
        if self.observables:
            values = self.observables.derive(values, window.beta)
        canonical = traces.canonical()
        found = solution("purification", self.hamiltonian, width, window, canonical, values)
        converged &= bool(traces.moments[0, 0].real > _SMALLEST_SHARE)
        return replace(found, converged=converged, chi=chi), traces.beta

    def _along(
        self,
        hamiltonian: Hamiltonian,
        betas: list[float],
        chi: int,
        look: Callable[[Engine, float, Portable], _T],
    ) -> list[_T]:
        """Cool once, and look at the state at each β."""
        dense = purifying_engine(hamiltonian, chi)
        has_blocks = chi >= _FIRST_IN_BLOCKS and conserved_charges(hamiltonian.operator)
        engine: Any = SymmetricEngine(hamiltonian, chi, dense.dtype) if has_blocks else dense
        taus = stretches(engine, [beta / 2 for beta in betas], _pace(chi))

        def cool(stop: int, so_far: tuple[Portable, list[_T]]) -> tuple[Portable, list[_T]]:
            state = take_steps(engine, taus[stop], so_far[0], self.progress)
            return state, [*so_far[1], look(engine, betas[stop], state)]

        start: tuple[Portable, list[_T]] = (engine.load(infinite_temperature(dense)), [])
        return self.progress.repeat(
            "stops in blocks" if has_blocks else "stops", len(betas), start, cool, span=1
        )[1]

    def _with_response(
        self, observables: Observables, component: Component, curve: list[Traces], chi: int
    ) -> list[Traces]:
        """Add d<Q>/dB for one charge, to fourth order from four more coolings in weak fields.

        Each has a little noise of its own, which fields weak enough for two would magnify.
        """
        betas, hamiltonian = [traces.beta for traces in curve], self.hamiltonian
        charges, fields = ProbedCharges.of(observables), []
        for traces in curve:
            means = Means(observables, traces.averages(math.inf, traces.beta), traces.beta)
            deviation = component.unit * math.sqrt(max(float(total_variance(means, component)), 0))
            fields.append(probing_field(traces.beta, deviation, hamiltonian.site_scale))
        field = 2 * min(fields)

        def charge(engine: Engine, _: float, state: Portable) -> Array:
            dense = purifying_engine(engine.hamiltonian, chi)
            return dense.expect(as_dense(state), charges).values[component.charge]

        def charges_in(strength: float) -> list[Array]:
            probed = hamiltonian.with_probing_field(component, strength)
            return self._along(probed, betas, chi, charge)

        stage = "field" if component == hamiltonian.space.main else "spin field"
        found = [
            self.progress.once(f"{stage} {n}", partial(charges_in, n * field))
            for n in (1, -1, 2, -2)
        ]
        slopes = np.tensordot([8, -8, -1, 1], np.array(found), 1) / (12 * field * hamiltonian.sites)
        # Traces are not normalized: they carry the sector's share of the weight.
        shares = [traces.moments[0, 0].real for traces in curve]
        return [
            replace(traces, values=traces.values | {component.response: slope * share})
            for traces, slope, share in zip(curve, slopes, shares)
        ]

    def _traces(self, engine: Engine, beta: float, cooled: Portable) -> Traces:
        """With U = exp(-(β + it)x/2), each trace is <U†| O |U>, so half the time will do.

        The traces are taken with dense tensors, which the projector on a sector needs.
        """
        dense = purifying_engine(engine.hamiltonian, engine.chi)
        width, sector, progress = self.target.width, self.hamiltonian.sector, self.progress
        spacing, count = time_grid(width, self._period(engine, beta, cooled), deviations=6)
        distribution = (
            projector_on(sector).distribution(as_dense(cooled).in_order()) if sector else None
        )

        def in_sector(elements: Elements, bra: list[Array], ket: list[Array]) -> Values:
            if sector and distribution:
                return projector_on(sector).between(elements, bra, ket, distribution)
            return elements(bra, ket)

        def record(index: int, so_far: _Evolved) -> _Evolved:
            state, moments, values = so_far
            if index:
                pace = _pace(engine.chi)
                state = exponential(engine, 0.5j * spacing, state.astype(complex), progress, pace)
            ket = as_dense(state).in_order()
            bra = _adjoint(ket) if index else ket
            row = in_sector(dense.powers, bra, ket)[POWERS][0]
            weight = 1.0
            if index:
                envelope = math.exp(-((width * spacing * index) ** 2) / 2)
                weight = abs(row[0] / moments[0][0]) * envelope
            measured = {}
            if self.observables and weight > self.tolerance * 1e-4:
                measured = in_sector(partial(dense.elements, self.observables), bra, ket)
            return state, [*moments, row], [*values, measured]

        start: _Evolved = (cooled, [], [])
        _, moments, values = progress.repeat("times", count, start, record)
        stacked = {
            name: np.concatenate([row.get(name, 0 * first) for row in values])
            for name, first in values[0].items()
        }
        log_scale = 2 * cooled.log_norm[0] + self.hamiltonian.space.log_size
        return Traces(beta, float(log_scale), spacing, np.array(moments), stacked)

    def _period(self, engine: Engine, beta: float, cooled: Portable) -> float:
        """How far from the window the canonical weight has died out: a Gaussian and a tail."""
        hamiltonian, width = self.hamiltonian, self.target.width
        if math.isinf(width):
            return math.inf
        variance = max(engine.moments(cooled)[1, 0], 0)
        tail = 12 / max(abs(beta), 4 / hamiltonian.operator.spread)
        needed = (8.5 * math.sqrt(variance + width**2) + tail) / hamiltonian.site_scale
        # Rounded up, so that all bond dimensions share one grid.
        return float(2 ** (math.ceil(4 * math.log2(needed)) / 4) * hamiltonian.site_scale)


def _pace(chi: int) -> float:
    """TDVP takes more steps at each larger bond, so that their difference has both errors."""
    return 1 + BONDS.index(chi) / 3


def _compared(
    hamiltonian: Hamiltonian, target: Target, new: Solution, old: Solution, tolerance: float
) -> Solution:
    """The new solution, with errors from its change since the bond dimension before."""
    errors = {name: abs(mean - old.means[name]) for name, mean in new.means.items()}
    converged = new.converged and _agree(hamiltonian, new.means, errors, tolerance)
    errors = _total_errors(hamiltonian, target, new.means, errors, tolerance)
    if target.beta is None:  # the energy is E by construction; β carries its error
        errors["energy"] += errors["beta"] * new.means["energy_variance"]
    return replace(new, errors=errors, converged=converged)


def _adjoint(tensors: list[Array]) -> list[Array]:
    """From the purification of an operator, that of its adjoint."""
    return [np.ascontiguousarray(tensor.swapaxes(1, 3).conj()) for tensor in tensors]


def _response_scales(hamiltonian: Hamiltonian, means: Values) -> dict[str, float]:
    """A slope from several coolings is far less precise than a variance."""
    scales, operator = {}, hamiltonian.operator
    for one in (one for one in hamiltonian.space.components if one.response in means):
        size = max(1 / hamiltonian.site_scale, 3 * float(np.abs(means[one.response]).max()))
        scales[one.response] = size if conserves(operator, one.charge) else 20 * size
    return scales


def _total_errors(
    hamiltonian: Hamiltonian, target: Target, means: Values, changes: Values, tolerance: float
) -> Values:
    """Two bonds share the errors of the steps, the grid of times and the root, so add those.

    Against exact values they stayed below a tenth of the tolerance, on each quantity's own scale.
    """
    deviation = max(math.sqrt(means["energy_variance"]), hamiltonian.site_scale)
    # The step that opens the bonds acts like a small change of β, which moves H by its variance.
    energy = deviation + 4 * deviation**2 / hamiltonian.site_scale
    scales = {"energy": energy, "energy_variance": 4 * deviation**2}
    scales |= _response_scales(hamiltonian, means)
    scales["beta"] = (target.beta is None) / hamiltonian.site_scale
    return {
        name: change + tolerance / 10 * scales.get(name, max(1, np.abs(means[name]).max()))
        for name, change in changes.items()
    }


def _agree(hamiltonian: Hamiltonian, means: Values, errors: Values, tolerance: float) -> bool:
    """Is each error within the tolerance, on the natural scale of its quantity?"""
    deviation = max(math.sqrt(means["energy_variance"]), 1e-2 * hamiltonian.site_scale)
    scales = {
        "energy": 10 * deviation,
        "beta": 10 / deviation,
        "energy_variance": 30 * deviation**2,
        **_response_scales(hamiltonian, means),
        # In a window it amplifies the error of the variance.
        "specific_heat": 1 if errors["beta"] == 0 else 50 * max(float(means["specific_heat"]), 0.1),
    }
    return not any(
        np.any(error > tolerance * scales.get(name, max(1, np.max(np.abs(means[name])))))
        for name, error in errors.items()
    )
