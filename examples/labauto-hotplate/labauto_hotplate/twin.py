"""The twin. It heats the simulated wafer, so the transistors that the other twins measure get warm too."""

from collections.abc import Mapping
from typing import Any

from labauto.sim_instruments.scpi import Number, ScpiTwin
from labauto.sim_instruments.wafer import Wafer

_ZERO_CELSIUS = 273.15
_STEP, _SECONDS_PER_STEP = 2.0, 10.0


class HotPlateTwin(ScpiTwin):
    models = ("HP-1",)

    def __init__(self, roles: Mapping[str, Any], wafer: Wafer) -> None:
        super().__init__(roles, wafer)
        self._target, self._ramping = wafer.temperature, False
        self.on("SOURce:TEMPerature", self._set)
        self.on("SOURce:TEMPerature?", lambda: self.real(self._target - _ZERO_CELSIUS))
        self.on("MEASure:TEMPerature?", lambda: self.real(wafer.temperature - _ZERO_CELSIUS))

    def identity(self) -> str:
        return "Acme,HP-1,SIMULATED,1.0"  # by this word labauto knows a served twin

    def reset(self) -> None:
        self._set("23")

    def _set(self, celsius: str) -> None:
        self._target = Number(20, 200).parse(celsius) + _ZERO_CELSIUS
        if not self._ramping:
            self._ramp()

    def _ramp(self) -> None:
        left = self._target - self.wafer.temperature
        self.wafer.set_temperature(self.wafer.temperature + min(max(left, -_STEP), _STEP))
        self._ramping = abs(left) > _STEP
        if self._ramping:
            self.clock.call_later(_SECONDS_PER_STEP, self._ramp)
