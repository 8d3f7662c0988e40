"""Numbers as they are published: no more digits than the interval supports."""

from math import floor, isfinite, log10

from hivest.notices import Notice, number

_MOST_DIGITS, _FEWEST_DIGITS = 3, 2
_STEPS = 5  # an interval spans at least this many steps of its last digit
_NEGLIGIBLE = 1e-9  # what rounding error leaves of 0


def _magnitude(value: float) -> int:
    return floor(log10(abs(float(f"{value:.{_MOST_DIGITS}g}"))))


def rounded(*values: float, whole: bool = False) -> list[str]:
    """An estimate and perhaps its two limits, ending at the same digit. ``whole`` is for people."""
    estimate, *limits = values = tuple(0 if abs(own) < _NEGLIGIBLE else own for own in values)
    sizes = [own for own in (estimate, *reversed(limits)) if own and isfinite(own)]
    place = _magnitude(sizes[0]) - _MOST_DIGITS + 1 if sizes else 0
    if limits and isfinite(width := limits[1] - limits[0]) and width > 0:
        place = max(place, floor(log10(width / _STEPS)))
        # Beside limits of both signs, a small estimate needs no digits of its own.
        if limits[0] >= 0:
            place = min(place, _magnitude(sizes[0]) - _FEWEST_DIGITS + 1)
    has_both_signs = bool(limits) and limits[0] < 0 < limits[1]
    return [_text(value, place, whole, has_both_signs) for value in values]


def _text(value: float, place: int, whole: bool, may_vanish: bool) -> str:
    """To the digit ``10 ** place``, unless that would show too many digits, or none."""
    if not isfinite(value):
        return number(value)
    if value == 0:
        return number(0)
    place = max(place, _magnitude(value) - _MOST_DIGITS + 1)
    if not may_vanish:
        place = min(place, _magnitude(value))
    if whole:
        place = max(place, 0)
        if 0 < value <= 0.5:
            return Notice("number.under_one", "<1")
    return number(round(value, -place), f"z,.{max(-place, 0)}f")


def signed_number(value: float, whole: bool) -> str:
    """Two significant figures, for a difference."""
    place = _magnitude(value) - _FEWEST_DIGITS + 1 if abs(value) >= _NEGLIGIBLE else 0
    place = max(place, 0) if whole else place
    return number(round(value, -place), f"+z,.{max(-place, 0)}f")


def span(lower: object, upper: object) -> Notice:
    return Notice("number.span", "{lower} to {upper}", lower=lower, upper=upper)


def with_limits(value: str, lower: str, upper: str) -> str:
    """The page knows this code, and keeps the interval on one line."""
    if not (lower and upper):
        return value
    return Notice("number.estimate", "{value} ({limits})", value=value, limits=span(lower, upper))
