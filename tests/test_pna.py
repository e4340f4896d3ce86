import numpy as np
import pytest

from labauto import InstrumentError, LimitError


def measure(rig):
    """A trace at a hot bias, and the truth there."""
    bench = rig.land()
    bench.vna.prepare()
    with bench.guarded() as bias:
        bias.apply(-1.25, 5)
        trace = bench.vna.measure()
        return trace, rig.wafer.s_parameters(trace.frequency)


def test_all_four_parameters_come_from_one_finished_sweep(rig):
    trace, truth = measure(rig)
    assert np.abs(trace.s - truth).max() < 0.01
    assert abs(trace.s[0, 1, 0]) > 5 > 0.05 > abs(trace.s[0, 0, 1])
    assert sum("MODE GRO" in message for message in rig.ports["vna"].received) == 1


def test_a_long_averaged_sweep_is_waited_for_and_is_quieter(files, make_rig):
    files.edit('# if_bandwidth = "1 kHz"', 'if_bandwidth = "100 Hz"\naverages = 16')
    rig = make_rig()
    trace, truth = measure(rig)
    assert np.std((trace.s - truth)[:, 0, 1].real) == pytest.approx(2e-4 / np.sqrt(160), rel=0.2)
    assert rig.wafer.clock.elapsed > 60


def test_the_users_sweep_and_measurements_are_kept(rig):
    rig.say("vna", "SENS:FREQ:STAR 2 GHz;STOP 18 GHz;:SENS:SWE:POIN 17;TYPE LOG")
    np.testing.assert_allclose(measure(rig)[0].frequency, np.geomspace(2e9, 18e9, 17))
    assert rig.say("vna", "CALC:PAR:CAT?").startswith('"CH1_S11_1,S11,')


def test_uncorrected_data_are_refused_before_any_bias(rig):
    rig.say("vna", "*RST")
    with pytest.raises(InstrumentError, match=r"correction is off; calibrate it .* allow_uncorrected"):
        measure(rig)
    assert not any(moment.vgs for moment in rig.wafer.history)


def test_a_correction_that_goes_off_later_is_noticed(rig):
    bench = rig.land()
    bench.vna.prepare()
    rig.say("vna", "SENS:CORR OFF")
    with pytest.raises(InstrumentError, match="correction is off"), bench.guarded():
        bench.vna.measure()


def test_uncorrected_data_can_be_asked_for_and_are_flagged(files, make_rig):
    files.edit('# if_bandwidth = "1 kHz"', "allow_uncorrected = true")
    rig = make_rig()
    rig.say("vna", "*RST")
    trace, truth = measure(rig)
    assert trace.flags == {"uncorrected"}
    assert np.abs(trace.s - truth).max() > 1


def test_a_frequency_that_the_analyser_clips_is_noticed(files, make_rig):
    files.edit('# frequency = { start = "0.5 GHz", stop = "50 GHz"', 'frequency = { start = "0.5 GHz", stop = "67 GHz"')
    with pytest.raises(LimitError, match="to 50 GHz when asked for 100 points from 500 MHz to 67 GHz"):
        measure(make_rig())


def test_a_power_left_on_the_analyser_is_checked_against_the_limit(files, make_rig):
    files.edit('power = "-20 dBm"', "")
    rig = make_rig()
    rig.say("vna", "SOUR:POW 5")
    with pytest.raises(LimitError, match="5 dBm is beyond the RF limit of -10 dBm"):
        measure(rig)
    assert rig.wafer.rf_power is None


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("CALC:PAR:DEF:EXT 'a','S21'", -113),
        ("SENS:FREQU:STAR 1e9", -113),
        ("SENS:FREQ:STAR 1e9;SWE:POIN 5", -113),
        ("SENS2:SWE:POIN 5", -114),
        ("SENS:SWE:POIN", -109),
        ("SENS:SWE:POIN 5,6", -108),
        ("SENS:SWE:POIN 99999", -222),
        ("SENS:FREQ:STAR 1 V", -131),
        ("CALC:PAR:SEL CH1_S11_1", -104),
        ("CALC:DATA? SDATA", 103),
        ("INIT", -213),
    ],
)
def test_the_twin_refuses_what_the_instrument_would(rig, command, code):
    assert rig.say("vna", command) == ""
    assert rig.say("vna", "SYST:ERR?").startswith(f"{code:+d},")


def test_the_twin_gives_old_data_if_read_before_the_sweep_ends(rig):
    rig.say("vna", "CALC:PAR:SEL 'CH1_S11_1';:SENS:SWE:POIN 1;MODE GRO")
    assert float(rig.say("vna", "CALC:DATA? SDATA").split(",")[0]) == 0
    assert float(rig.say("vna", "*WAI;CALC:DATA? SDATA").split(",")[0]) == pytest.approx(1, abs=0.01)
