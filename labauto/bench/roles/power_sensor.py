"""The roles of `output_sensor` and `reflection_sensor`: one channel of a power meter each."""

from typing import Protocol


class PowerSensor(Protocol):
    """What the driver of one channel of a power meter must do."""

    def zero(self) -> None:
        """Take what it reads now for no power. Raises `InstrumentError` if that is too much to be an offset."""

    def read_power(self, frequency: float) -> float:
        """Take a new reading of all that reaches the sensor, in watts.

        The `frequency` chooses its calibration factor. Noise may make the reading negative, and an overload is NaN.
        """
