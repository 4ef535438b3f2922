"""A results file, as NumPy arrays."""

from __future__ import annotations

import cmath
import numbers
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, overload

import numpy as np

from ..arrays import Array
from ..engines.state import State, states_in
from ..errors import InputError, RunError
from ..job.rounding import tolerance
from ..models.components import CHARGES
from ..problem.quantities import Quantities, Role, in_role
from ..statistics.summary import UNTRUSTED, Estimate, Summary, describe
from .layout import DamagedError, work_folder
from .reader import Header, read_group, read_summaries

if TYPE_CHECKING:
    import xarray
    from numpy.typing import ArrayLike

    from ..statistics.snapshots import ExactSnapshots, SampledSnapshots

_Source = Callable[[str], dict[str, Array]]  # the name of one of a point's groups -> its arrays
_GROUPS = (
    "realizations",
    "distributions",
    "couplings",
    "states",
    "ladder",
    "geometry",
    "snapshots",
)


class PointResults:
    """One point of a sweep. The fields are those of `rmps show --json`.

    Attributes:
        parameters: The values of the model's and the ensemble's keys at this point.
        results: An `Estimate` for each result, by its name, as in `point.results["mz"].mean`.
        status: Whether the point is "done", "partial" or "unreachable".
        warnings: The reasons to doubt its results, each with a remedy.
        settings: What the run chose or found, such as `chi` and the `horizon`.
        realizations: The number of independent samples.
        effective_realizations: The number of equally weighted samples that these are worth.
        axes: The arrays `time`, `q` and `omega`, if the job evolves in time.
        quantities: The declaration of each result, which names its axes.
        is_statistical: Whether the results are means over random states or random couplings.
    """

    def __init__(self, summary: Summary, source: _Source) -> None:
        self.parameters: dict[str, Any] = summary.parameters
        self.status: str = summary.status
        self.realizations: int = summary.realizations
        self.effective_realizations: float = summary.effective_realizations
        self.settings: dict[str, Any] = summary.settings
        self.warnings: list[str] = summary.warnings
        self.results: dict[str, Estimate] = summary.results
        self.axes: dict[str, Array] = {axis: np.array(v) for axis, v in summary.axes.items()}
        self.quantities: Quantities = summary.quantities
        self.is_statistical: bool = summary.rows > 0
        self._source = source

    @cached_property
    def samples(self) -> dict[str, Array]:
        """Each realization's values, along the first axis. They have weights: use `average`.

        A disorder average has the results of each disorder realization here instead.
        """
        return self._source("realizations")

    @property
    def series(self) -> dict[str, Array]:
        """Each measured round's values and `log_weight`, with the axes (chain, round, ...).

        A quantity with more than 32 entries has its means over bins of consecutive rounds instead:
        axes (chain, bin, ...). It is empty unless the point's rows are METTS chains.
        """
        return in_role(Role.SERIES, self.samples) | in_role(Role.BINS, self.samples)

    @cached_property
    def ladder(self) -> dict[str, Array]:
        """Each result on each rung of the ladder, along the first axis; empty without truncation.

        `rung.chi`, `rung.steps` and `rung.discarded_weight` say what the rungs are.
        """
        return self._source("ladder")

    @property
    def is_trusted(self) -> bool:
        """False if a warning says that none of its results can be trusted."""
        return not any(UNTRUSTED in warning for warning in self.warnings)

    @cached_property
    def distributions(self) -> dict[str, Array]:
        """Energy histograms and moments, with the recorded iterations along the first axis."""
        return self._source("distributions")

    @cached_property
    def couplings(self) -> dict[str, Array]:
        """The couplings that vary from place to place, as given or as drawn."""
        return self._source("couplings")

    @cached_property
    def geometry(self) -> dict[str, Array]:
        """Where things are: the sites' `positions`, the `bonds`, the `momenta`, and more.

        They tell what the indices of the results stand for. docs/python.md lists them.
        """
        return self._source("geometry")

    def states(self) -> list[State]:
        """The final states that `measure.states` asked for."""
        rows = self._source("states")
        states = states_in(rows, self.settings.get("site", "spin"))
        # They are stored before the projection, which needs a larger bond dimension.
        totals = tuple((key, float(rows[key][0])) for key in CHARGES if key in rows)
        if totals:
            from ..engines.registry import projected_state  # it loads SciPy

            return [projected_state(state, totals) for state in states]
        return states

    def average(
        self,
        values: Callable[[dict[str, Array]], ArrayLike],
        then: Callable[[Array], ArrayLike] | None = None,
    ) -> Estimate:
        """The weighted mean and jackknife error of a function of the samples.

        The error is the statistical one alone, and no control variates are subtracted.

            point.average(lambda s: s["phi"][:, 1] - s["phi"][:, 2])
            point.average(lambda s: s["phi"][:, 1:3], then=lambda mean: mean[1] / mean[0])

        Args:
            values: A function from `samples` to an array with one row for each realization.
            then: A function of the mean of those rows, such as a ratio or a variance. If it is
                given, the estimate is that of `then(mean)`.
        """
        from ..statistics.own_averages import own_average  # it loads SciPy, which `show` need not

        if not (self.results and self.samples):
            raise InputError(f"{describe(self.parameters)} has no realizations to average")
        return own_average(self.samples, float(self.results["energy"].mean), values, then)

    @cached_property
    def snapshots(self) -> dict[str, Array]:
        """What `measure.snapshots` asked for: the `levels`, as (snapshot, site), and `weights`.

        After a quench, `levels_t` and `weights_t` have those at each time. `realization` says where
        each snapshot comes from. It is empty if the point has none.
        """
        return self._snapshots.arrays() if self._snapshots else {}

    def snapshot_distribution(
        self,
        function: Callable[[Array], ArrayLike],
        bins: ArrayLike | None = None,
        time: float | None = None,
    ) -> tuple[Array, Estimate]:
        """The distribution of a function of the snapshots: its values, and their probabilities.

            values, probability = point.snapshot_distribution(lambda levels: levels[:, :4].sum(1))

        Args:
            function: From levels with the axes (snapshot, site) to one number for each snapshot.
            bins: Their number or their edges, as in `numpy.histogram`. The edges are then returned
                in place of the distinct values.
            time: One of `evolve.times`. By default the snapshots are those of the prepared states.
        """
        if not self._snapshots:
            raise InputError(f"{describe(self.parameters)} has no snapshots; see measure.snapshots")
        index = None if time is None else self._index_of(time)
        return self._snapshots.distribution(function, bins, index)

    def _index_of(self, time: float) -> int:
        """Which of the times of a quench this is. It warns if that lies past the horizon."""
        if not any(one.static for one in self.quantities.values()):
            raise InputError("in equilibrium the snapshots don't depend on time; leave `time` out")
        times = self.axes["time"]
        index = int(np.abs(times - time).argmin())
        if abs(times[index] - time) > 1e-6 * max(times[-1], abs(time)):
            raise InputError(f"{time} is none of evolve.times; the nearest is {times[index]:.10g}")
        if times[index] > self.settings["horizon"]:
            horizon = self.settings["horizon"]
            warnings.warn(f"t = {time:g} lies past the horizon, t = {horizon:g}", stacklevel=3)
        return index

    @cached_property
    def _snapshots(self) -> SampledSnapshots | ExactSnapshots | None:
        from ..statistics.snapshots import snapshots_of  # it loads SciPy

        if not self.results:
            return None
        columns = self.samples or self._source("snapshots")
        energy, method = float(self.results["energy"].mean), self.settings.get("method")
        return snapshots_of(columns, self.geometry["levels"].tolist(), energy, method)

    def __repr__(self) -> str:
        return f"<PointResults {describe(self.parameters)}: {self.status}>"


class Points(Sequence[PointResults]):
    """The points of a results file, in the sweep's order."""

    def __init__(self, path: Path, header: Header, points: list[PointResults]) -> None:
        self.path: Path = path
        self.kind: str = header.kind
        self.job: dict[str, Any] = header.job
        self.model: str = header.model
        self.swept: list[str] = header.swept
        self.provenance: list[dict[str, Any]] = header.provenance
        self.complete: bool = all(point.status != "partial" for point in points)
        self.stopped_by: str | None = None  # what ended the call that returned these, early
        self.temporary = False  # its file goes when Python ends
        self._points = points

    def __len__(self) -> int:
        return len(self._points)

    def __iter__(self) -> Iterator[PointResults]:
        return iter(self._points)

    @overload
    def __getitem__(self, index: int) -> PointResults: ...
    @overload
    def __getitem__(self, index: slice) -> list[PointResults]: ...
    def __getitem__(self, index: int | slice) -> PointResults | list[PointResults]:
        if isinstance(index, str):
            raise TypeError(f"these are points; take results[0].results[{index!r}], or to_pandas()")
        return self._points[index]

    def select(self, **parameters: Any) -> list[PointResults]:
        """The points with these parameters, such as `select(h=0.4)` or `select(A=1j)`.

        Numbers match to the digits of a table. Raises InputError for a name that no point has.
        """
        if "T" in parameters and not any("T" in point.parameters for point in self):
            parameters["temperature"] = parameters.pop("T")
        unknown = set(parameters).difference(*(point.parameters for point in self))
        if unknown:
            known = ", ".join(dict.fromkeys(name for point in self for name in point.parameters))
            raise InputError(f"no point has the parameter {unknown.pop()}; they have {known}")
        columns = {name: [point.parameters.get(name) for point in self] for name in parameters}
        meant = {name: _nearest(columns[name], value) for name, value in parameters.items()}
        return [
            point
            for point in self
            if all(_same(point.parameters.get(name), value) for name, value in meant.items())
        ]

    def difference(self, name: str, first: PointResults, second: PointResults) -> Estimate:
        """A result at one point minus the same result at another.

        The error is right also if the two have samples or random couplings in common.

        Args:
            name: The name of the result, such as "energy".
            first: One of these points, as `select` returns them.
            second: The point whose result is subtracted.
        """
        from ..statistics.reduction import difference_between
        from .unfinished import with_checkpoints

        if first not in self._points or second not in self._points:
            raise InputError("difference needs two points of these results, as from `select`")
        if name not in first.results or name not in second.results:
            raise InputError(f"both points need the result {name}")
        estimates = first.results[name], second.results[name]
        if estimates[0].mean.shape != estimates[1].mean.shape:
            raise InputError(f"{name} has another shape at each of the two points")
        stored_points = with_checkpoints(self.path, under_way=True)
        pair = [stored_points[self._points.index(point)] for point in (first, second)]
        ours, theirs = ([seed for seed, _ in stored.seeds] for stored in pair)
        return difference_between(pair, name, estimates, same_seeds=ours == theirs)

    def to_xarray(self) -> xarray.Dataset:
        """Means and errors, with the swept parameters as coordinates. Gaps are NaN."""
        from .dataset import to_dataset

        return to_dataset(self._points, self.swept)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle refers to the file for the samples and states, unless that is about to go."""
        if self.temporary:
            for point in self._points:
                point._source = {name: point._source(name) for name in _GROUPS}.__getitem__
        return self.__dict__


P = TypeVar("P", bound=Points)


def read_points(file: str | PathLike[str], kind: type[P]) -> P:
    """Open a results file as an instance of `kind`. Its run may be under way meanwhile."""
    path = Path(file).expanduser()
    for _ in range(3):
        try:
            return _load(path, kind)
        except (OSError, KeyError, RunError, DamagedError, _ChangedError):
            time.sleep(0.2)  # the run may have replaced the file, or removed its checkpoints
    try:
        return _load(path, kind)
    except (OSError, KeyError, _ChangedError) as error:
        raise InputError(f"{path} is damaged: {error}") from None


class _ChangedError(InputError):
    """The file is no longer the one that was opened."""


def _load(path: Path, kind: type[P]) -> P:
    shown, path = path, path.absolute()
    loaded = _identity(path)
    header, summaries = read_summaries(shown)
    readers: list[_Source] = [partial(read_group, path, row) for row in range(len(summaries))]
    unfinished = any(summary.status == "partial" for summary in summaries)
    if unfinished and any(work_folder(path).glob("*.journal")):
        from .unfinished import current_points

        summaries, readers = current_points(path, summaries)
    if _identity(path) != loaded:
        raise _ChangedError("it keeps changing")
    sources = (partial(_read_unchanged, path, loaded, reader) for reader in readers)
    return kind(shown, header, [*map(PointResults, summaries, sources)])


def _identity(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None


def _read_unchanged(path: Path, loaded: object, reader: _Source, name: str) -> dict[str, Array]:
    if _identity(path) != loaded:
        raise _ChangedError(f"{path} has changed since it was loaded; load it again")
    return reader(name)


def _nearest(column: list[Any], wanted: Any) -> Any:
    """The value of the sweep that differs from this one only by rounding, as in a table."""
    values = [value for value in column if isinstance(value, float)]
    if not values or not isinstance(wanted, numbers.Real):
        return wanted
    nearest = min(values, key=lambda value: abs(value - float(wanted)))
    close = abs(nearest - float(wanted)) <= tolerance(values)
    return nearest if close or float(f"{nearest:.6g}") == wanted else wanted


def _same(stored: Any, wanted: Any) -> bool:
    """Whether a parameter has the wanted value. A complex coupling is stored as text: "(0+1j)"."""
    if isinstance(stored, str | float) and isinstance(wanted, numbers.Complex):
        try:
            value = complex(stored)
        except ValueError:  # a word, such as "open"
            return False
        return cmath.isclose(value, complex(wanted), rel_tol=1e-10)
    return bool(stored == wanted)
