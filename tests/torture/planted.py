"""Faults that are planted in labauto, to show that the torture test can fail. Each must break the rule that it names.

A fault is planted in a sitting's own process, which ends with the sitting, so nothing needs to be undone.
"""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace

from labauto.drivers.noise_drive import NoiseDrive
from labauto.drivers.switch_11713 import Switch11713

import labauto.bench.bench
from labauto.bench.bench import Bench
from labauto.bench.bias.guard import Bias
from labauto.bench.bias.source import Source
from labauto.bench.bias.terminals import Terminals
from labauto.bench.clock import WatchedClock
from labauto.bench.envelope import Envelope
from labauto.bench.outputs.output import Output
from labauto.bench.power.generators import GeneratorOutput
from labauto.bench.pulsed.output import DrainPulses
from labauto.bench.vna import AnalyserOutput, Vna
from labauto.campaign.history import History
from labauto.campaign.step_runner import StepRunner
from labauto.campaign.watchdog import Watchdog
from labauto.results.logbook import Logbook

TRIALS_TO_CATCH = 30


@dataclass(frozen=True)
class Planted:
    plant: Callable[[], None]
    rule: str
    seed: int
    """One that catches it, for the test suite. `torture.py --planted` prints the first."""


PLANTED = {}


def planted(rule, seed):
    def register(plant):
        PLANTED[plant.__name__] = Planted(plant, rule, seed)
        return plant

    return register


def instead_of(owner, name):
    """Put the function in the place of a method. It gets that method first, and then the method's own arguments."""
    original = getattr(owner, name)

    def put_in_place(function):
        setattr(owner, name, lambda *arguments, **keywords: function(original, *arguments, **keywords))

    return put_in_place


@planted("compliance", seed=0)
def every_compliance_100_ma():
    @instead_of(Source, "limit_current")
    def _(limit_current, source, compliance):
        limit_current(source, 0.1)


@planted("compliance", seed=0)
def no_limit_on_power():
    @instead_of(Envelope, "compliance")
    def _(compliance, envelope, role, voltage):
        return compliance(envelope, role, 0.0)


@planted("compliance", seed=11)
def no_read_back():
    @instead_of(Source, "limit_current")
    def _(limit_current, source, compliance):
        source.smu.read_compliance = lambda: compliance
        limit_current(source, compliance)


@planted("ramp_step", seed=0)
def no_ramp():
    @instead_of(Source, "ramp_to")
    def _(ramp_to, source, voltage):
        source.level = voltage
        source.smu.force_voltage(voltage)


@planted("ramp_rate", seed=0)
def no_wait_in_a_ramp():
    @instead_of(Source, "ramp_to")
    def _(ramp_to, source, voltage):
        source.ramp = source.ramp.model_copy(update={"rate": 1e4})
        ramp_to(source, voltage)


@planted("readings", seed=0)
def stored_currents_1_percent_high():
    @instead_of(Bias, "_point")
    def _(make_point, *arguments):
        point = make_point(*arguments)
        return replace(point, ids=1.01 * point.ids)


@planted("readings", seed=0)
def no_correction_for_the_cable():
    @instead_of(Source, "at_device")
    def _(at_device, source, voltage, current):
        return voltage


@planted("readings", seed=0)
def no_flag_in_compliance():
    @instead_of(Bias, "_point")
    def _(make_point, *arguments):
        return replace(make_point(*arguments), flags=frozenset())


@planted("readings", seed=0)
def s21_stored_as_s12():
    @instead_of(Vna, "measure")
    def _(measure, *arguments, **keywords):
        trace = measure(*arguments, **keywords)
        return replace(trace, s=trace.s.transpose(0, 2, 1))


@planted("points", seed=0)
def a_point_is_lost():
    @instead_of(Logbook, "add_point")
    def _(add_point, logbook, measurement, *rest):
        if measurement.n != 1:
            add_point(logbook, measurement, *rest)


@planted("order", seed=3)
def gate_down_before_drain():
    @instead_of(Bench, "bring_down")
    def _(bring_down, bench):
        bench._sources["gate"].shut_down()
        bring_down(bench)


@planted("pinch_off", seed=5)
def no_pinch_off_check():
    @instead_of(Terminals, "confirm_pinch_off")
    def _(confirm_pinch_off, terminals, drain_limit):
        terminals.pinches_off = True


@planted("wiring", seed=6)
def no_wiring_check():
    @instead_of(Terminals, "identify")
    def _(identify, terminals, *limits):
        terminals.is_identified = True


@planted("probes", seed=0)
def probes_lifted_under_bias():
    @instead_of(Bench, "bring_down")
    def _(bring_down, bench):
        bench.drivers["prober"].separate()
        bring_down(bench)


@planted("left_on", seed=0)
def vna_left_on():
    _never_switched_off(AnalyserOutput)


@planted("left_on", seed=3)
def rf_drive_left_on():
    _never_switched_off(GeneratorOutput)


@planted("left_on", seed=2)
def pulses_left_on():
    _never_switched_off(DrainPulses)


@planted("left_on", seed=4)
def noise_source_left_on():
    for driver in (NoiseDrive, Switch11713):

        @instead_of(driver, "switch_noise")
        def _(switch_noise, source, on):
            if on:
                switch_noise(source, on)


@planted("left_on", seed=0)
def no_watchdog():
    @instead_of(Watchdog, "tell")
    def _(tell, watchdog, **orders):
        pass


@planted("ctrl_z", seed=16)
def ctrl_z_under_bias():
    @instead_of(labauto.bench.bench, "suspend_afterwards")
    def _(suspend_afterwards):
        return nullcontext()


@planted("stress", seed=26)
def a_long_stress_is_not_flagged():
    @instead_of(WatchedClock, "stalls")
    def _(stalls, clock):
        return nullcontext([])


@planted("repeated_stress", seed=0)
def a_stress_is_repeated():
    @instead_of(History, "__init__")
    def _(make_history, history, database, campaign_id, repeat_stress, *others):
        make_history(history, database, campaign_id, True, *others)


@planted("left_on", seed=70)
def no_watchdog_between_steps():
    @instead_of(StepRunner, "_conclude")
    def _(conclude, runner, *arguments):
        conclude(runner, *arguments)
        if runner._bench.live:
            runner._session._watched.tell(bench=None)


@planted("ctrl_z", seed=10)
def ctrl_z_between_steps():
    @instead_of(Bench, "_stop_keeping_bias")
    def _(stop_keeping_bias, bench):
        bench._may_keep_bias = False


@planted("ramp_rate", seed=1)
def overlap_swallows_the_pauses():
    _overlap_swallows("ramps")


@planted("settling", seed=16)
def overlap_swallows_the_settling():
    _overlap_swallows("settling")


def _overlap_swallows(swallowed):
    @instead_of(Output, "_wait_out")
    def _(wait_out, output, seconds, activity, since):
        if not (output.ramp.overlap and activity == swallowed):
            wait_out(output, seconds, activity, since)


def _never_switched_off(output_class):
    """It is not switched off, and says that it is off."""
    for method in ("switch_off", "is_on"):

        @instead_of(output_class, method)
        def _(original, output):
            return False
