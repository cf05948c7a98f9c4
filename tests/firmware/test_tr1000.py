"""The TR1000 driver, with its PIO programs stepped in an emulator."""

import json
import os
import random
import shutil
import struct
import subprocess
from itertools import pairwise

import pytest

from roamsink_fw.board.radios import ask
from roamsink_fw.core.airtime import tr1000_airtime_us

from .pico import Pico
from .test_micropython import SCRIPTS, output

BIT_S = 1 / 3600
ACK = bytes(range(14))
# The symbols of nibbles 7 and 8 have the fewest edges, so these are hardest on the clock.
FRAMES = [ACK, b"\x77" * 100, b"\x88" * 100, random.Random(0).randbytes(56), bytes(range(156, 256))]


def airtime_s(frame, bit_rate_bps=3600):
    return tr1000_airtime_us(len(frame), bit_rate_bps) / 1e6


def transmitted(frame, clock_error=0.0, bit_rate_bps=3600):
    """TXMOD while the driver sends one frame, timed from the start of its first bit."""
    pico = Pico(clock_error, bit_rate_bps=bit_rate_bps)
    pico.machines[1].active(0)
    pico.radio.send(frame)
    pico.run(1.1 * airtime_s(frame, bit_rate_bps))
    assert pico.radio.sent()
    edges = pico.waveform("TXMOD")[1:]
    # The preamble begins with a zero.
    start_s = edges[0][0] - (edges[1][0] - edges[0][0])
    return [(0.0, 0)] + [(time_s - start_s, level) for time_s, level in edges]


def delayed(waveform, delay_s):
    return [(time_s + delay_s, level) for time_s, level in waveform]


def noise(rng, start_s, end_s, mean_pulse_s):
    waveform = []
    while start_s < end_s:
        waveform.append((start_s, len(waveform) % 2))
        start_s += rng.expovariate(1 / mean_pulse_s)
    return waveform


def noisy_air(rng, waveforms, jitter_bits, widening_bits=0.0, bit_s=BIT_S):
    """The frames in turn with their edges shaken, and chatter right up to each. Also its length."""
    air, now_s = [], 0.0
    for waveform in waveforms:
        start_s = now_s + rng.uniform(20, 200) * bit_s
        air += noise(rng, now_s, start_s - bit_s / 2, rng.choice([0.1, 0.5, 2]) * bit_s)
        for time_s, level in waveform:
            shift_bits = rng.uniform(-jitter_bits, jitter_bits) + widening_bits * (0.5 - level)
            air.append((start_s + time_s + shift_bits * bit_s, level))
        # The last symbol may end in two zeros.
        now_s = start_s + waveform[-1][0] + 2.5 * bit_s
    return air + noise(rng, now_s, now_s + 50 * bit_s, bit_s), now_s + 50 * bit_s


def test_the_programs_assemble_as_micropython_assembles_them():
    # From rp2.asm_pio of MicroPython 1.25. Renew these from a board when a program changes.
    transmit, receive = (machine.program for machine in Pico().machines.values())
    assert (transmit.codes, transmit.shift_control) == (
        list(struct.unpack(">7H", bytes.fromhex("602c e700 6601 0042 a303 e701 8000"))),
        0x180A0000,
    )
    assert (receive.codes, receive.shift_control) == (
        list(
            struct.unpack(
                ">14H",
                bytes.fromhex(
                    "4b41 a0e0 6021 00aa ac42 a0e0 6041 00a9 0000 0300 a942 a0e0 6141 0000"
                ),
            )
        ),
        0x00890000,
    )


@pytest.mark.parametrize("clock_error", [-0.02, 0.0, 0.02])
@pytest.mark.parametrize("jitter_bits, widening_bits", [(0.15, 0), (0.1, 0.15), (0.1, -0.15)])
def test_frames_survive_clock_error_jitter_and_noise(clock_error, jitter_bits, widening_bits):
    waveforms = [transmitted(frame, clock_error) for frame in FRAMES] * 4
    air, duration_s = noisy_air(random.Random(1), waveforms, jitter_bits, widening_bits)
    pico = Pico()
    pico.hear(air)
    assert pico.poll(duration_s, every_s=0.005) == FRAMES * 4


@pytest.mark.parametrize("bit_rate_bps", [1000, 10_000, 30_000])
def test_other_bit_rates_work(bit_rate_bps):
    waveforms = [transmitted(frame, 0.02, bit_rate_bps) for frame in FRAMES]
    air, duration_s = noisy_air(random.Random(2), waveforms, 0.15, bit_s=1 / bit_rate_bps)
    pico = Pico(bit_rate_bps=bit_rate_bps)
    pico.hear(air)
    assert pico.poll(duration_s) == FRAMES


def test_the_clock_locks_from_any_phase_when_pulses_are_too_wide():
    waveform = [(time_s - 0.2 * BIT_S * level, level) for time_s, level in transmitted(ACK)]
    for phase in range(32):
        pico = Pico()
        pico.hear(delayed(waveform, (8 + phase / 32 + phase % 8) * BIT_S))
        assert pico.poll(0.08) == [ACK], phase


def test_rtl_433_decodes_the_transmitted_waveform(tmp_path):
    if not shutil.which("rtl_433") and not os.environ.get("CI"):
        pytest.skip("rtl_433 is not installed (Debian's package is rtl-433)")
    frames = [b"\x01\x02\x03\x04hello", ACK, FRAMES[3]]
    lines = [";pulse data", ";version 1", ";timescale 1us"]
    for frame in frames:
        edges_us = [round(time_s * 1e6) for time_s, _ in transmitted(frame)[1:]]
        widths_us = [later - earlier for earlier, later in pairwise(edges_us)] + [20_000]
        pulses = list(zip(widths_us[::2], widths_us[1::2], strict=True))
        lines += [f";ook {len(pulses)} pulses", *(f"{on} {off}" for on, off in pulses), ";end"]
    (tmp_path / "capture.ook").write_text("\n".join(lines) + "\n")
    command = ["rtl_433", "-c", "0", "-R", "67", "-F", "json", "-r", "capture.ook"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True, timeout=30)
    assert [
        bytes([heard["to"], heard["from"], heard["id"], heard["flags"], *heard["payload"]])
        for heard in map(json.loads, done.stdout.splitlines())
    ] == frames


def test_the_mode_pins_bracket_a_frame_with_time_to_settle():
    for bit_rate_bps in 3600, 30_000:
        pico = Pico(bit_rate_bps=bit_rate_bps)
        pico.run(0.01)
        pico.radio.send(ACK)
        pico.run(airtime_s(ACK, bit_rate_bps))
        assert not pico.radio.pending() and not pico.radio.sent()
        pico.run(3 / bit_rate_bps)
        assert pico.waveform("CNTRL0") == [(0, 1)]
        _, listening, (transmit_s, _), (receive_s, _) = pico.waveform("CNTRL1")
        assert listening == (0, 1)
        txmod = pico.waveform("TXMOD")
        first_bit_s = txmod[1][0] - 1 / bit_rate_bps
        assert first_bit_s - transmit_s > 12e-6
        last_bit_ends_s = first_bit_s + airtime_s(ACK, bit_rate_bps)
        assert 6e-6 < receive_s - last_bit_ends_s < 1 / bit_rate_bps
        assert txmod[-1][1] == 0 and txmod[-1][0] <= last_bit_ends_s
        assert pico.radio.pending() and pico.radio.sent() and not pico.radio.sent()


def test_a_frame_and_its_ack_pass_while_the_senders_cpu_is_away():
    sender, receiver = Pico(0.01), Pico(-0.01)
    for frame in FRAMES[3], FRAMES[4]:
        sender.radio.send(frame)
        start_s = sender.now_s
        receiver.hear(delayed(transmitted(frame, 0.01), start_s + BIT_S))
        assert receiver.poll(airtime_s(frame) + 0.003) == [frame]
        receiver.radio.send(ACK)
        receiver.run(start_s + 1 - receiver.now_s)
        assert receiver.radio.sent()
        # The sender's own frame leaks into its receiver too.
        echo = delayed(transmitted(frame, 0.01), start_s + BIT_S)
        sender.hear(echo + [edge for edge in receiver.waveform("TXMOD") if edge[0] > start_s])
        sender.run(1)
        assert sender.radio.sent()
        assert list(iter(sender.radio.receive, None)) == [ACK]


@pytest.mark.parametrize("away_s, kept", [(2.0, range(5)), (3.0, range(3, 8))])
def test_the_ring_keeps_the_last_two_seconds(away_s, kept):
    frames = [bytes([number]) * 100 for number in range(8)]
    pico = Pico()
    pico.hear(
        [e for at, frame in enumerate(frames) for e in delayed(transmitted(frame), at * 0.37)]
    )
    pico.run(away_s)
    assert list(iter(pico.radio.receive, None)) == [frames[number] for number in kept]


def test_reception_goes_on_when_the_dma_count_runs_out():
    pico = Pico()
    pico.ring_module._RUN_BYTES = 1024
    pico.machines[1].dma.left = 1024
    air, duration_s = noisy_air(random.Random(3), [transmitted(FRAMES[4])] * 14, 0.1)
    pico.hear(air)
    assert duration_s > 2 * 8 * 1024 * BIT_S
    assert pico.poll(duration_s) == [FRAMES[4]] * 14


@pytest.mark.parametrize("missed_bits", [0, 100])
def test_carrier_sense_follows_a_frame_even_if_its_start_was_missed(missed_bits):
    frame = FRAMES[3]
    waveform = [edge for edge in transmitted(frame) if edge[0] >= missed_bits * BIT_S]
    for phase in range(8):
        start_bits, frame_bits = 40 + 1.13 * phase, airtime_s(frame) / BIT_S
        pico = Pico()
        pico.hear(delayed(waveform, start_bits * BIT_S))
        for bits in range(1, 900):
            pico.run(BIT_S)
            into_bits = bits - start_bits
            if missed_bits + 48 <= into_bits <= frame_bits:
                assert pico.radio.busy(), into_bits
            elif not missed_bits <= into_bits <= frame_bits + 20:
                # It is busy until the frame has been taken, since that may need an ACK.
                pico.radio.receive()
                assert not pico.radio.busy(), into_bits


def test_noise_gives_no_frames_and_seldom_looks_busy():
    pico = Pico()
    pico.hear(noise(random.Random(4), 0, 10, BIT_S / 2))
    busy = 0
    for _ in range(2000):
        assert pico.poll(0.005, every_s=0.005) == []
        busy += pico.radio.busy()
    assert busy < 0.05 * 2000


def bits_of(frame):
    return "".join(f"{word:012b}"[::-1] for word in ask.encode(frame))


def decoded(bits):
    decoder = ask.Decoder()
    bits += "0" * 8
    for at in range(0, len(bits) - 7, 8):
        decoder.feed(int(bits[at : at + 8], 2))
    return decoder.frames


def test_no_damaged_or_cut_frame_is_delivered_or_hides_the_next():
    bits = bits_of(ACK)
    for at in range(48, len(bits) - 2):
        flipped = bits[:at] + "10"[int(bits[at])] + bits[at + 1 :]
        # A swap keeps the balance, so it often leaves only the CRC to notice.
        swapped = bits[:at] + bits[at + 1] + bits[at] + bits[at + 2 :]
        for damaged in {flipped, swapped, bits[: min(at, len(bits) - 6)]} - {bits}:
            assert decoded(damaged + "0" * 6 + bits_of(FRAMES[3])) == [FRAMES[3]], at


def test_lengths_and_the_queue_are_bounded():
    for size in ask.MIN_FRAME_BYTES, ask.MAX_FRAME_BYTES:
        assert decoded(bits_of(bytes(size))) == [bytes(size)]
    assert decoded(bits_of(ACK) * 20) == [ACK] * ask.QUEUE_FRAMES
    for size in ask.MIN_FRAME_BYTES - 1, ask.MAX_FRAME_BYTES + 1:
        with pytest.raises(ValueError, match="4 to 252 bytes"):
            ask.encode(bytes(size))
    with pytest.raises(ValueError, match="bit_rate_bps"):
        Pico(bit_rate_bps=250_000)


def test_micropython_decodes_frames_and_allocates_nothing_for_noise(micropython):
    report = json.loads(output(micropython, SCRIPTS / "ask_noise.py"))
    assert report == {"allocated_bytes": 0, "frames": [ACK.hex()]}


def test_a_radio_that_wakes_within_a_long_preamble_gets_the_frame():
    sender, receiver = Pico(0.005), Pico()
    sender.machines[1].active(0)
    sender.radio.send_long(ACK, 1_500_000)
    sender.run(1.45)
    assert not sender.radio.sent()
    sender.run(0.2)
    assert sender.radio.sent()

    receiver.hear(sender.waveform("TXMOD"))
    receiver.run(0.001)
    receiver.radio.sleep()
    assert receiver.poll(1.0, 0.1) == []
    assert [receiver.waveform(pin)[-1][1] for pin in ("CNTRL0", "CNTRL1")] == [0, 0]
    receiver.radio.sample()
    assert [receiver.waveform(pin)[-1][1] for pin in ("CNTRL0", "CNTRL1")] == [1, 1]
    receiver.run(0.01)
    assert receiver.radio.busy() and receiver.radio.carrier()
    assert receiver.poll(0.7, 0.01) == [ACK]
