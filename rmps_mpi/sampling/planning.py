"""From a point to its plan: calibrate β, build the filter, and settle what was left to `auto`."""

import math
from dataclasses import replace

import numpy as np

from ..exact.diagonalization import blocks_of, solve_by_diagonalization
from ..exact.ensemble import Solution, Target
from ..exact.purification import canonical_beta, solve_by_purification
from ..filters.filter import Filter
from ..filters.narrowing import check_width, narrowing_steps
from ..filters.propagator import exponential
from ..models.hamiltonian import Hamiltonian
from ..models.model import Varying
from ..progress import Progress
from ..tensors.mps import bond_dimensions
from .pilot import Pilot
from .plan import COOLING_TOLERANCE, Plan
from .point import Point

DEFAULT_ROUNDS = 4
PAPER_CHI = 16
_CALIBRATION_TOLERANCE = 1e-4
_POLYNOMIAL_TOLERANCE = 1e-4
_CHEAP_BLOCK = 1000  # diagonalizing blocks up to this size takes about as long as purification


def make_plan(point: Point, progress: Progress) -> Plan:
    """Raises UnreachableError if the point can't be computed."""
    if point.sampling.method == "paper":
        plan = _paper_plan(point, progress)
    else:
        plan = _calibrated_plan(point, progress)
    sites, dimension = point.model.sites, point.model.dimension
    bond = max(bond_dimensions(sites, dimension, plan.chi))
    twin_chi = max(bond_dimensions(sites, dimension, max(bond + 8, bond * 3 // 2)))
    truncates = twin_chi > bond and plan.steps > 0
    return replace(
        plan,
        batch=batch_size(bond, sites, np.dtype(plan.dtype)),
        twins=(4 if plan.method == "paper" else 8) if truncates else 0,
        twin_chi=twin_chi,
    )


def _paper_plan(point: Point, progress: Progress) -> Plan:
    hamiltonian, ensemble = point.hamiltonian(), point.ensemble
    if ensemble.iterations:
        progress.once("reachable", lambda: canonical_beta(hamiltonian, progress))
    model = point.model
    strengths = [value for _, value in model.couplings if not isinstance(value, Varying)]
    strengths += [np.abs(values).max() for values in point.varying_values().values()]
    largest = max(map(abs, strengths), default=0.0)
    paper_sigma = 2 * model.sites * largest + abs(hamiltonian.centre)
    # The paper's estimate knows only its own models; G must stay positive for any other.
    sigma = ensemble.sigma or max(paper_sigma, *map(abs, hamiltonian.bounds))
    chi = point.sampling.chi or PAPER_CHI
    return Plan(
        method="paper",
        chi=chi,
        initial_chi=chi,
        dtype=point.sampling.dtype or "complex128",
        centre=hamiltonian.centre,
        narrowing=np.array([[1, 0, -1 / sigma**2]]),
        repeats=ensemble.iterations,
    )


def _calibrated_plan(point: Point, progress: Progress) -> Plan:
    hamiltonian, sampling = point.hamiltonian(), point.sampling
    target = point.target(hamiltonian.operator)
    calibration = progress.once("calibrate", lambda: _calibrate(hamiltonian, target, progress))
    beta = float(calibration.means["beta"])
    narrowing, polynomial_error = np.empty((0, 3)), 0.0
    if target.beta is None:
        # The misfit is the same across the spectrum, but only the window's share is signal.
        signal = math.sqrt(max(calibration.window_share, 1e-16))
        tolerance = _POLYNOMIAL_TOLERANCE * signal
        narrowing, misfit = narrowing_steps(target.width, *hamiltonian.bounds, tolerance)
        polynomial_error = misfit / signal
    else:
        hamiltonian = Hamiltonian(hamiltonian.operator, float(calibration.means["energy"]))
    cooling = None
    if abs(beta) * hamiltonian.operator.spread > 1e-9:
        cooling = exponential(hamiltonian, beta / 2, COOLING_TOLERANCE, progress.tick)

    pilot = Pilot(point, Filter(hamiltonian, cooling, narrowing), calibration, progress)
    method = progress.once("method", pilot.choose_method)
    chain = method == "resample"
    initial_chi = 1 if chain else min(sampling.initial_chi, sampling.chi or 2**20)
    chi, dtype = progress.once("chi", lambda: pilot.choose_chi_and_dtype(chain, initial_chi))
    # A chain forgets its start more slowly the colder it is.
    burn_in = min(4 + math.ceil(2 * abs(beta) * hamiltonian.site_scale), 20)
    return Plan(
        method=method,
        chi=chi,
        initial_chi=initial_chi,
        dtype=dtype,
        centre=hamiltonian.centre,
        narrowing=narrowing,
        beta=beta,
        cooling_steps=cooling.count if cooling else 0,
        rounds=(sampling.rounds or DEFAULT_ROUNDS) if chain else 1,
        burn_in=(burn_in if sampling.burn_in is None else sampling.burn_in) if chain else 0,
        polynomial_error=polynomial_error + (COOLING_TOLERANCE if cooling else 0),
        calibration=calibration,
    )


def _calibrate(hamiltonian: Hamiltonian, target: Target, progress: Progress) -> Solution:
    low, high = hamiltonian.bounds
    if target.beta is None and low < 0 < high:
        check_width(target.width, low, high)
    blocks = blocks_of(hamiltonian.operator, _CHEAP_BLOCK)
    if blocks:
        return solve_by_diagonalization(hamiltonian, blocks, target, None, progress.tick)
    return solve_by_purification(hamiltonian, target, None, _CALIBRATION_TOLERANCE, progress)


def batch_size(bond: int, sites: int, dtype: np.dtype) -> int:
    """Enough states to hide Python's overhead, and few enough to stay in cache."""
    fitting = 16_384 // (bond**2 * dtype.itemsize)
    most = 16 if sites <= 20 else 8 if sites <= 100 else 2
    return int(min(most, 2 ** max(0, fitting.bit_length() - 1)))
