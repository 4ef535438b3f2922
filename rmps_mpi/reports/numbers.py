"""A mean and its error as text, with no more digits than the error leaves."""

import math

_DIGITS = 7  # of a number whose error is too small to matter


def in_brackets(mean: float, error: float) -> str:
    """A cell of a table, with two digits of the error in brackets: -0.2231(12)."""
    if not math.isfinite(mean):
        return "inf" if mean == math.inf else "-"
    if math.isnan(error):
        return f"{mean:.4g}(?)"
    if is_precise(mean, error):
        return f"{mean + 0.0:.{_DIGITS}g}"
    if not 1e-4 <= abs(mean) + error < 1e7:
        return "±".join(_with_exponents(mean, error))
    decimals = _decimals(error)
    return f"{round(mean, decimals) + 0.0:.{decimals}f}({error * 10**decimals:.0f})"


def plus_minus(mean: float, error: float) -> str:
    """The same for a line of text: -0.2231 ± 0.0012. A precise number stands alone."""
    if not math.isfinite(mean):
        return "undefined"
    if math.isnan(error):
        return f"{mean + 0.0:.4g} ± ?"
    if is_precise(mean, error):
        return f"{mean + 0.0:.{_DIGITS}g}"
    if not 1e-4 <= abs(mean) + error < 1e7:
        return " ± ".join(_with_exponents(mean, error))
    decimals = _decimals(error)
    return f"{round(mean, decimals) + 0.0:.{decimals}f} ± {error:.{decimals}f}"


def is_precise(mean: float, error: float) -> bool:
    """Whether the error lies below the last of the digits that are printed."""
    return error <= 10.0**-_DIGITS * abs(mean)


def _decimals(error: float) -> int:
    """So many show two digits of the error."""
    return max(0, 1 - math.floor(math.log10(float(f"{error:.1e}"))))


def _with_exponents(mean: float, error: float) -> tuple[str, str]:
    """Very small or large numbers. The mean is rounded to the second digit of the error."""
    mean = round(mean, 1 - math.floor(math.log10(error)))
    if not mean:
        return "0", f"{error:.2g}"
    digits = math.floor(math.log10(abs(mean))) - math.floor(math.log10(error)) + 1
    return f"{mean:.{max(digits, 0)}e}", f"{error:.1e}"
