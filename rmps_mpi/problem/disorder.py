"""A disorder average: ordinary points that differ in their `disorder_seed`, taken as one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from ..arrays import Values
from ..errors import InputError
from ..models.model import Model
from .point import Amount, Definition, Point

SAMPLES = "disorder_samples"  # the key under `model`


@dataclass(frozen=True)
class DisorderAverage(Point):
    """Each of its rows holds the results of one disorder realization, its `member`."""

    samples: int = 0

    most_solved_together = 64  # since each of those points stores the ensembles of all

    def member(self, number: int) -> Point:
        """The ordinary point of one disorder realization: that of disorder_seed + number."""

        def reseeded(model: Model) -> Model:
            return replace(model, disorder_seed=model.disorder_seed + number)

        model, evolve = reseeded(self.model), self.evolve
        if evolve and evolve.quench:
            drive = tuple((time, reseeded(own)) for time, own in evolve.drive)
            evolve = replace(evolve, quench=reseeded(evolve.quench), drive=drive)
        keys = {key: value for key, value in self.definition["model"].items() if key != SAMPLES}
        if model.disorder_seed:
            keys["disorder_seed"] = model.disorder_seed
        definition = self.definition | {"model": keys}
        return Point(model, self.ensemble, self.sampling, self.measure, definition, evolve)

    @property
    def representative(self) -> Point:
        """The first member. The pilots' choices for it serve all."""
        return self.member(0)

    @property
    def amount(self) -> Amount:
        """Its rows are numbered by their disorder seeds, whatever `sampling.seed` is."""
        return Amount("disorder realization", "model", SAMPLES, self.samples)

    @property
    def first_seed(self) -> int:
        """The disorder seed of its first row."""
        return self.model.disorder_seed

    def row_identity(self, seed: int) -> tuple[int, int]:
        """All disorder seeds lie on one sequence, so runs with other first seeds can overlap."""
        return 0, seed

    def physics(self, width: float | None) -> list[Any]:
        """The first seed does not count, nor does a default width, which is each member's own."""
        model = self.definition["model"] | {"disorder_seed": 0, SAMPLES: 0}
        return [model, self.definition["ensemble"], self._evolving_keys]

    def row_definition(self) -> dict[str, object]:
        """Each row also depends on how many realizations its member had."""
        return super().row_definition() | {"sampling.realizations": self.sampling.realizations}

    def stream_identity(self, betas: tuple[float, ...]) -> object:
        """Averages from the same first seed have their couplings in common."""
        return SAMPLES

    @property
    def own_parameters(self) -> dict[str, Any]:
        """The number of its members."""
        return {SAMPLES: self.samples}

    def pooled(self, seeds: list[tuple[int, int]]) -> Definition:
        """Its definition after a merge: the average over all of these disorder seeds."""
        amounts = {"disorder_seed": seeds[0][0], SAMPLES: sum(count for _, count in seeds)}
        return self.definition | {"model": self.definition["model"] | amounts}

    def couplings(self) -> Values:
        """No couplings are kept for the whole average, since each row has those of its member."""
        return {}

    def check(self, is_sampled: bool) -> None:
        """Raise InputError if there is nothing to average, or too little to remove its bias."""
        if not self.has_disorder:
            raise InputError(
                f"model.{SAMPLES} needs a coupling that is drawn at random, as in"
                " h: {uniform: [-1, 1]}"
            )
        if is_sampled and self.sampling.realizations < 2 and not self.ensemble.state:
            raise InputError(
                "each disorder realization needs sampling.realizations: 2 or more, or results are"
                " biased"
            )
