"""Times as logs and people write them."""

from __future__ import annotations

import re
from datetime import datetime, timedelta, timezone

_CLOCK = re.compile(r"(?:(\d{1,6}):)?(\d{1,6}):([0-5]\d(?:[.,]\d+)?)")
_DATE = re.compile(
    r"(\d{4})[-/](\d\d)[-/](\d\d)(?:[T ](\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:Z|UTC|([+-])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)


def clock_s(text: str) -> float | None:
    """Seconds in [h:]mm:ss, or since 1970 for an ISO date, which is in UTC if it names no zone."""
    if clock := _CLOCK.fullmatch(text):
        return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    if not (date := _DATE.fullmatch(text)):
        return None
    year, month, day, hour, minute = (int(part or 0) for part in date.groups()[:5])
    zone = timedelta(hours=int(date[8] or 0), minutes=int(date[9] or 0))
    try:
        zoned = timezone(-zone if date[7] == "-" else zone)
        whole_s = datetime(year, month, day, hour, minute, tzinfo=zoned).timestamp()
    except ValueError:
        return None
    return whole_s + float((date[6] or "0").replace(",", "."))
