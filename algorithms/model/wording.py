"""Internal. Writes figures that are compared in a sentence, so that rounding never hides how they differ."""

_MOST_FURTHER_DIGITS = 2
_SETTING_DIGITS = 6


def _side(value: float, other: float) -> int:
    return int(value > other) - int(value < other)


def _written(value: float, digits: int) -> str:
    return f"{round(value, digits) + 0.0:,.{digits}f}"  # Adding 0 turns -0.0 into 0.0.


def against(value: float, limit: float, digits: int) -> tuple[str, str]:
    """A figure and its threshold, with the figure on the side that it truly is on.

    It gets up to two more digits, and is then rounded away from the threshold: 0.999999 against 1 reads as 0.9999.
    A threshold with few digits is somebody's setting, and is written as it is.
    """
    side, is_setting = _side(value, limit), round(limit, _SETTING_DIGITS) == limit
    for places in range(digits, digits + _MOST_FURTHER_DIGITS + 1):
        shown, bound = round(value, places), limit if is_setting else round(limit, places)
        if _side(shown, bound) == side:
            break
    else:
        shown, places = (shown + side * 10.0**-places, places) if side else (bound, _SETTING_DIGITS)
    return _written(shown, places), _written(bound, max(places, _SETTING_DIGITS)).rstrip("0").removesuffix(".")


def from_to(before: float, after: float, digits: int) -> str:
    """Such as `from 202.677 to 139.551`, with more digits if the two would read the same."""
    further = range(digits, digits + _MOST_FURTHER_DIGITS + 1)
    places = next((each for each in further if round(before, each) != round(after, each)), None)
    if places is None:
        return f"by next to nothing, from {_written(before, digits)}"
    return f"from {_written(before, places)} to {_written(after, places)}"
