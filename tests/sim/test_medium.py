import pytest

from roamsink_fw.core.wire import frames
from roamsink_sim.emulator.battery import Battery
from roamsink_sim.emulator.events import Events
from roamsink_sim.emulator.medium import Medium
from roamsink_sim.emulator.radio import Radio
from roamsink_sim.world.profiles import PAPER


class Ear:
    def __init__(self, events):
        self.events = events
        self.heard = []

    def on_frame(self, frame):
        self.heard.append((self.events.now_us, frame))

    def on_sent(self):
        pass


class Chain:
    """Radios 1, 2 and 3 in a row: 1 and 3 are hidden from each other."""

    def __init__(self, loss=0.0):
        self.events = Events()
        medium = Medium(self.events, PAPER, seed=1)
        frame_j = [[cost_j(size) for size in range(101)] for cost_j in (PAPER.tx_j, PAPER.rx_j)]
        self.radio = {each: Radio(medium, each, Battery(1.0), *frame_j) for each in (1, 2, 3)}
        medium.radios = self.radio
        for radio in self.radio.values():
            radio.listener = Ear(self.events)
        for a, b in ((1, 2), (2, 1), (2, 3), (3, 2)):
            self.radio[a].audience[self.radio[b]] = loss

    def send(self, at_us, src, dst):
        frame = frames.encode(frames.DATA, 0, dst, src, bytes(90))
        self.events.at(at_us, lambda: self.radio[src].send(frame))
        return frame

    def heard(self, address, until_us=10**9):
        self.events.run(until_us, 10**6)
        return self.radio[address].listener.heard


def test_a_frame_arrives_after_its_airtime():
    chain = Chain()
    frame = chain.send(0, 1, 2)
    assert chain.heard(2) == [(3200, frame)]


@pytest.mark.parametrize(("second_us", "heard"), [(0, 0), (3199, 0), (3200, 2)])
def test_frames_that_overlap_at_the_receiver_destroy_each_other(second_us, heard):
    chain = Chain()
    chain.send(0, 1, 2)
    chain.send(second_us, 3, 2)
    assert len(chain.heard(2)) == heard


def test_a_sending_radio_is_deaf_but_its_frame_survives_where_the_other_is_not_heard():
    chain = Chain()
    chain.send(0, 1, 2)
    chain.send(1000, 2, 3)
    assert (len(chain.heard(2)), len(chain.heard(3))) == (0, 1)


@pytest.mark.parametrize(("at_us", "busy"), [(10, False), (100, True), (3300, False)])
def test_carrier_sense_hears_neighbours_only_and_not_at_once(at_us, busy):
    chain = Chain()
    chain.send(0, 1, 2)
    chain.heard(2, at_us)
    assert (chain.radio[2].busy(), chain.radio[3].busy()) == (busy, False)


def test_a_link_loses_its_share_of_frames():
    chain = Chain(loss=0.25)
    for index in range(4000):
        chain.send(index * 10_000, 1, 2)
    assert len(chain.heard(2)) == pytest.approx(3000, abs=100)


@pytest.mark.parametrize(("dst", "payers"), [(1, [1, 0]), (frames.BROADCAST, [1, 1])])
def test_the_ledger_charges_the_sender_and_those_that_a_frame_is_meant_for(dst, payers):
    chain = Chain()
    chain.send(0, 2, dst)
    chain.heard(1)
    charged_s = 100 * 8 / 250_000 * PAPER.airtime_factor
    assert chain.radio[2].battery.used_j == pytest.approx(charged_s * 14.8e-3)
    used_j = [chain.radio[address].battery.used_j for address in (1, 3)]
    assert used_j == pytest.approx([pays * charged_s * 12.5e-3 for pays in payers])


def test_a_battery_runs_out():
    chain = Chain()
    battery, emptied = chain.radio[2].battery, []
    battery.on_empty = lambda: emptied.append(True)
    battery.capacity_j = 2.5 * PAPER.rx_j(100)
    for index in range(3):
        chain.send(index * 10_000, 1, 2)
    assert (len(chain.heard(2)), emptied) == (2, [True])
