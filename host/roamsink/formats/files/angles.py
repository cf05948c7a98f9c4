"""Latitudes and longitudes as GPS receivers and maps show them: 46°00'30.5"N or 9.25° W."""

from __future__ import annotations

import re

_PART = r"(\d{1,3}(?:[.,]\d+)?)"
_SECONDS = rf"{_PART} ?(?:[\"″”]|'')?"
_ANGLE = re.compile(
    rf"([NSEW-]?) ?{_PART} ?(?:[°º] ?(?:{_PART} ?['′’] ?(?:{_SECONDS})?)?)? ?([NSEW]?)",
    re.IGNORECASE,
)


def angle_deg(text: str, hemispheres: str) -> float | None:
    """None unless it has a degree sign or one of the `hemispheres`, "NS" or "EW"."""
    match = _ANGLE.fullmatch(text)
    if match is None:
        return None
    side = (match[1] + match[5]).upper()
    if side not in (*hemispheres, *(("", "-") if re.search("[°º]", text) else ())):
        return None
    degrees, minutes, seconds = (
        float((each or "0").replace(",", ".")) for each in match.groups()[1:4]
    )
    if max(minutes, seconds) >= 60:
        return None
    return (-1 if side in ("S", "W", "-") else 1) * (degrees + minutes / 60 + seconds / 3600)
