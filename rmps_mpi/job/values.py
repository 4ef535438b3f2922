"""Reading one value of a job, from YAML text or from Python, with a message if it can't be."""

from __future__ import annotations

import difflib
import math
import numbers
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from ..errors import InputError

MAX_POINTS = 10_000
NUMPY_RANGE = r"(?:np\.|numpy\.)?(linspace|logspace|geomspace|arange)\(([^()]*)\)"
MIXED_SITES = "mixed sites are written as pattern: [{spin: 1}, {spin: 1/2}]"
_RANGE_WORDS = {"start": "from", "stop": "to", "num": "count", "step": "step"}
_LARGEST = 1e30
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.ASCII)
_DIGITS = re.compile(r"-?[0-9]{1,20}")
_COMPLEX = re.compile(r"[-+.\deE]*([ij]|[\d.][IJ])")
_NEARLY_COMPLEX = re.compile(r"[\d*][ij]\b|\b[ij][*/+-]")  # such as 2*i or 1j/2


class Text(str):
    """A string from a job file that remembers its `place`, such as "job.yaml, line 5"."""

    __slots__ = ("place",)  # a job may hold a million
    place: str

    def __new__(cls, text: str, place: str = "") -> Text:
        """The text, marked with its place."""
        self = str.__new__(cls, text)
        self.place = place
        return self


def rounded(value: float) -> float:
    """A number to 12 significant digits, so that two that differ by round-off become equal."""
    return float(f"{value:.12g}") + 0.0  # the sum turns -0.0 into 0.0


def nearest(word: str, options: Collection[str]) -> str | None:
    """The option that a word is a misspelling of, or None.

    Only a close match counts, since a word that merely looks alike may mean other physics.
    """
    by_lower_case = {option.lower(): option for option in options}
    close = difflib.get_close_matches(word.lower()[:100], by_lower_case, n=1, cutoff=0.75)
    return by_lower_case[close[0]] if close else None


@dataclass(slots=True)  # never changed, but a frozen one takes three times as long to make
class Value:
    """One value of a job as it was written, with the name of its key and its place in the file.

    The methods read it as one kind of thing: a list, a number, a sweep. Each raises an InputError
    that names the place and the key if the value is not of that kind.
    """

    value: Any
    name: str = ""  # such as sampling.chi
    place: str = ""

    @property
    def where(self) -> str:
        """The file and line of the value itself if they are known, or else those of its key."""
        return getattr(self.value, "place", self.place)

    def error(self, cause: str) -> InputError:
        """The exception to raise about this value: "place: name: cause"."""
        return InputError(": ".join(part for part in (self.where, self.name, cause) if part))

    @property
    def shown(self) -> str:
        """The value as a message quotes it: its first 40 characters, "a list" or "a mapping"."""
        if isinstance(self.value, Mapping):
            return "a mapping"
        return "a list" if self.is_list else repr(str(self.value)[:40])

    @property
    def is_list(self) -> bool:
        """Whether it is a list, a tuple, a range or a NumPy array with an axis."""
        if isinstance(self.value, np.ndarray):
            return self.value.ndim > 0
        return isinstance(self.value, (list, tuple, range))

    @property
    def is_blank(self) -> bool:
        """Whether it is None, or one of YAML's ways to write that."""
        return self.value is None or self.is_word("", "~", "null")

    def is_word(self, *words: str) -> bool:
        """Whether it is one of these lower-case words, written in any case."""
        return isinstance(self.value, str) and self.value.lower() in words

    def items(self) -> list[Value]:
        """The items of a list."""
        if not self.is_list:
            raise self.error(f"expected a list in [ ], found {self.shown}")
        return [Value(item, self.name, self.place) for item in self.value]

    def one_or_more(self) -> list[Value]:
        """The items of a list, or else a list of this value alone."""
        return self.items() if self.is_list else [self]

    def entries(self) -> list[tuple[str, Value]]:
        """A mapping's keys as they were written, with their values."""
        if self.is_blank:
            return []
        if not isinstance(self.value, Mapping):
            raise self.error(f"expected lines of `key: value`, found {self.shown}")
        prefix = f"{self.name}." if self.name else ""
        return [
            (str(key), Value(value, f"{prefix}{key}", getattr(key, "place", self.place)))
            for key, value in self.value.items()
        ]

    def mapping(
        self, keys: Collection[str], elsewhere: Mapping[str, str] | None = None
    ) -> dict[str, Value]:
        """A mapping's values, under the spellings that `keys` has. Any other key is refused.

        `elsewhere` has what to say about keys that belong in another place.
        """
        found: dict[str, Value] = {}
        by_lower_case: dict[str, str] = {}
        for written, field in self.entries():
            key: str | None = written
            if written not in keys:
                # Made once, since a model may have a coupling for each of its terms.
                by_lower_case = by_lower_case or _by_lower_case(keys)
                key = by_lower_case.get(_plain_spelling(written))
            if key is None:
                raise field._key_error(_unknown_key(written, keys, elsewhere or {}))
            if key in found:
                raise field._key_error(f"the key {key} is repeated; keep one of them")
            found[key] = field
        return found

    def _key_error(self, cause: str) -> InputError:
        """Like `error`, but with the line of the key and not that of its value."""
        return Value(None, self.name, self.place).error(cause)

    def choice(self, options: Collection[str]) -> str:
        """The one of the options that the value names, in any case, and with - or _."""
        word = _spelling(self.value, options) if isinstance(self.value, str) else None
        if word is None:
            hint = _suggestion(str(self.value), options) if isinstance(self.value, str) else "."
            raise self.error(f"{self.shown} is not known{hint} Choose from {', '.join(options)}")
        return word

    def truth(self) -> bool:
        """The value true or false, which YAML also spells yes or no, and on or off."""
        if isinstance(self.value, bool):
            return self.value
        return self.choice(("true", "false", "yes", "no", "on", "off")) in ("true", "yes", "on")

    def fraction(self) -> Fraction:
        """The exact value of a number, or of a ratio such as 1/2."""
        if isinstance(self.value, bool) or not isinstance(self.value, str | numbers.Real):
            raise self.error(f"expected a number, found {self.shown}")
        text = str(self.value).lower().replace("½", "1/2")
        text = re.sub(r"(?<=\d)_(?=\d)", "", text)
        parts = [part.strip() for part in text.split("/")]
        if len(text) < 100 and len(parts) <= 2 and all(map(_NUMBER.fullmatch, parts)):
            top, bottom = (Fraction(Decimal(part)) for part in [*parts, "1"][:2])
            if bottom and abs(top / bottom) <= _LARGEST:
                return top / bottom
            raise self.error(f"{self.shown} is too large; the limit is {_LARGEST:g}")
        if not text:
            raise self.error("the value is missing")
        if text.lstrip("+-.") in ("nan", "inf", "infinity"):
            raise self.error(f"{self.shown} is not a finite number")
        if re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+", text):
            raise self.error(
                f"{self.shown} has a comma; write {text.replace(',', '')}, or use a dot"
            )
        if re.fullmatch(r"[+-]?\d*,\d+(e[+-]?\d+)?", text):
            raise self.error(f"{self.shown} has a decimal comma; write {text.replace(',', '.')}")
        hint = f"; a sweep needs brackets: [{self.value}]" if "," in text else ""
        raise self.error(f"expected a number, found {self.shown}{hint}")

    def number(self) -> float:
        """A finite real number, rounded to 12 significant digits."""
        # Exact fractions are slow, and a job may hold a million plain numbers.
        if type(self.value) in (float, int, str, Text):
            text = str(self.value)
            if len(text) < 100 and _NUMBER.fullmatch(text) and abs(float(text)) < _LARGEST / 2:
                return rounded(float(text))
        return rounded(float(self.fraction()))

    def complex_number(self) -> float | complex:
        """A real or complex number, such as 1+2j or -0.5i, with each part to 12 digits.

        It is a float if its imaginary part is 0, however it was written.
        """
        if not isinstance(self.value, (str, complex, np.complexfloating)):
            return self.number()
        text = str(self.value).replace(" ", "").strip("()")
        if not _COMPLEX.fullmatch(text):
            if _NEARLY_COMPLEX.search(text):
                raise self.error(f"expected a number such as 0.5 or 1+2j, found {self.shown}")
            return self.number()
        try:
            value = complex(text[:-1] + "j")
        except ValueError:
            raise self.error(f"expected a number such as 0.5 or 1+2j, found {self.shown}") from None
        real = Value(value.real, self.name, self.where).number()
        imaginary = Value(value.imag, self.name, self.where).number()
        return complex(real, imaginary) if imaginary else real

    def positive(self) -> float:
        """A real number above 0."""
        value = self.number()
        if value < 1 / _LARGEST:
            raise self.error(f"must be above 0, not {self.shown}")
        return value

    def integer(self, least: int, most: int) -> int:
        """A whole number from `least` to `most`, both included. It may be written as 1e3."""
        if type(self.value) in (int, str, Text):  # the usual case, without a slow fraction
            text = str(self.value)
            if _DIGITS.fullmatch(text) and least <= int(text) <= most:
                return int(text)
        value = self.fraction()
        if value.denominator != 1 or not least <= value <= most:
            raise self.error(f"must be a whole number from {least} to {most}, not {self.shown}")
        if re.fullmatch(r"[1-9]\d{0,2}\.000", str(self.value)):
            raise self.error(f"{self.shown} could be {value} or {value * 1000}; write one of these")
        return int(value)

    def sweep(self, read: Callable[[Value], Any]) -> list[Any]:
        """The values that a key takes, each converted by `read`. None may occur twice.

        They are written as one value, a list, {from, to, count} with perhaps a scale, or a call of
        NumPy such as np.linspace(0, 1, 11).
        """
        fields = self._swept_fields()
        if not fields:
            raise self.error("the sweep is empty; give at least one value")
        if len(fields) > MAX_POINTS:
            raise self.error(f"the sweep has more than {MAX_POINTS:,} points")
        values = [read(field) for field in fields]
        seen = set()
        for field, value in zip(fields, values):
            if repr(value) in seen:
                cause = f"the sweep holds {value} twice"
                if value == 0:
                    cause += "; if those are decimal commas, write dots"
                if self.name == "ensemble.particles":
                    cause += "; a list is a sweep, and up - down is 2 total_sz"
                if self.name in ("model.spin", "model.n_max"):
                    cause += f"; a list is a sweep, and {MIXED_SITES}"
                raise field.error(cause)
            seen.add(repr(value))
        return values

    def _swept_fields(self) -> list[Value]:
        """The values of a sweep, with a range written out, but not yet read."""
        if isinstance(self.value, str):
            call = re.fullmatch(NUMPY_RANGE, self.value)
            if call:
                return self._as_range(call[1], call[2].split(","))._evenly_spaced()
        if isinstance(self.value, Mapping):
            keys = {key.lower() for key, _ in self.entries()}
            if keys & {"from", "to", "count", *_RANGE_WORDS}:
                return self._evenly_spaced()
        return self.one_or_more()

    def _as_range(self, function: str, arguments: list[str]) -> Value:
        """A call of NumPy's linspace, logspace, geomspace or arange, as {from, to, count}."""
        if len(arguments) != 3:
            raise self.error(
                f"{function} needs three numbers; or write {{from: 0, to: 1, count: 11}}"
            )
        first, last, third = (
            replace(self, value=one.strip().removeprefix("num=")).fraction() for one in arguments
        )
        if function == "arange":  # which leaves its end out
            count = math.ceil((last - first) / third) if third else 0
            last, third = first + (count - 1) * third, Fraction(count)
        ends = [
            10.0 ** min(float(end), 99) if function == "logspace" else end for end in (first, last)
        ]
        scale = "log" if function in ("logspace", "geomspace") else "linear"
        return replace(self, value={"from": ends[0], "to": ends[1], "count": third, "scale": scale})

    def _evenly_spaced(self) -> list[Value]:
        """The values of {from, to, count}, with equal steps or, with `scale: log`, equal ratios."""
        written = self.mapping(("from", "to", "count", "scale", *_RANGE_WORDS))
        parts = {_RANGE_WORDS.get(key, key): one for key, one in written.items()}
        if len(parts) < len(written) or "step" in parts:
            raise self.error(
                "a range has its two ends and a count, as in {from: 0, to: 1, count: 11}"
            )
        logarithmic = "scale" in parts and parts.pop("scale").choice(("linear", "log")) == "log"
        if len(parts) < 3:
            raise self.error("a range needs all three keys, as in {from: 0, to: 1, count: 11}")
        first, last = parts["from"].fraction(), parts["to"].fraction()
        count = parts["count"].integer(1, MAX_POINTS)
        if count == 1 and first != last:
            raise self.error("a range from one value to another needs a count of 2 or more")
        shares = [Fraction(step, max(count - 1, 1)) for step in range(count)]
        if not logarithmic:
            values = [first + (last - first) * share for share in shares]
        elif first * last > 0:
            values = [Fraction(rounded(first * (last / first) ** float(share))) for share in shares]
        else:
            raise self.error("scale: log needs from and to of one sign, and neither may be 0")
        return [
            Value(int(v) if v.denominator == 1 else float(v), self.name, self.place) for v in values
        ]


def _spelling(word: str, options: Collection[str]) -> str | None:
    """The option that is meant: case doesn't matter, nor - for _."""
    if word in options:
        return str(word)
    return _by_lower_case(options).get(_plain_spelling(word))


def _plain_spelling(word: str) -> str:
    return word.lower().replace("-", "_")


def _by_lower_case(options: Collection[str]) -> dict[str, str]:
    """Of options that differ only in case, the first counts."""
    return {option.lower(): option for option in reversed(list(options))}


def _unknown_key(written: str, keys: Collection[str], elsewhere: Mapping[str, str]) -> str:
    """What to say about a key that is none of `keys`."""
    if written.isdigit():
        return "unknown key; if it follows a decimal comma, write a dot"
    misplaced = _spelling(written, elsewhere)
    if misplaced:
        return elsewhere[misplaced]
    return f"unknown key{_suggestion(written, keys)} The keys here are {', '.join(keys)}"


def _suggestion(written: str, options: Collection[str]) -> str:
    """Ends the sentence that names the mistake."""
    close = nearest(written, options)
    return f"; did you mean {close}?" if close else "."
