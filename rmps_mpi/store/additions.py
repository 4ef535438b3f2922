"""What users added to a results file: each new version of the file takes it over."""

from __future__ import annotations

import json
from pathlib import Path

import h5py

from ..job.job import build_point
from ..progress import Tick
from .integrity import CONTENTS, contents, hard_links
from .layout import DECLARATIONS, digest, open_results, open_to_write
from .tables import TABLES

_AXIS_ATTRIBUTES = ("DIMENSION_LIST", "REFERENCE_LIST")  # they point into their own file
_POINT_GROUPS = (*TABLES, "distributions", "ladder", "couplings", "snapshots")
_POINT_ATTRIBUTES = (
    "job",
    "parameters",
    "settings",
    "results",
    "seeds",
    "plan",
    "axes",
    DECLARATIONS,
)


def keep_additions(old_path: Path, new_path: Path, tick: Tick) -> None:
    """Copy the datasets, groups, links and attributes that users added, from one file to the next.

    What was added to a point follows that point to its new row, or to `former_points` if it has
    left the sweep. A name that the new file needs itself gets the suffix `_kept`.
    """
    with open_results(old_path) as old, open_to_write(new_path, "r+") as new:
        _keep(old, new, {*contents(old), "points"})
        rows = [str(row) for row in range(len(old["point"]))]
        _keep(old["points"], new["points"], set(rows), same_names=False)
        places = {}
        for number in range(len(new["point"])):
            tick()
            places[_identity(new["points"][str(number)])] = number
        for row in rows:
            tick()
            point = old["points"][row]
            # A point without work may have left the sweep.
            place = places.get(_identity(point))
            path = f"points/{place}" if place is not None else f"former_points/{row}"
            _keep_point(point, new, path)


def _keep_point(point: h5py.Group, new: h5py.File, path: str) -> None:
    """Copy the additions to one point into the group at `path`, which is made only if needed."""
    added_items = set(point) - set(_POINT_GROUPS)
    added_attributes = set(point.attrs) - set(_POINT_ATTRIBUTES)
    if path in new or added_items or added_attributes:
        target = new.require_group(path)
        _keep(point, target, set(_POINT_GROUPS))
        for name in set(_POINT_GROUPS) & set(point):
            _keep(point[name], target.require_group(name), set(contents(point[name])))


def _identity(point: h5py.Group) -> str:
    """Return a name for a point that stays the same when its job is extended."""
    job = json.loads(point.attrs["job"])
    amount = build_point(job).amount
    job[amount.section].pop(amount.key, None)
    changes = [job.get("evolve", {}).get(key) for key in ("quench", "drive")]
    return digest([job["model"], job["ensemble"], job["sampling"].get("chi"), changes])


def _keep(old: h5py.Group, new: h5py.Group, ours: set[str], same_names: bool = True) -> None:
    """Copy a group's added attributes, and all its items but those named in `ours`.

    With `same_names`, our datasets mean the same in both groups, and keep their added attributes.
    """
    _keep_attributes(old, new)
    copies = []
    names = list(old) if same_names else set(old) - ours
    for name in names:
        link = old.get(name, getlink=True)
        item = old[name] if isinstance(link, h5py.HardLink) else None
        is_our_axis = _is_scale(item) and _is_scale(new.get(name))
        if name in ours or is_our_axis:
            if isinstance(item, h5py.Dataset) and name in new:
                _keep_attributes(item, new[name])
            continue
        while name in new:  # the job has come to need this name
            name += "_kept"
        if item is None:
            new[name] = link
        else:
            old.copy(item, new, name)
            copies.append((item, new[name]))
    for item, copy in copies:
        _attach_again(item, copy)


def _keep_attributes(old: h5py.HLObject, new: h5py.HLObject) -> None:
    for name in set(old.attrs) - set(new.attrs) - {*_AXIS_ATTRIBUTES, CONTENTS}:
        new.attrs.create(name, old.attrs[name], dtype=old.attrs.get_id(name).dtype)


def _attach_again(item: h5py.HLObject, copy: h5py.HLObject) -> None:
    """Attach a copy to the new file's dimension scales, as the original was to the old file's.

    An axis that has grown no longer fits, and is left off.
    """
    if isinstance(item, h5py.Group):
        scales_first = sorted(hard_links(item), key=lambda name: not _is_scale(item[name]))
        for name in scales_first:
            _attach_again(item[name], copy[name])
        return
    for name in set(_AXIS_ATTRIBUTES) & set(copy.attrs):
        del copy.attrs[name]
    if "DIMENSION_LIST" in item.attrs:
        for before, after, length in zip(item.dims, copy.dims, copy.shape):
            for scale in before.values():
                axis = _matching_scale(scale.name, copy, length)
                if axis is not None:
                    after.attach_scale(axis)


def _matching_scale(old_path: str, copy: h5py.Dataset, length: int) -> h5py.Dataset | None:
    """Find a scale of this length: by its old name beside the copy, or else at its old path."""
    name = old_path.rpartition("/")[2]
    for candidate in (copy.parent.get(name), copy.file.get(old_path)):
        if _is_scale(candidate) and len(candidate) == length:
            return candidate
    return None


def _is_scale(item: object) -> bool:
    return bool(getattr(item, "is_scale", False))
