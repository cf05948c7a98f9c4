import gzip
import json

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from roamsink import limits
from roamsink.errors import InputError
from roamsink.formats.energy import Assumptions, read_energy
from roamsink.planner.costs import read_costs
from roamsink.scenario import load_scenario
from roamsink.traces.scheduled import measure_scheduled

from .savings import WAYS

reusing_tmp_path = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def read(tmp_path, text, **given):
    (tmp_path / "motes.log").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_energy(tmp_path / "motes.log", Assumptions(**given))


def powertrace(boots, period):
    for reports in boots:
        for count in range(reports):
            totals = " ".join(str((count + 1) * ticks % 2**32) for ticks in period)
            latest = " ".join(map(str, period))
            yield f"ID:4\tlabel 1284 P 0.0 {count} {totals} 0 0 {latest} 0 0 (radio 26.-2568%)\n"


def simple(mote, count, tx=6000):
    total = 60 * 65536
    lines = [f"--- Period summary #{count} (60 seconds)", f"Total time  : {total}"]
    states = {"CPU": 100, "LPM": 200, "Deep LPM": total - 300, "Radio Tx": tx, "Radio Rx": 9000}
    for name, ticks in (states | {"Radio total": tx + 9000}).items():
        lines.append(f"{name:12}: {ticks:10}/{total:10} (0 permil)")
    return [f"{60_000 * (count + 1)}\tID:{mote}\t[INFO: Energest  ] {line}\n" for line in lines]


OML = """protocol: 5
sender-id: m3_7
schema: 0 _experiment_metadata subject:string key:string value:string
schema: 1 measures timestamp_s:uint32 timestamp_us:uint32 power:double voltage:double current:double
content: text

0.1\t0\t1\t.\tkey\tvalue
9.0\t1\t1\t100\t0\t1.0\tnan\tnan
9.0\t1\t2\t101\t0\tnan\tnan\tnan
9.0\t1\t3\t102\t500000\tnan\t2.0\t1.5
9.0\t1\t4\t10"""
FLOCKLAB = (
    "timestamp,observer_id,node_id,current_mA,voltage_V\n1.0,9,2,10.0,3.0\n3.0,9,2,30.0,3.0\n"
)


@reusing_tmp_path
@given(st.lists(st.integers(2, 40), min_size=1, max_size=3), st.integers(10**5, 10**9))
def test_a_wrap_is_told_from_a_reboot(tmp_path, boots, lpm):
    period = (1000, lpm, 70, lpm // 2)
    (mote,) = read(tmp_path, "".join(powertrace(boots, period))).motes
    ticks = [mote.details["ticks"][state] for state in ("cpu", "lpm", "tx", "rx")]
    assert ticks == [sum(boots) * each for each in period]
    assert mote.details["reboots"] == len(boots) - 1
    assert mote.details["wraps"] == sum(n * each >> 32 for n in boots for each in period)


def test_lost_and_repeated_powertrace_lines_change_no_total(tmp_path):
    lines = list(powertrace([12], (1000, 10**9, 70, 5000)))
    whole = read(tmp_path, "".join(lines)).motes[0]
    patchy = read(tmp_path, "".join(lines[1:3] + lines[5:8] + lines[7:])).motes[0]
    assert (patchy.details["ticks"], patchy.details["reboots"]) == (whole.details["ticks"], 0)


def test_interleaved_reports_are_kept_apart_and_a_torn_one_is_left_out(tmp_path):
    mixed = [line for pair in zip(simple(1, 0), simple(2, 0, 500), strict=True) for line in pair]
    log = read(tmp_path, "".join(["-- Log Listener\n", *mixed, *simple(1, 1)[:4], *simple(1, 2)]))
    assert [mote.details["ticks"]["tx"] for mote in log.motes] == [12_000, 500]
    assert (log.motes[0].duration_s, log.damaged_lines) == (120, 1)
    assert "ticks_per_s" not in log.assumed


@pytest.mark.parametrize(
    "line",
    [
        "15000000\tID:3\t{}",
        "1:02:03.456\tID:3\t{}",
        "[2020-01-31 10:00:00,123] INFO:firefly.3: 3.firefly < b'{}'",
        "1580464800.123456;3;{}",
        "1580464800.123456,17,3,r,{}",
    ],
)
def test_energest_is_priced_within_any_wrapper(tmp_path, line, caplog):
    text = line.format("Energest: 0 1000 9000 200 300")
    log = read(tmp_path, text, ticks_per_s=1000, voltage_v=2, cpu_ma=5, lpm_ma=1, tx_ma=10)
    (mote,) = log.motes
    assert (mote.mote, mote.radio_on_percent) == ("3", 5)
    assert mote.joules == pytest.approx(2e-3 * (5 + 9 + 0.2 * 10 + 0.3 * 18.8))
    assert log.assumed == {"rx_ma": 18.8} and "--rx-ma 18.8" in caplog.text


def test_a_wrong_tick_rate_is_noticed(tmp_path, caplog):
    read(tmp_path, "".join(f"{n}0000\tID:1\tEnergest: {n} 25000 600000 1 1\n" for n in (1, 2, 3)))
    assert "62500 would fit" in caplog.text


def test_nan_samples_are_bridged(tmp_path):
    log = read(tmp_path, OML)
    assert (log.motes[0].mote, log.motes[0].joules, log.damaged_lines) == ("m3_7", 5, 1)


@pytest.mark.parametrize("way", WAYS)
def test_flocklab_samples_are_integrated(tmp_path, way):
    (mote,) = read(tmp_path, WAYS[way](FLOCKLAB)).motes
    assert (mote.mote, mote.joules) == ("2", pytest.approx(0.12))


@pytest.mark.parametrize(
    "copied",
    [
        lambda line: f"\x1b[32m{line[:-1]}\x1b[0m\n",
        lambda line: line.replace("] ", "] \x1b[0m"),
        lambda line: line.replace(" ", "\N{NO-BREAK SPACE}"),
    ],
)
def test_a_log_copied_from_a_terminal_or_a_page_reads_the_same(tmp_path, copied):
    lines = [line for count in range(3) for line in simple(4, count)]
    clean = read(tmp_path, "".join(lines)).to_json()
    assert read(tmp_path, "".join(map(copied, lines))).to_json() == clean


def test_a_spreadsheets_total_is_no_mote_and_its_decimals_are_not_part_of_an_id(tmp_path):
    log = read(tmp_path, "observer_id,node_id,mean_mA\n1.0,1.0,2\n2,10,3\nTotal,11,5\n,,5\n")
    assert ([mote.mote for mote in log.motes], log.damaged_lines) == (["1", "10"], 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\tID:1\tEnergest: 0 0 0 0 0\n2\tID:1\tEnergest: 1 0 0 0 0\n", "every value is zero"),
        ("# observer_id,node_id,mean_mA\n1,1,0.000000\n", "every value is zero"),
        ("# timestamp,observer_id,node_id,value_mA\n", "a header but no rows"),
        (OML.replace("power:", "x:").replace("current:", "y:"), "no power or current"),
        (OML.replace("\t1.0\t", "\tnan\t"), "not nan"),
        ("".join(f"Energest: {n // 3} 5 {9 + n} 1 1\n" for n in range(12)), "mix several motes"),
        ("hello\n", "holds no Energest"),
        pytest.param("ok\n" + "x" * 200_000, "line 2: the line is longer", id="long line"),
    ],
)
def test_a_log_without_measurements_is_refused_with_the_reason(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_log_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LOG_BYTES", 1 << 20)
    with pytest.raises(InputError, match="larger, unpacked, than the limit of 1 MB"):
        read(tmp_path, gzip.compress(b"\n" * (2 << 20)))


@reusing_tmp_path
@given(
    st.sampled_from([OML, FLOCKLAB, "".join(simple(1, 0) + simple(1, 1))])
    | st.just("".join(powertrace([3], (10, 900, 5, 50)))),
    st.data(),
)
def test_a_damaged_log_gives_finite_figures_or_a_message(tmp_path, text, data):
    at, lost = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 30))
    text = text[:at] + data.draw(st.text("0 9\t\n:,.-e", max_size=3)) + text[at + lost :]
    try:
        assert json.dumps(read(tmp_path, text).to_json(), allow_nan=False)
    except InputError as error:
        assert "motes.log" in str(error)


SCHEDULE = "site,start_s,end_s\n1,0,300.5\n4,300.5,600\n"


def measure(tmp_path, schedule, stamp=lambda time_s: f"{time_s}000\tID:"):
    """Four motes, whose radios listen for a share of 0.1 or 0.2 times their number."""
    lines = (
        f"{stamp(60 * n + 60)}{mote}: Energest: {n} 0 60000 0 {6000 * mote * (1 + (n >= 5))}\n"
        for n in range(10)
        for mote in (1, 2, 3, 4)
    )
    (tmp_path / "motes.log").write_text("".join(lines))
    (tmp_path / "where.csv").write_bytes(schedule)
    scenario = load_scenario("demo", ["motes.grid=2x2", "motes.side_m=20", "sink.grid=2x2"])
    given = Assumptions(ticks_per_s=1000, voltage_v=1, lpm_ma=0, rx_ma=10)
    found = measure_scheduled(scenario, tmp_path / "motes.log", tmp_path / "where.csv", given)
    return scenario, found.costs


@pytest.mark.parametrize("way", WAYS)
def test_a_schedule_turns_a_log_into_costs_that_read_back(tmp_path, way):
    scenario, costs = measure(tmp_path, WAYS[way](SCHEDULE))
    c_w = costs.c_w
    assert c_w.value[:, [0, 3]] == pytest.approx(1e-3 * np.outer([1, 2, 3, 4], [1, 2]))
    assert c_w.measured[:, [0, 3]].all() and c_w.measured.sum() == 8
    assert c_w.value[:, 1:3].min() > 1e-3
    costs.write(tmp_path / "costs.csv")
    (tmp_path / "saved.csv").write_bytes(WAYS[way]((tmp_path / "costs.csv").read_text()))
    read_back = read_costs(scenario, tmp_path / "saved.csv").c_w.value
    assert read_back[:, :4] == pytest.approx(c_w.value[:, :4])


@pytest.mark.parametrize(
    "schedule",
    [
        "time,site\n0:00:00,1\n0:05:00,4\n",
        "site,stay_s\n1,300\n4,300\n",
        "site,from\n1,2020-01-31 11:00:00+01:00\n4,2020-01-31T10:05:00Z\n",
    ],
)
def test_a_schedule_may_give_clock_times_stays_or_dates(tmp_path, schedule):
    def stamp(time_s):
        return f"[2020-01-31 10:{time_s // 60:02}:00] INFO:firefly."

    c_w = measure(tmp_path, schedule.encode(), stamp)[1].c_w
    assert c_w.value[0, [0, 3]] == pytest.approx([1e-3, 2e-3])


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        (SCHEDULE.replace("4,300.5", "4,200"), "line 3: this stay overlaps the one on line 2"),
        (SCHEDULE.replace("4,", "9,"), "line 3: site '9' is not in demo"),
        (SCHEDULE.replace("600", "10:00"), "line 3: end_s '10:00' is ambiguous"),
        ("site,start_s\n1,5000\n", "no stay holds a whole period"),
    ],
)
def test_a_bad_schedule_is_refused(tmp_path, schedule, message):
    with pytest.raises(InputError, match=message):
        measure(tmp_path, schedule.encode())


def test_real_logs(shared):
    def motes(name, **given):
        log = read_energy(shared / "data" / "energy" / name, Assumptions(**given))
        assert not log.damaged_lines
        return log.motes

    def duty(found, digits=3):
        return [round(mote.radio_on_percent, digits) for mote in found]

    assert duty(motes("energest-line.log")) == [
        *(14.228, 14.726, 14.711, 14.717, 14.723, 14.791, 17.692, 19.104, 26.242, 70.871)
    ]
    assert duty(motes("energest-line.log", skip_reports=2)) == [
        *(14.118, 14.619, 14.618, 14.618, 14.619, 14.619, 17.542, 19.004, 26.313, 70.373)
    ]
    found = motes("simple-energest.txt")
    assert duty(found) == [2.789, 3.255, 3.468, 19.7, 6.176, 6.24, 9.654, 9.704]
    ticks = found[0].details["ticks"]
    assert (ticks["total"], ticks["tx"], ticks["rx"]) == (660_001_000, 1_223_200, 17_181_072)
    found = motes("powertrace.txt")
    assert duty(found, 2) == [100] * 30 and {mote.details["reports"] for mote in found} == {359}
    assert [
        [found[row].details["ticks"][state] for state in ("cpu", "lpm", "tx", "rx")]
        for row in (0, 22)
    ] == [
        [4_579_800, 113_058_017, 5_591, 117_631_754],
        [4_132_633, 113_505_180, 8_596, 117_628_644],
    ]
    (mote,) = motes("iotlab-m3-1.oml")
    assert (round(mote.joules, 3), round(mote.duration_s, 3)) == (60.548, 654.526)
    assert mote.details["samples"] == 9_695
    found = motes("flocklab-powerprofilingstats.csv")
    assert [mote.details["mean_ma"] and round(mote.details["mean_ma"], 3) for mote in found] == [
        *(None, 18.62, 18.751, 18.724, 18.835, 18.681, 19.084, None, 18.946, 18.646, 18.951)
    ]
    assert {mote.joules for mote in found} == {None}
