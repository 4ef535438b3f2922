"""SplitMix64 (Steele, Lea and Flood, 2014): one stream for each realization, drawn side by side."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable

import numpy as np

from ..arrays import Array

GOLDEN_GAMMA = 0x9E3779B97F4A7C15
_SECTION = 2**40  # numbers; far more than one round of a realization draws


class Streams:
    """Several independent random streams. Every draw has the stream as its first axis.

    Output k of a stream is mix(state + k * increment), so any part of it is at hand at once.
    """

    def __init__(
        self,
        states: Iterable[int],
        increments: Iterable[int],
        position: int = 0,
        room: int = _SECTION,
    ) -> None:
        self.states = np.array(list(states), np.uint64)
        self.increments = np.array(list(increments), np.uint64)
        self._position = position
        self._room = room  # so many numbers from here on are no other stream's

    @classmethod
    def derive(cls, seed: int, label: str, indices: Iterable[int]) -> Streams:
        """A state and an odd increment for each index, hashed from the seed, label and index."""
        digests = [
            hashlib.blake2b(f"{seed}|{index}|{label}".encode(), digest_size=16).digest()
            for index in indices
        ]
        states = [int.from_bytes(digest[:8], "little") for digest in digests]
        increments = [_good_increment(int.from_bytes(digest[8:], "little")) for digest in digests]
        return cls(states, increments)

    def section(self, number: int) -> Streams:
        """The same streams, far ahead. Rounds use one each, so checkpoints need no position."""
        return Streams(self.states, self.increments, number * _SECTION % 2**64)

    def split(self, count: int) -> Streams:
        """`count` streams in place of each. The first of them goes on as that would have."""
        room = self._room // count
        jumps = np.arange(count, dtype=np.uint64) * np.uint64(room) * self.increments[:, None]
        states = (self.states[:, None] + jumps).ravel()
        return Streams(states, self.increments.repeat(count), self._position, room)

    def some(self, part: slice) -> Streams:
        """Some of the streams, from where they stand."""
        return Streams(self.states[part], self.increments[part], self._position, self._room)

    def integers(self, count: int) -> Array:
        """The next 64-bit outputs: axes (stream, count)."""
        steps = np.arange(1, count + 1, dtype=np.uint64) + np.uint64(self._position)
        self._position += count
        z = self.states[:, None] + steps * self.increments[:, None]
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        return np.asarray(z ^ (z >> np.uint64(31)))

    def uniform(self, *shape: int) -> Array:
        """Uniform numbers strictly between 0 and 1: axes (stream, *shape)."""
        top_bits = self.integers(math.prod(shape)) >> np.uint64(12)
        return np.asarray((top_bits + 0.5) / 2**52).reshape(len(self.states), *shape)

    def normal(self, *shape: int, complex_valued: bool = False) -> Array:
        """Gaussian numbers, by Box and Muller. Real and imaginary parts each have variance 1."""
        radius = np.sqrt(-2 * np.log(self.uniform(*shape)))
        angle = 2 * np.pi * self.uniform(*shape)
        return np.asarray(radius * (np.exp(1j * angle) if complex_valued else np.cos(angle)))


def _good_increment(bits: int) -> int:
    """Odd, and with enough changes between neighbouring bits for the mixer to work on."""
    odd = bits | 1
    return odd if (odd ^ (odd >> 1)).bit_count() >= 24 else odd ^ 0xAAAAAAAAAAAAAAAA
