"""Plans and work in progress as JSON plus raw arrays. Unlike a pickle, that can run no code.

A value becomes a *tree* of lists and dicts, in which a tag marks each array, tuple and dataclass.
`formats.records` reads what was written here, by this release or an earlier one.
"""

import dataclasses
import json
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..engines.registry import STATE_TYPES
from ..exact.ensemble import Solution
from ..exact.fourier import Traces
from ..filters.filter import Recipe
from ..filters.real_time import Evolution
from ..planning.provisional import Provisional
from ..sampling.measurement import Measured
from ..sampling.plan import (
    Batched,
    Chain,
    ControlRung,
    Curve,
    Ladder,
    Located,
    Numerics,
    Unreachable,
)
from ..statistics import reduction  # noqa: F401, since it loads every kind of plan

Load = Callable[[Any, str], Array]  # what stands in a tree for an array, and its dtype -> the array

TAG = "@"
# These tags are part of the file format, whatever the classes come to be called.
TYPES: dict[str, type] = {
    "Solution": Solution,
    "Traces": Traces,
    "Unreachable": Unreachable,
    "chain": Chain,
    "control rung": ControlRung,
    "curve": Curve,
    "evolution": Evolution,
    "ladder": Ladder,
    "located": Located,
    "measured": Measured,
    "numerics": Numerics,
    "provisional": Provisional,
    "recipe": Recipe,
    **STATE_TYPES,
    **{kind.tag: kind for kind in Batched.__subclasses__()},
}


def to_json(value: Any) -> str:
    """A small real value as text, with its arrays written out."""
    return json.dumps(_encode(value, lambda array: array.tolist(), TYPES))


def identity(value: Any, types: dict[str, type] = TYPES) -> str:
    """A value as text, less the fields at their defaults: a new field then changes nothing."""
    return json.dumps(_encode(value, lambda array: array.tolist(), types, with_defaults=False))


def pack(value: Any) -> bytes:
    """Any value as a line of JSON, followed by the bytes of its arrays."""
    buffer = bytearray()

    def store(array: Array) -> list[int]:
        start = len(buffer)
        buffer.extend(array.tobytes())
        return [start, len(buffer)]

    return json.dumps(_encode(value, store, TYPES)).encode() + b"\n" + buffer


def read_json(text: str) -> tuple[Any, Load]:
    """The tree that `to_json` wrote, and how to load its arrays."""
    return json.loads(text), np.array


def read_packed(data: bytes) -> tuple[Any, Load]:
    """The tree that `pack` wrote, and how to load its arrays."""
    tree, _, buffer = data.partition(b"\n")
    view = memoryview(buffer)
    return json.loads(tree), lambda span, dtype: np.frombuffer(view[slice(*span)], dtype).copy()


def decode(
    tree: Any,
    load: Load,
    types: dict[str, type] = TYPES,
    inner: Callable[[Any, Load], Any] | None = None,
) -> Any:
    """The value that a tree stands for. `inner` decodes its branches, in place of this function."""
    inner = inner or partial(decode, types=types)
    if isinstance(tree, list):
        return [inner(item, load) for item in tree]
    if not isinstance(tree, dict):
        return tree
    kind = tree.get(TAG)
    if kind == "array":
        return load(tree["data"], tree["dtype"]).reshape(tree["shape"])[()]
    entries = {key: inner(item, load) for key, item in tree.items() if key != TAG}
    if kind == "tuple":
        return tuple(entries["items"])
    return types[kind](**entries) if kind else entries


def _encode(
    value: Any, store: Callable[[Array], Any], types: dict[str, type], with_defaults: bool = True
) -> Any:
    inner = partial(_encode, store=store, types=types, with_defaults=with_defaults)
    if isinstance(value, np.ndarray | np.generic):
        array = np.asarray(value)
        return {TAG: "array", "dtype": array.dtype.str, "shape": array.shape, "data": store(array)}
    if isinstance(value, list):
        return [inner(item) for item in value]
    if isinstance(value, tuple):
        return {TAG: "tuple", "items": inner(list(value))}
    if dataclasses.is_dataclass(value):
        (tag,) = (name for name, kind in types.items() if kind is type(value))
        fields = {
            field.name: getattr(value, field.name)
            for field in dataclasses.fields(value)
            if with_defaults or repr(getattr(value, field.name)) != repr(field.default)
        }
        return {TAG: tag} | inner(fields)
    if isinstance(value, dict):
        return {key: inner(item) for key, item in value.items()}
    return value
