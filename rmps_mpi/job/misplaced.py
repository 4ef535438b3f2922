"""What to say about a key that exists, but not where it was written; and about a missing name."""

from collections.abc import Iterable, Mapping

from ..errors import InputError
from ..models.model import MODELS
from .values import Value, nearest

_OWNERS = {  # for each built-in coupling, the models that have it
    key: " or ".join(name for name, (own, _) in MODELS.items() if key in own)
    for couplings, _ in MODELS.values()
    for key in couplings
}


def homes_of(sections: Mapping[str, Iterable[str]]) -> dict[str, str]:
    """For each key of these sections, each section and each coupling: where it belongs."""
    homes: dict[str, str] = {}
    for section, keys in sections.items():
        homes |= {key: f"under {section}" for key in keys if key not in homes}
    homes |= dict.fromkeys(sections, "at the start of its line, not indented")
    homes |= {key: f"under model, with name: {owners}" for key, owners in _OWNERS.items()}
    return {key: f"misplaced key; {key} belongs {home}" for key, home in homes.items()}


def other_couplings(name: str) -> dict[str, str]:
    """For each coupling that only other built-in models have: what this one has instead."""
    own = ", ".join(MODELS[name][0]) or "only those that its terms name"
    return {
        key: f"{name} has no coupling {key}; it has {own}. Take name: {owners}, or add a term with"
        f" `coupling: {key}`"
        for key, owners in _OWNERS.items()
        if key not in MODELS[name][0]
    }


def missing_name(model: Value) -> InputError:
    """The error for a section `model` without `name`. Another key is blamed only if it looks so.

    The other keys can't be judged yet, since the name and the terms say which couplings there are.
    """
    for key, field in model.entries():
        if nearest(key, ["name"]) or field.is_word(*MODELS):
            return Value(None, field.name, field.place).error("unknown key; did you mean name?")
    has_terms = any(key.lower() == "terms" for key, _ in model.entries())
    advice = "for your terms alone write name: custom, or choose" if has_terms else "choose"
    return model.error(f"name is missing; {advice} from {', '.join(MODELS)}")
