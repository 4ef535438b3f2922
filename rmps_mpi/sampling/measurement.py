"""What is measured in a group of filtered states."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from ..arrays import Array, Values
from ..problem.quantities import Role

LOG_WEIGHT = "log_weight"
VISITED = "chain.log_weight"  # the log weight by which a chain visits a state
# The weight that the bond dimension can't hold, after the filter and by each time of an evolution.
DISCARDED, DISCARDED_IN_TIME = "discarded.weight", "discarded.weight_t"


@dataclass(frozen=True)
class Measured:
    """The measurements at one β. Every array has the state as its first axis."""

    values: Values  # the linear quantities, by their names
    log_weight: Array  # the logarithm of each state's squared norm, in the sector if there is one
    colder: Measured | None = None  # after the further step in β; its weight is relative to this
    charge_moments: Array | None = None  # see `Engine.unprojected_sector`
    controls: Array | None = None  # those of the initial states; see `sampling.controls`
    covariance: Array | None = None  # of those
    snapshots: Values = field(default_factory=dict)  # see `sampling.snapshots`

    def columns(self) -> Values:
        """The values and the log weights, under their columns' names in a results file."""
        colder = Role.COLDER.columns(self.colder.columns()) if self.colder else {}
        return self.values | {LOG_WEIGHT: self.log_weight} | colder

    def without(self, *names: str) -> Measured:
        """The same measurements, less the values of these names."""
        return replace(self, values={k: v for k, v in self.values.items() if k not in names})

    def first(self, count: int) -> Measured:
        """The values, weights, controls and snapshots of the first so many states."""
        values = {name: column[:count] for name, column in self.values.items()}
        colder = self.colder and self.colder.first(count)
        controls, covariance = (
            None if one is None else one[:count] for one in (self.controls, self.covariance)
        )
        snapshots = {name: levels[:count] for name, levels in self.snapshots.items()}
        log_weight = self.log_weight[:count]
        return Measured(values, log_weight, colder, None, controls, covariance, snapshots)
