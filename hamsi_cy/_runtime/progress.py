"""The progress bar of a long fit."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .._checks import check_flag
from .._history import Epoch

QUIET_SECONDS = 1.0  # a fit that ends sooner would only flash a bar


@contextmanager
def show_progress(progress: bool | None, max_epochs: int) -> Iterator[Callable[[Epoch], None]]:
    """Yield a function to call with each epoch's record.

    With ``progress=None`` the bar appears only where someone is watching, and only once the
    fit has run for ``QUIET_SECONDS``.
    """
    wanted = _is_watched() if progress is None else check_flag("progress", progress)
    due = time.perf_counter() + (QUIET_SECONDS if progress is None else 0.0)
    bar = None

    def report(record: Epoch) -> None:
        nonlocal bar
        if bar is not None:
            bar.set_postfix_str(_summary(record), refresh=False)
            bar.update(record.epoch - bar.n)
        elif wanted and time.perf_counter() >= due:
            bar = _open_bar(record, max_epochs)

    try:
        yield report
    finally:
        if bar is not None:
            bar.close()


def _is_watched() -> bool:
    """Whether the output goes to a notebook or a terminal."""
    try:
        return "ipykernel" in sys.modules or sys.stderr.isatty()
    except (AttributeError, ValueError):  # no standard error, or a closed one
        return False


def _open_bar(record: Epoch, max_epochs: int) -> Any:
    # Imported here because it takes longer than a small fit. In a notebook without widgets it
    # warns, and then draws a text bar that serves as well.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm

    return tqdm(total=max_epochs, initial=record.epoch, unit="epoch", postfix=_summary(record))


def _summary(record: Epoch) -> str:
    name, train, held = record.score_name, record.train_score, record.validation_score
    if train is None:
        return f"objective {record.objective:.6g}"
    return f"train {name} {train:.4g}" + ("" if held is None else f", validation {name} {held:.4g}")
