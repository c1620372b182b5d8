"""Units of doses and responses."""

import re

MEASURE = (
    r"[mnpukdc\u00b5\u03bc]?(?:g|l|m|mol|iu|u|gy)|mcg|pp[mbt]|%|s|sec|min|h|d|days?|mmhg|units?"
)
_UNIT = re.compile(rf"(?:{MEASURE})(?: ?/.*| bw)?", re.I)


def is_unit(text: str) -> bool:
    return _UNIT.fullmatch(text.strip("()[] ")) is not None
