"""Every wait and timestamp goes through the bench's clock, so that a simulated bench can count time, not spend it."""

import time


class Clock:
    def now(self) -> float:
        """Seconds since 1970, in UTC."""
        return time.time()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)
