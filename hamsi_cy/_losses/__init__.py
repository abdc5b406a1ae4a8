"""What it costs to miss a value."""

from .absence import Absence
from .beta import Beta, KullbackLeibler
from .huber import Huber
from .logistic import Logistic
from .loss import Loss, Misfit
from .poisson import Poisson
from .squared import Squared

NAMES = ("squared", "poisson", "logistic", "huber")


def named_loss(name: str, nonnegative: bool) -> Loss:
    if name == "poisson" and nonnegative:
        return KullbackLeibler()
    return {kind.name: kind for kind in (Squared, Poisson, Logistic, Huber)}[name]()


__all__ = [
    "NAMES",
    "Absence",
    "Beta",
    "Huber",
    "KullbackLeibler",
    "Logistic",
    "Loss",
    "Misfit",
    "Poisson",
    "Squared",
    "named_loss",
]
