"""What users added to a results file: each new version of the file takes it over."""

import json
from pathlib import Path

import h5py

from ..progress import Tick
from .integrity import CONTENTS, contents
from .layout import digest, open_results, open_to_write

_AXIS_ATTRIBUTES = ("DIMENSION_LIST", "REFERENCE_LIST")  # they point into their own file
_POINT_GROUPS = ("realizations", "twins", "states", "distributions", "couplings")


def keep_additions(old_path: Path, new_path: Path, tick: Tick) -> None:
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
    ours = {"job", "parameters", "settings", "results", "seeds", "plan", "axes"}
    if path in new or set(point) - set(_POINT_GROUPS) or set(point.attrs) - ours:
        target = new.require_group(path)
        _keep(point, target, set(_POINT_GROUPS))
        for name in set(_POINT_GROUPS) & set(point):
            _keep(point[name], target.require_group(name), set(contents(point[name])))


def _identity(point: h5py.Group) -> str:
    job = json.loads(point.attrs["job"])
    job["model"].pop("disorder_samples", None)
    quench = job.get("evolve", {}).get("quench")
    return digest([job["model"], job["ensemble"], job["sampling"].get("chi"), quench])


def _keep(old: h5py.Group, new: h5py.Group, ours: set[str], same_names: bool = True) -> None:
    _keep_attributes(old, new)
    copies = []
    for name in old if same_names else set(old) - ours:
        link = old.get(name, getlink=True)
        item = old[name] if isinstance(link, h5py.HardLink) else None
        axis = all(getattr(one, "is_scale", False) for one in (item, new.get(name)))
        if name in ours or axis:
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
    """An axis that has grown no longer fits, and is left off."""
    if isinstance(item, h5py.Group):
        inner = [name for name in item if isinstance(item.get(name, getlink=True), h5py.HardLink)]
        for name in sorted(inner, key=lambda name: not getattr(item[name], "is_scale", False)):
            _attach_again(item[name], copy[name])
        return
    for name in set(_AXIS_ATTRIBUTES) & set(copy.attrs):
        del copy.attrs[name]
    if "DIMENSION_LIST" in item.attrs:
        for before, after, length in zip(item.dims, copy.dims, copy.shape):
            for scale in before.values():
                for axis in (
                    copy.parent.get(scale.name.rpartition("/")[2]),
                    copy.file.get(scale.name),
                ):
                    if getattr(axis, "is_scale", False) and len(axis) == length:
                        after.attach_scale(axis)
                        break
