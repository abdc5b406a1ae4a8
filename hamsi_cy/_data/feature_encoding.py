"""Turns tables of features into numbers of one size, in the same way each time.

Every sum is taken over sorted values, so the order of a table's lines changes no bit.
"""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack, issparse

from .._runtime import require_memory
from .feature_table import (
    CODES,
    EMPTY,
    KIND_NAMES,
    NUMBERS,
    TEXT,
    FeatureTable,
    Labels,
    Names,
    as_labels,
)
from .table import DATE

LIMIT = 2.5  # of an encoded number: five standard deviations

# Before a column is averaged, its values are cut to _WILD times the size that the share _BULK of
# them is within. If only the result were clipped, one wild value would shrink the others to 0.
_BULK, _WILD = 0.9, 5.0
_ROUNDING = 4 * np.finfo(np.float64).eps  # values this close, as 0.3 and 0.1 + 0.2, are equal
_LARGEST = np.finfo(np.float64).max
# With more labels than this, and at most this share of non-zeros, sparse products are quicker.
_MANY_LABELS, _SPARSE_SHARE = 64, 0.25
_QUANTITY = re.compile(r"[-+($€£¥ ]*\d[\d.,]*(e[-+]?\d+)?[-)%$€£¥ ]*")


class Scales(NamedTuple):
    """A number becomes (x - centre) / unit, or 0 if the unit is 0. A gap becomes ``usual``."""

    centre: np.ndarray
    unit: np.ndarray
    usual: np.ndarray

    def apply(self, values: np.ndarray, columns: np.ndarray | slice) -> np.ndarray:
        unit = self.unit[columns]
        with np.errstate(over="ignore"):
            scaled = values - self.centre[columns]
            scaled /= np.where(unit > 0, unit, 1)
        np.clip(scaled, -LIMIT, LIMIT, out=scaled)
        np.copyto(scaled, self.usual[columns], where=np.isnan(values))
        np.copyto(scaled, 0.0, where=(unit == 0) | (scaled == 0))  # and so no zero is negative
        return scaled


@dataclass(frozen=True, eq=False)
class Encoder:
    """The encoded columns are the numbers, then the indicators of gaps, then the categories.

    ``kinds`` has an item for each column of the table, ``scales`` and ``gapped`` for each column
    of numbers, and ``labels`` has the sorted labels of each other column under its position.

    A sparse matrix with more columns than stored cells is first narrowed to the ``columns`` that
    had any in the fit, out of ``full_width``. The other fields are then of those.
    """

    names: Names | None
    kinds: np.ndarray
    scales: Scales
    gapped: np.ndarray
    labels: dict[int, tuple[str, ...]]
    sparse: bool
    columns: np.ndarray | None = None
    full_width: int | None = None

    @property
    def width(self) -> int:
        return len(self.gapped) + int(self.gapped.sum()) + sum(map(len, self.labels.values()))

    def apply(self, table: FeatureTable, name: str) -> tuple[Any, np.ndarray]:
        """The encoded table, and a mask of the lines that have a number or a known label.

        The table is a float64 array in C order, or a canonical csr_array if ``sparse``.
        """
        if len(table.kinds) != (width := self.full_width or len(self.kinds)):
            raise ValueError(
                f"{name} has {len(table.kinds):,} columns, but the model was fitted with "
                f"{width:,}; pass the same columns, in the same order"
            )
        if self.columns is not None:
            table = table.narrowed(self.columns)
        self._check_kinds(table, name)
        n_lines, numbers = table.numbers.shape[0], table.numbers
        if not self.sparse:
            require_memory(8 * n_lines * self.width, f"{name}, as dense as it was in the fit,")
        if issparse(numbers) and (self.labels or self.scales.centre.any()):
            numbers = numbers.toarray()
        plain = numbers[:, self.kinds < TEXT] if self.labels else numbers
        parts, known = self._numbers(plain), self._has_numbers(plain)
        for at, texts in self.labels.items():
            labels = table.labels.get(at) or as_labels(numbers[:, at].tolist(), name)
            parts.append(_one_hot(labels, texts, n_lines))
            known |= np.diff(parts[-1].indptr) > 0
        return self._join(parts), known

    def gaps(self) -> Any:
        """The encoded form of one line that has only gaps."""
        numbers = self._numbers(np.full((1, len(self.gapped)), np.nan))
        return self._join([*numbers, np.zeros((1, sum(map(len, self.labels.values()))))])

    def _check_kinds(self, table: FeatureTable, name: str) -> None:
        fitted, given = self.kinds, table.kinds
        fits = (fitted == given) | (fitted == EMPTY) | (given == EMPTY)
        fits |= ((fitted >= TEXT) & (given >= TEXT)) | ((fitted == CODES) & (given == NUMBERS))
        if not fits.all():
            at = fits.argmin()
            raise ValueError(
                f"{table.heading(at)} of {name} holds {KIND_NAMES[given[at]]}, but it held "
                f"{KIND_NAMES[fitted[at]]} when the model was fitted; convert it"
            )

    def _numbers(self, numbers: Any) -> list[Any]:
        """The scaled numbers, and the indicators of their gaps."""
        if not issparse(numbers):
            return [self.scales.apply(numbers, slice(None)), np.isnan(numbers[:, self.gapped])]
        scaled, gaps = numbers.copy(), numbers[:, np.flatnonzero(self.gapped)]
        scaled.data = self.scales.apply(numbers.data, numbers.indices)
        gaps.data = np.isnan(gaps.data).astype(np.float64)
        return [scaled, gaps]

    def _has_numbers(self, numbers: Any) -> np.ndarray:
        """Only the columns that varied in the fit count. Nor do the zeros of a sparse table."""
        varied = self.scales.unit > 0
        if not self.sparse:
            gaps = np.isnan(numbers.toarray() if issparse(numbers) else numbers)
            return ~gaps[:, varied].all(axis=1)
        cells = csr_array(numbers).tocoo()
        lines = cells.row[varied[cells.col] & ~np.isnan(cells.data)]
        return np.bincount(lines, minlength=numbers.shape[0]) > 0

    def _join(self, parts: list[Any]) -> Any:
        parts = [part for part in parts if part.shape[1]]
        if not self.sparse:
            dense = [part.toarray() if issparse(part) else part for part in parts]
            return np.ascontiguousarray(np.hstack(dense) if dense[1:] else dense[0], np.float64)
        joined = csr_array(hstack(list(map(csr_array, parts)), format="csr", dtype=np.float64))
        joined.eliminate_zeros()
        joined.sort_indices()
        return joined


def _one_hot(labels: Labels, known: tuple[str, ...], n_lines: int) -> csr_array:
    places = {text: at for at, text in enumerate(known)}
    columns = np.array([places.get(text, -1) for text in labels.texts], np.int32)
    cells = labels.lines[columns >= 0].astype(np.int32), columns[columns >= 0]
    return csr_array((np.ones(len(cells[0])), cells), shape=(n_lines, len(known)))


def learn_encoder(table: FeatureTable, name: str) -> Encoder:
    (n_lines, width), labels, n_ones = table.numbers.shape, {}, 0
    if issparse(table.numbers) and table.names is None and width > max(table.numbers.nnz, 1):
        columns = np.union1d(table.numbers.indices, 0).astype(np.int64)  # 0, so that one is left
        encoder = learn_encoder(table.narrowed(columns), name)
        return replace(encoder, names=None, columns=columns, full_width=width)
    for at, column in table.labels.items():
        _refuse_quantities(column, f"{table.heading(at)} of {name}")
        # A label that only one line has, or that all have, says nothing about other lines.
        counts = {text: n for text, n in Counter(column.texts).items() if 1 < n < n_lines}
        labels[at] = tuple(sorted(counts))
        n_ones += sum(counts.values())
    numbers = table.numbers[:, table.kinds < TEXT] if labels else table.numbers
    with np.errstate(over="ignore"):
        if issparse(numbers):
            n_gaps = np.bincount(numbers.indices[np.isnan(numbers.data)], None, numbers.shape[1])
            scales = _uncentred(numbers.data, numbers.indices, n_lines - n_gaps)
        else:
            n_gaps = np.isnan(numbers).sum(axis=0)
            scales = _dense_scales(numbers, n_lines - n_gaps)
    gapped = (n_gaps > 0) & (n_gaps < n_lines)
    encoder = Encoder(table.names, table.kinds, scales, gapped, labels, issparse(numbers))
    if encoder.width == 0:
        raise ValueError(
            f"{name} has nothing to learn from: it has no numbers, and each of its categories "
            "is on one line only or on all. If the text stands for numbers, convert it"
        )
    if sum(map(len, labels.values())) <= _MANY_LABELS:
        return encoder
    stored = np.count_nonzero(numbers) + n_ones
    return replace(encoder, sparse=bool(stored <= _SPARSE_SHARE * n_lines * encoder.width))


def _refuse_quantities(labels: Labels, name: str) -> None:
    """As categories, numbers and dates would lose their order, and most would be dropped."""
    texts = list(dict.fromkeys(labels.texts))[:1000]
    words = [text for text in texts if not (_QUANTITY.fullmatch(text) or DATE.fullmatch(text))]
    # Codes, such as postcodes, have zeros in front, or letters and digits in one length.
    are_codes = any(re.fullmatch(r"0\d+", text) for text in texts)
    are_codes |= len(set(map(len, texts))) == 1 and any(re.search(r"\d", text) for text in words)
    if 3 * len(words) <= len(texts) and not (are_codes or labels.declared):
        odd = f", and {words[0]!r:.60} beside them" if words else ""
        raise ValueError(
            f"{name} holds numbers or dates as text{odd}; convert them and leave any others empty. "
            "If they are categories, declare the column as such, or put a letter before each"
        )


def _dense_scales(numbers: np.ndarray, n_known: np.ndarray) -> Scales:
    """Columns of 0 and 1, and mostly zero ones, are not centred, as if they were sparse."""
    n_zeros, n_ones = (numbers == 0).sum(axis=0), (numbers == 1).sum(axis=0)
    centred = (2 * n_zeros <= n_known) & (n_zeros + n_ones < n_known)
    lines, columns = np.nonzero((numbers != 0) & ~centred)
    scales = _uncentred(numbers[lines, columns], columns, n_known)
    for at in np.flatnonzero(centred):
        values = np.sort(numbers[:, at])[: n_known[at]]  # NaN sorts last
        scales.centre[at], scales.unit[at] = _centre_and_unit(values)
    return scales


def _centre_and_unit(values: np.ndarray) -> tuple[float, float]:
    """The mean of sorted values, and two standard deviations (Gelman, 2008)."""
    median = values[(len(values) - 1) // 2] + 0.0
    sizes = np.sort(np.abs(values - median))
    sizes = sizes[sizes > _ROUNDING * abs(median)]
    if not len(sizes):
        return median, 0.0
    bulk = min(sizes[int(_BULK * (len(sizes) - 1))], _LARGEST)
    # In units of the bulk, squares neither overflow nor vanish.
    tame = np.clip((values - median) / bulk, -_WILD, _WILD)
    return median + tame.mean() * bulk, min(2 * tame.std() * bulk, _LARGEST)


def _uncentred(values: np.ndarray, columns: np.ndarray, n_known: np.ndarray) -> Scales:
    """A column's unit is the root mean square of its ``values``, which are all but its zeros."""
    width, is_known = len(n_known), ~np.isnan(values)
    values, columns = values[is_known], columns[is_known]
    sizes, starts, counts = _sort_columns(np.abs(values), columns, width)
    bulk, varies = np.ones(width), counts > 0
    bulk[varies] = sizes[(starts + (_BULK * (counts - 1)).astype(np.int64))[varies]]
    owners = np.arange(width).repeat(counts)
    squares = np.minimum(sizes / bulk[owners], _WILD) ** 2
    size = np.sqrt(np.bincount(owners, squares, width) / np.maximum(counts, 1))
    # The usual value is 0, unless most are not. Then it is the median of the others.
    usual, full = np.zeros(width), 2 * counts > n_known
    ordered, starts, _ = _sort_columns(values[full[columns]], columns[full[columns]], width)
    first, last = starts[full], (starts + counts - 1)[full]
    varies[full] = (ordered[first] != ordered[last]) | (counts < n_known)[full]
    medians = np.clip(ordered[(first + last) // 2] / bulk[full], -_WILD, _WILD)
    usual[full] = np.clip(medians / size[full], -LIMIT, LIMIT)
    return Scales(np.zeros(width), np.minimum(size * bulk, _LARGEST) * varies, usual * varies)


def _sort_columns(values: np.ndarray, columns: np.ndarray, width: int) -> tuple[np.ndarray, ...]:
    """The values by column and then by value, and where each column starts and how many it has."""
    order, count = np.argsort(values), len(values)
    # Going from CSR to CSC is a stable counting sort, several times quicker than lexsort.
    lines = csr_array((values[order], columns[order], np.arange(count + 1)), (count, width))
    by_column = lines.tocsc()
    return by_column.data, by_column.indptr[:-1], np.diff(by_column.indptr)
