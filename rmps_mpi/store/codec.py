"""Plans and work in progress as JSON plus raw arrays. Unlike a pickle, it can run no code."""

import dataclasses
import json
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..exact.ensemble import Solution
from ..exact.fourier import Traces
from ..filters.filter import Recipe
from ..filters.real_time import Evolution
from ..sampling.plan import Plan, Quenched, Unreachable, Walk
from ..tensors import Array
from ..tensors.mps import MPS
from . import migration

# These tags are part of the file format, whatever the classes come to be called.
_TYPES: dict[str, type] = {
    "MPS": MPS,
    "Solution": Solution,
    "Traces": Traces,
    "Unreachable": Unreachable,
    "evolution": Evolution,
    "plan": Plan,
    "quenched": Quenched,
    "recipe": Recipe,
    "walk": Walk,
}
_TAGS = {kind: tag for tag, kind in _TYPES.items()}


def to_json(value: Any) -> str:
    """For small real values: arrays are written out."""
    return json.dumps(_encode(value, lambda array: array.tolist()))


def identity(value: Any) -> str:
    """Like `to_json`, less the fields at their defaults, so that a new field changes nothing."""
    return json.dumps(_encode(value, lambda array: array.tolist(), with_defaults=False))


def from_json(text: str) -> Any:
    return _decode(json.loads(text), lambda data, dtype: np.array(data, dtype))


def pack(value: Any) -> bytes:
    """A line of JSON, then the bytes of its arrays."""
    buffer = bytearray()

    def store(array: Array) -> list[int]:
        start = len(buffer)
        buffer.extend(array.tobytes())
        return [start, len(buffer)]

    return json.dumps(_encode(value, store)).encode() + b"\n" + buffer


def unpack(data: bytes) -> Any:
    tree, _, buffer = data.partition(b"\n")
    view = memoryview(buffer)
    return _decode(
        json.loads(tree), lambda span, dtype: np.frombuffer(view[slice(*span)], dtype).copy()
    )


def _encode(value: Any, store: Callable[[Array], Any], with_defaults: bool = True) -> Any:
    inner = partial(_encode, store=store, with_defaults=with_defaults)
    if isinstance(value, np.ndarray | np.generic):
        array = np.asarray(value)
        return {"@": "array", "dtype": array.dtype.str, "shape": array.shape, "data": store(array)}
    if isinstance(value, list):
        return [inner(item) for item in value]
    if isinstance(value, tuple):
        return {"@": "tuple", "items": inner(list(value))}
    if dataclasses.is_dataclass(value):
        fields = {
            field.name: getattr(value, field.name)
            for field in dataclasses.fields(value)
            if with_defaults or repr(getattr(value, field.name)) != repr(field.default)
        }
        return {"@": _TAGS[type(value)]} | inner(fields)
    if isinstance(value, dict):
        return {key: inner(item) for key, item in value.items()}
    return value


def _written_out(tree: Any, load: Callable[[Any, str], Array]) -> Any:
    """The tree as `to_json` has it, also if it came from `pack`."""
    if isinstance(tree, list):
        return [_written_out(item, load) for item in tree]
    if not isinstance(tree, dict):
        return tree
    if tree.get("@") == "array":
        return tree | {"data": load(tree["data"], tree["dtype"]).reshape(tree["shape"]).tolist()}
    return {key: _written_out(item, load) for key, item in tree.items()}


def _decode(tree: Any, load: Callable[[Any, str], Array]) -> Any:
    if isinstance(tree, list):
        return [_decode(item, load) for item in tree]
    if not isinstance(tree, dict):
        return tree
    kind = tree.get("@")
    if kind == "array":
        return load(tree["data"], tree["dtype"]).reshape(tree["shape"])[()]
    entries = {key: _decode(item, load) for key, item in tree.items() if key != "@"}
    if kind == migration.FIRST_PLAN:
        return migration.first_plan(entries, json.dumps(_written_out(tree, load)))
    if kind == "tuple":
        return tuple(entries["items"])
    return _TYPES[kind](**entries) if kind else entries
