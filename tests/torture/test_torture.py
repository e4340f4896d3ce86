"""A few trials of the torture test, and one for each planted fault. `torture.py` makes the long runs."""

import pytest
from benches import BENCHES, drivers_for
from labauto.sim_instruments.wiring import MISTAKES
from planted import PLANTED
from setting import Setting
from trial import run_trial

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("torture")]


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 5, 6, 10, 16, 55, 139, 216, 693])
def test_a_campaign_survives_its_blows(seed):
    trial, report = run_trial(seed)
    assert not trial.findings, report


@pytest.mark.parametrize("name", PLANTED)
def test_a_planted_fault_is_caught(name):
    fault = PLANTED[name]
    trial, report = run_trial(fault.seed, fault.plant)
    assert fault.rule in trial.findings, report


def test_a_long_run_has_every_bench_driver_and_mistake():
    settings = [Setting(seed) for seed in range(200)]
    assert {setting.bench_name for setting in settings} == set(BENCHES)
    assert {setting.mistake for setting in settings} == {None, *MISTAKES}
    assert {setting.between_steps for setting in settings} == {"off", "pinched off", "biased"}
    for role in ("drain", "vna"):
        used = {setting.bench.roles[role]["driver"] for setting in settings if role in setting.bench.roles}
        assert used == set(drivers_for(role))
