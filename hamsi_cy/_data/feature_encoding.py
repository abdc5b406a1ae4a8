"""Turns tables of features into numbers of one size, in the same way each time."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack, issparse

from .._runtime import require_memory
from .feature_columns import CODES, EMPTY, KIND_NAMES, NUMBERS, TEXT, Labels, as_labels
from .feature_scales import Scales, learn_scales
from .feature_table import Names, Table
from .table import DATE

# With more categories than this, and at most this share of non-zeros, the result is sparse.
_MANY_LABELS, _SPARSE_SHARE = 64, 0.25
_QUANTITY = re.compile(r"[-+($€£¥ ]*\d[\d.,]*(e[-+]?\d+)?[-)%$€£¥ ]*")


@dataclass(frozen=True, eq=False)
class Encoder:
    """The encoded columns are the numbers, then the indicators of gaps, then the categories.

    ``kinds`` has an item for each column of the table, ``scales`` and ``gapped`` for each column
    of numbers, and ``labels`` has the sorted labels of each other column under its position.
    """

    names: Names | None
    kinds: np.ndarray
    scales: Scales
    gapped: np.ndarray
    labels: dict[int, tuple[str, ...]]
    sparse: bool

    @property
    def width(self) -> int:
        return len(self.gapped) + int(self.gapped.sum()) + sum(map(len, self.labels.values()))

    def apply(self, table: Table, name: str) -> Any:
        """A float64 array in C order, or a canonical csr_array if ``sparse``."""
        self._check(table, name)
        n_lines, numbers = table.numbers.shape[0], table.numbers
        if not self.sparse:
            require_memory(8 * n_lines * self.width, f"{name}, as dense as it was in the fit,")
        if issparse(numbers) and (self.labels or self.scales.centre.any()):
            numbers = numbers.toarray()
        parts = self._numbers(numbers[:, self.kinds < TEXT] if self.labels else numbers)
        for at, known in self.labels.items():
            labels = table.labels.get(at) or as_labels(numbers[:, at].tolist(), name)
            parts.append(_one_hot(labels, known, n_lines))
        return self._join(parts)

    def gaps(self) -> Any:
        """The encoded form of one line that has only gaps."""
        numbers = self._numbers(np.full((1, len(self.gapped)), np.nan))
        return self._join([*numbers, np.zeros((1, sum(map(len, self.labels.values()))))])

    def _check(self, table: Table, name: str) -> None:
        if len(table.kinds) != len(self.kinds):
            raise ValueError(
                f"{name} has {len(table.kinds):,} columns, but the model was fitted with "
                f"{len(self.kinds):,}; pass the same columns, in the same order"
            )
        was, now = self.kinds, table.kinds
        fits = (was == now) | (was == EMPTY) | (now == EMPTY) | ((was >= TEXT) & (now >= TEXT))
        fits |= (was == CODES) & (now == NUMBERS)
        if not fits.all():
            at = fits.argmin()
            raise ValueError(
                f"{table.heading(at)} of {name} holds {KIND_NAMES[now[at]]}, but it held "
                f"{KIND_NAMES[was[at]]} when the model was fitted; convert it"
            )

    def _numbers(self, numbers: Any) -> list[Any]:
        if not issparse(numbers):
            return [self.scales.apply(numbers, slice(None)), np.isnan(numbers[:, self.gapped])]
        scaled, gaps = numbers.copy(), numbers[:, np.flatnonzero(self.gapped)]
        scaled.data = self.scales.apply(numbers.data, numbers.indices)
        gaps.data = np.isnan(gaps.data).astype(np.float64)
        return [scaled, gaps]

    def _join(self, parts: list[Any]) -> Any:
        parts = [part for part in parts if part.shape[1]]
        if not self.sparse:
            dense = [part.toarray() if issparse(part) else part for part in parts]
            return np.ascontiguousarray(np.hstack(dense) if dense[1:] else dense[0], np.float64)
        joined = csr_array(hstack(list(map(csr_array, parts)), format="csr", dtype=np.float64))
        joined.eliminate_zeros()
        joined.sort_indices()
        return joined


def learn_encoder(table: Table, name: str) -> Encoder:
    for at, column in table.labels.items():
        _refuse_quantities(column, f"{table.heading(at)} of {name}")
    n_lines = table.numbers.shape[0]
    numbers = table.numbers[:, table.kinds < TEXT] if table.labels else table.numbers
    scales, n_gaps = learn_scales(numbers), _count_gaps(numbers)
    shared = {at: _shared(labels, n_lines) for at, labels in table.labels.items()}
    labels = {at: tuple(sorted(counts)) for at, counts in shared.items()}
    gapped = (n_gaps > 0) & (n_gaps < n_lines)
    encoder = Encoder(table.names, table.kinds, scales, gapped, labels, issparse(numbers))
    if encoder.width == 0:
        raise ValueError(
            f"{name} has nothing to learn from: it has no numbers, and each of its categories "
            "is on one line only or on all. If the text stands for numbers, convert it"
        )
    if sum(map(len, labels.values())) <= _MANY_LABELS:
        return encoder
    n_ones = sum(sum(counts.values()) for counts in shared.values())
    stored = np.count_nonzero(numbers) + n_ones
    return replace(encoder, sparse=bool(stored <= _SPARSE_SHARE * n_lines * encoder.width))


def _refuse_quantities(labels: Labels, name: str) -> None:
    """As categories, numbers and dates would lose their order, and most would be dropped."""
    texts = list(dict.fromkeys(labels.texts))[:1000]
    words = [text for text in texts if not (_QUANTITY.fullmatch(text) or DATE.fullmatch(text))]
    # Codes, such as those of post offices, have zeros in front, or letters within one length.
    are_codes = any(re.fullmatch(r"0\d+", text) for text in texts)
    are_codes |= len(set(map(len, texts))) == 1 and any(re.search(r"\d", text) for text in words)
    if 3 * len(words) <= len(texts) and not (are_codes or labels.declared):
        odd = f", and {words[0]!r:.60} beside them" if words else ""
        raise ValueError(
            f"{name} holds numbers or dates as text{odd}; convert them and leave any others empty. "
            "If they are categories, declare the column as such, or put a letter before each"
        )


def _count_gaps(numbers: Any) -> np.ndarray:
    if issparse(numbers):
        return np.bincount(numbers.indices[np.isnan(numbers.data)], minlength=numbers.shape[1])
    return np.isnan(numbers).sum(axis=0)


def _shared(labels: Labels, n_lines: int) -> dict[str, int]:
    """The counts of the labels that tie some lines together and set them apart from others."""
    return {text: count for text, count in Counter(labels.texts).items() if 1 < count < n_lines}


def _one_hot(labels: Labels, known: tuple[str, ...], n_lines: int) -> Any:
    places = {text: at for at, text in enumerate(known)}
    columns = np.fromiter(map(places.get, labels.texts, repeat(-1)), np.int32, len(labels.texts))
    found = columns >= 0
    cells = labels.lines[found].astype(np.int32), columns[found]
    return csr_array((np.ones(len(cells[0])), cells), shape=(n_lines, len(known)))
