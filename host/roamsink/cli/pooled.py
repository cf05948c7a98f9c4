"""The tables and notes that `compare` and `sweep` share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from ..words import NO_SPREAD, margin, signed_span, span, spread
from .output import print_table

if TYPE_CHECKING:
    from ..study.dead import TimeToDead
    from ..study.pooling import Difference

# The cells that lead a row, such as a sweep's varied values.
Labels = Sequence[str]

ROWS_SHOWN = 60


def print_differences(keys: Labels, rows: Sequence[tuple[Labels, Difference]], over: str) -> None:
    if not rows:
        return
    if len(rows) > ROWS_SHOWN:
        print(f"\nThe {len(rows):,} paired differences are in --json, and in the files of --out.")
        return
    print("\nPaired differences, from runs with the same field and seed:\n")
    lines = [
        [
            *(*labels, each.title, signed_span(each.difference_s)),
            margin(each.difference_s, each.ci95_s),
            f"{each.ratio:.2f}x",
            f"{each.longer} of {each.pairs} {over}",
            "" if each.is_clear or each.ci95_s is None else "within the noise",
        ]
        for labels, each in rows
    ]
    header = [*keys, "Pair", "Difference", "95 % CI", "Ratio", "Longer in", ""]
    print_table(header, lines, left=len(keys) + 1)


def print_dead(keys: Labels, rows: Sequence[tuple[Labels, TimeToDead]]) -> None:
    from ..study.dead import percent

    if not rows:
        return
    if len(rows) > 2 * ROWS_SHOWN:
        print("\nThe times to each share dead are in --json, and in the files of --out.")
        return
    print("\nTime until a share of the motes is dead:\n")
    lines = [
        [
            *(*labels, f"{percent(each.share)} %"),
            _time_or_word(each),
            spread(each.time_s, each.ci95_s),
            "-" if each.served_share is None else f"{100 * each.served_share:.0f} %",
            each.why_not,
        ]
        for labels, each in rows
    ]
    # The reasons are sentences, so they too are flush left.
    width = max(len(line[-1]) for line in lines)
    lines = [[*line[:-1], line[-1].ljust(width)] for line in lines]
    header = [*keys, "Dead", "After", "95 % CI", "Still served"]
    header.append(("Why not" if width else "").ljust(width))
    print_table(header, lines, left=len(keys))


def _time_or_word(dead: TimeToDead) -> str:
    if dead.time_s is not None:
        return span(dead.time_s)
    if dead.cut_off == dead.runs:
        return "never"
    return "not always" if dead.reached else "not reached"


def print_scope(topologies: int, is_random: bool, spreads: Iterable[str]) -> None:
    """What the intervals speak of."""
    if topologies > 1:
        print(f"\nIntervals are over {topologies} random fields, each counted once.")
        return
    more = " Add --topologies N to pool random fields." * is_random
    print(f"\nIntervals are over seeds on one field, and say nothing of other fields.{more}")
    if NO_SPREAD in spreads:
        print(f'"{NO_SPREAD}": every seed gave the same lifetime, as when a run draws nothing.')
