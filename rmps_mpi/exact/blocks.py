"""The blocks of a small H: the sets of basis states that it connects, split by its symmetries."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from ..arrays import Array
from ..engines.vector.functions import SparseHamiltonian, sparse_form
from ..models.hamiltonian import Hamiltonian
from ..models.sector import MOST_STATES, size_within

LARGEST_BLOCK = 13_000  # the middle sector of 16 spins 1/2 with no symmetry
_SMALL = 128  # smaller sets of states are not worth splitting, and are put together
_ROUND_OFF = 1e-13  # relative to the largest coupling


@dataclass(frozen=True)
class ConnectedSet:
    """Basis states that H connects to no others."""

    states: Array  # their indices in the Hamiltonian's basis
    blocks: list[scipy.sparse.csc_matrix]  # orthonormal columns over them, for each symmetry class


def connected_labels(*hamiltonians: SparseHamiltonian) -> Array:
    """A number for each basis state, which is equal for those that these Hamiltonians connect."""
    links = sum(abs(one.uncentred) > 1e-14 * one.unit for one in hamiltonians)
    return np.asarray(scipy.sparse.csgraph.connected_components(links, directed=False)[1])


def blocks_of(
    hamiltonian: Hamiltonian, most_work: float, with_flip: bool = True
) -> list[ConnectedSet] | None:
    """All blocks of H in its sector, or None if they are too large to diagonalize.

    The work is the sum of the cubes of their sizes. `with_flip` allows the symmetry that reverses
    the levels of every site.
    """
    if not size_within(hamiltonian.space, hamiltonian.support, MOST_STATES):
        return None
    labels = connected_labels(sparse_form(hamiltonian))
    states = np.argsort(labels, kind="stable")
    sets = np.split(states, np.flatnonzero(np.diff(labels[states])) + 1)
    small = [own for own in sets if len(own) < _SMALL]
    large = [own for own in sets if len(own) >= _SMALL]
    bins = np.cumsum([len(own) for own in small]) // _SMALL
    found = [
        _split(np.concatenate([own for _, own in group]), [])
        for _, group in itertools.groupby(zip(bins, small), key=lambda entry: entry[0])
    ]
    if large:
        symmetries = _symmetries(hamiltonian, with_flip)
        found += [_split(own, symmetries) for own in large]
    sizes = [block.shape[1] for one in found for block in one.blocks]
    affordable = max(sizes) <= LARGEST_BLOCK and sum(size**3 for size in sizes) <= most_work
    return found if affordable else None


def _symmetries(hamiltonian: Hamiltonian, with_flip: bool) -> list[Array]:
    """Permutations of the basis that commute with H and with each other."""
    sparse = sparse_form(hamiltonian)
    basis, matrix = sparse.basis, sparse.uncentred
    found = [basis.index(basis.levels[:, np.argsort(move)]) for move in _moves(hamiltonian)]
    flip = basis.index(np.array(hamiltonian.space.dimensions) - 1 - basis.levels)
    stays_inside = np.all(flip >= 0)
    if with_flip and stays_inside:
        change = abs(matrix[flip][:, flip] - matrix).max()
        if change < _ROUND_OFF * sparse.unit:
            found.append(flip)
    return found


def _moves(hamiltonian: Hamiltonian) -> list[Array]:
    """Commuting permutations of the sites that keep H: at most one each of three kinds.

    The kinds are translations along the numbering, rotations around a cylinder, and reflection.
    """
    places = np.arange(hamiltonian.sites)
    divisors = [n for n in range(1, len(places)) if len(places) % n == 0]
    kinds: list[Iterator[Array]] = [
        (np.roll(places, cell) for cell in divisors),
        (
            np.roll(places.reshape(-1, width), cell, axis=1).ravel()
            for cell, width in itertools.combinations(divisors, 2)
            if width % cell == 0
        ),
        iter([places[::-1]]),
    ]
    found: list[Array] = []
    for candidates in kinds:
        for move in candidates:
            commutes = all(np.array_equal(move[other], other[move]) for other in found)
            if commutes and _keeps(hamiltonian, move.tolist()):
                found.append(move)
                break
    return found


def _keeps(hamiltonian: Hamiltonian, move: list[int]) -> bool:
    """Is H the same with each site i taken to move[i]?"""
    space, operator = hamiltonian.space, hamiltonian.operator
    if any(space[site] != space[image] for site, image in enumerate(move)):
        return False
    for string, value in operator.strings.items():
        moved = tuple(sorted((move[site], index) for site, index in string))
        if abs(operator.strings.get(moved, 0) - value) >= _ROUND_OFF * operator.unit:
            return False
    return True


def _split(states: Array, symmetries: list[Array]) -> ConnectedSet:
    """One block for each character of the group of those symmetries that keep these states."""
    everywhere = np.arange(len(states))
    images = everywhere[None]  # axes (element of the group, state)
    periods: list[int] = []
    for symmetry in symmetries:
        if not np.array_equal(np.sort(symmetry[states]), states):
            continue
        step, powers = np.searchsorted(states, symmetry[states]), [images]
        while not np.array_equal(step[powers[-1][0]], everywhere):
            powers.append(step[powers[-1]])
        images, periods = np.concatenate(powers), [len(powers), *periods]
    orbits = images[:, images.min(axis=0) == everywhere]
    elements = np.array(list(np.ndindex(*periods))).reshape(len(images), len(periods))
    columns, blocks = np.indices(orbits.shape)[1].ravel(), []
    for character in elements:
        phases = np.real_if_close(np.exp(2j * np.pi * (elements / periods) @ character))
        entries = np.repeat(phases, orbits.shape[1]), (orbits.ravel(), columns)
        block = scipy.sparse.csc_matrix(entries, (len(states), orbits.shape[1]))
        norms = np.sqrt(np.ravel(abs(block).power(2).sum(axis=0)))
        kept = np.flatnonzero(norms > 0.5)  # the phases cancel on the other orbits
        if kept.size:
            blocks.append(block[:, kept] @ scipy.sparse.diags(1 / norms[kept]))
    return ConnectedSet(states, blocks)
