"""A Hubbard cluster at a fixed number of particles, from random state vectors in the sector.

This is the finite-temperature Lanczos method (Jaklič and Prelovšek, Phys. Rev. B 49, 5065). It
shares no code with the package. A state is a matrix, from the up fermions' occupations to the down
ones'.
"""

import itertools

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.optimize import brentq

_STEPS = 60


def spectral_samples(sites, bonds, repulsion, particles, count):
    """Ritz values and their weights in the trace, each with the axes (sample, value).

    A sample has one random vector in every sector of Sᶻ.
    """
    rng, values, weights = np.random.default_rng(0), [], []
    for up in range(-(-particles // 2), min(particles, sites) + 1):
        (first, filled), (second, other) = (_hopping(sites, bonds, n) for n in (up, particles - up))
        on_sites = (repulsion * filled @ other.T).astype(np.float32)

        def times(state, first=first, second=second, on_sites=on_sites):
            return first @ state + (second @ state.T).T + on_sites * state

        starts = (rng.standard_normal(on_sites.shape, np.float32) for _ in range(count))
        own_values, own_weights = zip(*(_ritz(times, start) for start in starts))
        values.append(own_values)
        weights.append(np.array(own_weights) * (1 if 2 * up == particles else 2))
    return np.concatenate(values, axis=1), np.concatenate(weights, axis=1)


def energy_at(samples, beta):
    """The canonical energy, and its error."""
    return _jackknife(lambda values, weights: _mean(values, weights, beta, 0, np.inf), samples)


def beta_of(samples, energy, width):
    """The β that puts the mean of a window of this width on this energy, and its error."""

    def solve(values, weights):
        return brentq(lambda beta: _mean(values, weights, beta, energy, width) - energy, 0, 20)

    return _jackknife(solve, samples)


def _mean(values, weights, beta, centre, width):
    exponents = -beta * values - (values - centre) ** 2 / (2 * width**2)
    return np.average(values, weights=weights * np.exp(exponents - exponents.max()))


def _jackknife(function, samples):
    count = len(samples[0])
    others = [function(*(np.delete(one, n, axis=0) for one in samples)) for n in range(count)]
    return function(*samples), np.std(others) * (count - 1) ** 0.5


def _hopping(sites, bonds, number):
    """-Σ (c†c + h.c.) for so many fermions of one species, and their occupations."""
    states = [frozenset(one) for one in itertools.combinations(range(sites), number)]
    index = {state: row for row, state in enumerate(states)}
    matrix = scipy.sparse.lil_matrix((len(states), len(states)), dtype=np.float32)
    for state, (i, j) in itertools.product(states, bonds):
        if (i in state) != (j in state):
            passed = sum(min(i, j) < site < max(i, j) for site in state)
            matrix[index[state ^ {i, j}], index[state]] -= (-1) ** passed
    return matrix.tocsr(), np.array(
        [[site in state for site in range(sites)] for state in states], float
    )


def _ritz(times, start):
    norm = np.linalg.norm(start)
    previous, vector, diagonal, beside = 0, start / norm, [], [0.0]
    for _ in range(_STEPS):
        image = times(vector) - np.float32(beside[-1]) * previous
        diagonal.append(np.vdot(vector, image))
        image -= diagonal[-1] * vector
        beside.append(np.linalg.norm(image))
        previous, vector = vector, image / beside[-1]
    values, vectors = scipy.linalg.eigh_tridiagonal(
        np.array(diagonal, float), np.array(beside[1:-1], float)
    )
    return values, float(norm) ** 2 * vectors[0] ** 2
