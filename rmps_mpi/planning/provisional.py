"""What the pilots have found so far, for `rmps show` and the progress lines."""

from __future__ import annotations

from dataclasses import dataclass

from ..arrays import Values


@dataclass(frozen=True)
class Provisional:
    """Rough results from a few of the pilots' states. They stand in until a point has its own."""

    chi: int
    states: int
    means: Values
    statistical_errors: Values
    truncation_errors: Values
    converges: bool  # could the truncation errors be extrapolated?
    next_step: str  # what the planning does next, and why
    number: int = 0  # counts up as the planning goes on

    def describe(self) -> str:
        """One line on the energy so far, and on what comes next."""
        mean, noise, bias = (
            float(part["energy"])
            for part in (self.means, self.statistical_errors, self.truncation_errors)
        )
        truncation = f", truncation {bias:.2g}" if bias else ""
        energy = f"{mean:.6g} ± {noise:.2g}{truncation}"
        return f"at chi = {self.chi} the energy is {energy}; {self.next_step}"
