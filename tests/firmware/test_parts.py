"""The core's small parts: trace lines, random numbers, epochs, deduplication and policies."""

import random
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from roamsink_fw.core import policies, trace
from roamsink_fw.core.rng import Rng
from roamsink_fw.core.routing.state import after, newer
from roamsink_fw.core.services import dedupe
from roamsink_fw.core.wire.frames import SEQUENCE_MASK


def written(*fields):
    lines = []
    log = trace.Trace(lines.append)
    log.open(7, 2)
    log.write(1_500_999, "got", *fields)
    return lines[0]


def test_a_trace_line_names_its_board_and_leaves_out_padding():
    assert written(3, b"\x01\x00\xff\x00\x00", b"\x00").startswith(
        b"RS1 7 2 0 1500 got 3 0100ff - *"
    )


@given(st.lists(st.integers(0, 2**64), max_size=12), st.binary(max_size=20))
def test_a_trace_line_is_read_back_behind_noise(numbers, noise):
    assert [int(word) for word in trace.unseal(noise + written(*numbers))[5:]] == numbers


@given(st.lists(st.integers(0, 2**32), max_size=6), st.data())
def test_a_changed_trace_line_is_refused(numbers, data):
    line = bytearray(written(*numbers).rstrip())
    line[data.draw(st.integers(0, len(line) - 1))] ^= data.draw(st.integers(1, 255))
    assert trace.unseal(bytes(line)) is None


@pytest.mark.parametrize("bound", [2, 3, 32, 33, 8_192_000_000])
def test_random_numbers_and_their_pairs_are_uniform(bound):
    rng, bins = Rng(b"seed"), min(bound, 33)
    draws = [rng.below(bound) * bins // bound for _ in range(60_000)]
    pairs = Counter(zip(draws[::2], draws[1::2], strict=True))
    assert set(draws) == set(range(bins))
    assert chisquare([pairs[a, b] for a in range(bins) for b in range(bins)]).pvalue > 1e-3


@given(st.integers(1, 2**32 - 1) | st.sampled_from([2**32 - 1, 2**31]))
def test_the_next_epoch_is_newer_across_the_wrap(epoch):
    assert newer(after(epoch), epoch) and not newer(epoch, after(epoch))
    assert newer(epoch, 0) and not newer(0, epoch) and not newer(epoch, epoch)


@pytest.mark.parametrize("first", [0, SEQUENCE_MASK - 200])
@pytest.mark.parametrize("seed", range(5))
def test_the_sink_admits_each_reading_once_whatever_the_order(first, seed):
    rng = random.Random(seed)
    readings = [(1, first + n & SEQUENCE_MASK) for n in range(400)] + [(2, n) for n in range(400)]
    copies = [(at + rng.uniform(0, 60), r) for at, r in enumerate(readings) for _ in range(2)]
    table = dedupe.Dedupe(1)
    admitted = [r for _, r in sorted(copies) if table.admit(5, *r) == dedupe.NEW]
    assert sorted(admitted) == sorted(readings)


def test_readings_that_come_in_order_cost_the_sink_no_big_integer_and_leave_earlier_ones_new():
    for count in (1, 30, dedupe.WINDOW - 1, dedupe.WINDOW, 300):
        table = dedupe.Dedupe(1)
        for sequence in range(1000, 1000 + count):
            assert table.admit(5, 1, sequence) == dedupe.NEW
            assert all(abs(value) < 1 << 30 for value in table._origins[5])
        earlier = dedupe.NEW if count < dedupe.WINDOW else dedupe.TOO_OLD
        assert table.admit(5, 1, 999) == earlier
        assert table.admit(5, 1, 999 + count) == dedupe.DUPLICATE


def test_the_sink_names_what_it_cannot_tell_from_a_duplicate():
    table = dedupe.Dedupe(1)
    table.admit(5, 1, 1000)
    assert table.admit(5, 1, 1000 - dedupe.WINDOW) == dedupe.TOO_OLD
    assert table.admit(6, 1, 0) == dedupe.UNKNOWN_ORIGIN


def choices(policy, energy_uj):
    situation = policies.Situation(0, [1, 2, 3], 0)
    situation.energy_uj = energy_uj
    chooser = policy(None, Rng(b"x"))
    return {chooser.next_site(situation) for _ in range(100)}


@pytest.mark.parametrize(
    ("energy_uj", "expected"),
    [
        ({0: 5, 1: 6, 2: 9, 3: 7}, {2}),
        ({0: 5, 1: 9, 2: 9, 3: 7}, {1, 2}),
        ({0: 9, 1: 9, 2: 1, 3: 1}, {0}),
        ({0: 5, 1: 4}, {0}),
        ({1: 9}, {0}),
    ],
    ids=["richest", "tie drawn", "equal stays", "unknown is not full", "unknown is not empty"],
)
def test_gmre(energy_uj, expected):
    assert choices(policies.Gmre, energy_uj) == expected


def test_rm_draws_among_adjacent_sites_and_its_own():
    assert choices(policies.RandomMovement, {}) == {0, 1, 2, 3}
