"""Lets a small fit find its structure before the noise is judged.

A start leaves most of a few dozen values unexplained. Taken for noise, that would switch off every
component before it had grown, and there the estimate would stay.
"""

import math

SMALL = 1000  # entries
# As shares of the values' variance: the noise until the error stalls, and the least just after.
FIRST_NOISE, SECOND_NOISE = 0.03, 0.1
MIN_UPDATES, MAX_UPDATES = 6, 30
STALL = 0.02
SETTLING = 3  # updates after it, in which the solver may still be catching up


class Warmup:
    def __init__(self, variance: float, needed: bool) -> None:
        self.variance, self.last_error = variance, math.inf
        self.updates, self.end = 0, MAX_UPDATES if needed else -SETTLING

    @property
    def is_over(self) -> bool:
        return self.updates >= self.end + SETTLING

    def noise(self, estimate: float, squared_error: float) -> float:
        """The noise to use at the next update."""
        self.updates += 1
        if self.updates > MIN_UPDATES and squared_error >= (1 - STALL) * self.last_error:
            self.end = min(self.end, self.updates)
        self.last_error = squared_error
        if self.updates < self.end:
            return min(estimate, FIRST_NOISE * self.variance)
        return max(estimate, SECOND_NOISE * self.variance * (self.updates == self.end))
