from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import hamsi_cy as hamsi
from hamsi_cy._optim import (
    SCHEMES,
    count_indices,
    describe,
    order_by_block,
    partition_cells,
    partition_graph,
    strata_tables,
)
from hamsi_cy._optim._coloring import color_terms
from hamsi_cy._optim.partition import GRAPH_SCHEMES
from hamsi_cy._synthetic import make_ratings

seeded = settings(derandomize=True, deadline=None, max_examples=40, database=None)
seeds = st.integers(0, 2**32)


def cut(indices, shape, scheme, n_subsets, grid=None, *, seed=0, n_threads=1):
    return partition_cells(
        indices,
        shape,
        scheme=scheme,
        n_subsets=n_subsets,
        grid=grid or n_subsets,
        counts=[count_indices(i, size, 1) for i, size in zip(indices, shape, strict=True)],
        rng=np.random.default_rng(seed),
        n_threads=n_threads,
    )


def cut_graph(graph, scheme, n_subsets):
    rng = np.random.default_rng(0)
    return partition_graph(graph, scheme=scheme, n_subsets=n_subsets, rng=rng, n_threads=1)


def report_of(partition, labels):
    return describe(partition, np.bincount(labels, minlength=partition.n_blocks))


def skewed_cells(shape, n_entries, seed):
    """Cells that crowd towards index 0, repeats among them."""
    rng = np.random.default_rng(seed)
    return tuple((size * rng.random(n_entries) ** 2).astype(np.int32) for size in shape)


def random_graph(n_terms, n_variables, density, seed):
    rng = np.random.default_rng(seed)
    return scipy.sparse.csr_array(rng.random((n_terms, n_variables)) < density)


def assert_covers(partition, labels, n_terms, n_subsets):
    """Walking the subsets, phases and blocks meets each term exactly once."""
    assert partition.n_subsets == n_subsets
    assert labels.dtype == np.int32
    assert partition.subset_starts.dtype == partition.phase_starts.dtype == np.int64
    order, starts = order_by_block(labels, partition.n_blocks)
    visits = np.zeros(n_terms, int)
    for first_phase, end_phase in pairwise(partition.subset_starts):
        for first, end in pairwise(partition.phase_starts[first_phase : end_phase + 1]):
            np.add.at(visits, order[starts[first] : starts[end]], 1)
    assert (visits == 1).all()


def assert_no_conflict(partition, blocks, variables):
    """Within a phase, each variable belongs to one block."""
    phases = np.searchsorted(partition.phase_starts, blocks, side="right")
    uses = np.column_stack([phases, variables, blocks])
    assert len(np.unique(uses, axis=0)) == len(np.unique(uses[:, :2], axis=0))


@pytest.mark.parametrize("scheme", SCHEMES)
@seeded
@given(
    shape=st.lists(st.integers(1, 300), min_size=2, max_size=5),
    n_entries=st.integers(1, 3000),
    n_subsets=st.integers(1, 6),
    strata_per_subset=st.integers(1, 4),
    seed=seeds,
)
def test_cells_are_covered_once_without_conflict(
    scheme, shape, n_entries, n_subsets, strata_per_subset, seed
):
    indices = skewed_cells(shape, n_entries, seed)
    grid = n_subsets * strata_per_subset
    partition, labels = cut(indices, shape, scheme, n_subsets, grid, seed=seed)
    assert_covers(partition, labels, n_entries, n_subsets)
    if scheme != "hogwild":
        for index in indices:
            assert_no_conflict(partition, labels, index)


@pytest.mark.parametrize("scheme", GRAPH_SCHEMES)
@seeded
@given(
    n_terms=st.integers(1, 800),
    n_variables=st.integers(1, 400),
    density=st.sampled_from([0.0, 0.003, 0.03, 0.3, 1.0]),
    n_subsets=st.integers(1, 6),
    seed=seeds,
)
def test_graphs_are_covered_once_without_conflict(
    scheme, n_terms, n_variables, density, n_subsets, seed
):
    graph = random_graph(n_terms, min(n_variables, int(10 / (density + 0.01))), density, seed)
    partition, labels = cut_graph(graph, scheme, n_subsets)
    assert_covers(partition, labels, n_terms, n_subsets)
    if scheme != "hogwild":
        terms, variables = graph.nonzero()
        assert_no_conflict(partition, labels[terms], variables)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_threads_change_nothing(scheme):
    indices = make_ratings(2000, 900, 200_000, seed=0)[:2]
    one, labels = cut(indices, (2000, 900), scheme, 2, 16)
    many, threaded_labels = cut(indices, (2000, 900), scheme, 2, 16, n_threads=7)
    np.testing.assert_array_equal(labels, threaded_labels)
    np.testing.assert_array_equal(one.phase_starts, many.phase_starts)
    assert one.n_blocks > len(one.phase_starts)


@pytest.mark.parametrize("at_random", [False, True])
@pytest.mark.parametrize("dtype", [np.int32, np.int64])
def test_colouring_follows_its_policy(at_random, dtype):
    rows, cols = skewed_cells((40, 25), 3000, seed=1)
    variables = np.column_stack([rows, cols + 40]).astype(dtype)
    colors, n_colors = color_terms(np.arange(0, 6001, 2), variables.ravel(), 65, at_random, 7)
    around, in_use, places = [set() for _ in range(65)], 0, []
    for (a, b), color in zip(variables.tolist(), colors.tolist(), strict=True):
        free = sorted(set(range(in_use)) - around[a] - around[b]) or [in_use]
        assert color in (free if at_random else free[:1])
        places.append((free.index(color) + 0.5) / len(free))
        around[a].add(color)
        around[b].add(color)
        in_use = max(in_use, color + 1)
    assert n_colors == in_use > 500
    if at_random:
        assert np.mean(places) == pytest.approx(0.5, abs=0.02)


def test_a_variable_in_every_term_gives_each_its_own_colour():
    n = 100_000
    graph = scipy.sparse.hstack([np.ones((n, 1)), scipy.sparse.identity(n)], format="csr")
    for scheme in ("color", "color-b"):
        assert cut_graph(graph, scheme, 4)[0].n_colors == n


def test_colours_fill_each_bin_to_its_share_and_no_further():
    indices = make_ratings(300, 200, 9000, seed=0)[:2]
    report = report_of(*cut(indices, (300, 200), "color", 5))
    last_colors = report.color_sizes[report.subset_starts[1:-1] - 1]
    assert (report.subset_sizes[:-1] >= 1800).all()
    assert (report.subset_sizes[:-1] - last_colors < 1800).all()


def test_few_colours_leave_no_bin_empty():
    chain = scipy.sparse.diags([1.0] * 3, [0, 1, 2], shape=(100, 102), format="csr")
    assert report_of(*cut_graph(chain, "color", 3)).subset_sizes.tolist() == [34, 33, 33]
    star = scipy.sparse.csr_array(np.vstack([np.ones(50), np.eye(50)]))
    assert report_of(*cut_graph(star, "color", 2)).subset_sizes.tolist() == [1, 50]


def test_hogwild_subsets_are_equal_and_follow_the_seed():
    indices = skewed_cells((50, 50), 1001, seed=0)
    partition, labels = cut(indices, (50, 50), "hogwild", 4)
    assert report_of(partition, labels).subset_sizes.tolist() == [251, 250, 250, 250]
    assert (labels != cut(indices, (50, 50), "hogwild", 4, seed=1)[1]).any()


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([4, 3, 3], [0, 1, 1]),  # 4 is nearer the mark of 5 than 7 is
        ([4, 2, 4], [0, 0, 1]),  # a tie keeps the crossing index
        ([0, 30, 1], [0, 0, 1]),  # an interval is never left without entries
    ],
)
def test_balanced_intervals_close_nearest_the_mark(counts, expected):
    _, intervals, _ = strata_tables([np.array(counts)] * 2, scheme="strata-b", n_subsets=2, grid=2)
    assert intervals[0].tolist() == expected


def test_strata_are_dealt_to_the_subsets_in_turn():
    counts = [np.ones(8, np.int64)] * 2
    partition, _, cell_block = strata_tables(counts, scheme="strata", n_subsets=4, grid=8)
    a, b = np.indices((8, 8))
    subset_of_block = np.arange(64) // 16
    assert partition.phase_starts[partition.subset_starts].tolist() == [0, 16, 32, 48, 64]
    np.testing.assert_array_equal(subset_of_block[cell_block], (a - b) % 4)


def test_tensor_strata_are_balanced_in_every_dimension():
    shape = (900, 700, 800)
    indices = skewed_cells(shape, 300_000, seed=0)
    work = {s: report_of(*cut(indices, shape, s, 2, 8)).par_work(8) for s in SCHEMES[:2]}
    assert work["strata-b"] < 1.2 * 300_000 / 8 < work["strata"] / 1.5


@pytest.mark.parametrize("order", [3, 4, 6, 9, 40])
def test_tensor_blocks_stay_few_as_the_order_grows(order):
    shape = (50,) * order
    partition, labels = cut(skewed_cells(shape, 50_000, seed=0), shape, "strata-b", 2, 32)
    assert partition.n_blocks <= 100
    assert report_of(partition, labels).subset_sizes.min() > 20_000


def test_par_work_with_fewer_threads_than_blocks():
    counts = [np.ones(3, np.int64)] * 2
    partition, _, _ = strata_tables(counts, scheme="strata", n_subsets=1, grid=3)
    report = describe(partition, [5, 2, 2, 1, 1, 4, 0, 0, 0])
    assert [report.par_work(n) for n in (1, 2, 3, 99)] == [15, 10, 9, 9]
    assert report.color_sizes.size == 0
    with pytest.raises(ValueError, match="n_threads"):
        report.par_work(0)


@pytest.mark.parametrize("n_threads", [1, 7])
def test_counting_and_ordering_agree_with_numpy(n_threads):
    (labels,) = skewed_cells((90,), 300_000, seed=0)
    counts = np.bincount(labels, minlength=100)
    np.testing.assert_array_equal(count_indices(labels, 100, n_threads), counts)
    order, starts = order_by_block(labels, 100)
    np.testing.assert_array_equal(order, np.argsort(labels, kind="stable"))
    np.testing.assert_array_equal(np.diff(starts), counts)


@pytest.mark.parametrize("stray", [-1, 3])
def test_indices_out_of_range_are_refused(stray):
    index = np.array([0, stray], np.int32)
    with pytest.raises(ValueError, match="outside"):
        order_by_block(index, 3)
    with pytest.raises(ValueError, match="outside"):
        color_terms(np.array([0, 2]), index, 3, False, 0)
    options = {"n_subsets": 1, "grid": 1, "counts": [np.ones(3, np.int64)] * 2, "rng": None}
    with pytest.raises(ValueError, match="outside"):
        partition_cells((index, index), (3, 3), scheme="strata", n_threads=1, **options)


def test_unusable_settings_are_refused():
    with pytest.raises(ValueError, match="scheme"):
        hamsi.Hamsi(scheme="colour")
    with pytest.raises(ValueError, match="n_subsets"):
        hamsi.inspect_partition(np.ones((5, 5)), hamsi.Hamsi(n_subsets=5000))
    with pytest.raises(ValueError, match="damaged"):
        color_terms(np.array([0, 5]), np.zeros(2, np.int32), 3, False, 0)
