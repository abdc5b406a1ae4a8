import tracemalloc

import numpy as np
import pytest
from model_samples import dense, random_model, row_objective
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from hamsi_cy import Entries
from hamsi_cy._model import ranking
from hamsi_cy._runtime import has_openmp


def brute_force(model, rows, n, seen=None):
    scores = model.predict(*np.ix_(rows, model.col_ids))
    if seen is not None:
        scores[seen[rows]] = -np.inf
    order = np.argsort(-scores, axis=1, kind="stable")[:, :n]
    return model.col_ids[order], np.take_along_axis(scores, order, axis=1)


def assert_same_lists(found, expected):
    assert_array_equal(found[0], expected[0])
    assert_array_equal(found[1], expected[1])


def random_mask(shape, density=0.2):
    return np.random.default_rng(2).random(shape) < density


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    ("n_rows", "n_cols", "rank", "n"),
    [(1, 40, 3, 5), (3, 1500, 50, 10), (200, 2100, 7, 10), (97, 1025, 1, 1), (20, 3000, 50, 300)],
)
def test_equals_brute_force_to_the_bit(dtype, n_rows, n_cols, rank, n):
    model = random_model(n_rows, n_cols, rank, dtype)
    seen = random_mask((n_rows, n_cols))
    found = model.recommend(model.row_ids, n, exclude=sparse.csr_array(seen))
    assert_same_lists(found, brute_force(model, model.row_ids, n, seen))


@pytest.mark.parametrize("scale", [0, 1e-60, 1e-22, 1, 1e19, 1e60])
@pytest.mark.parametrize("offset", [0, 1e9])
def test_gaps_and_sizes_beyond_float32(scale, offset):
    model = random_model(20, 1100, 8, "float64", offset=offset)
    model.col_factors = scale * (1 + 1e-7 * model.col_factors)
    model.row_factors *= scale
    model.row_bias *= 0
    model.col_bias *= 1e-7 * scale**2
    assert_same_lists(model.recommend(model.row_ids), brute_force(model, model.row_ids, 10))


def test_ties_go_to_the_lower_id():
    model = random_model(8, 2500, 5)
    model.col_factors = np.tile(model.col_factors[:5], (500, 1))
    model.col_bias = np.tile(model.col_bias[:5], 500)
    ids, _ = model.recommend(model.row_ids, 40)
    assert_array_equal(ids, dense(model)[:, :5].argmax(axis=1)[:, None] + 5 * np.arange(40))


@pytest.mark.skipif(not has_openmp(), reason="built without OpenMP")
def test_same_bits_in_any_batch_and_thread_count(monkeypatch):
    model = random_model(900, 300, 20)
    seen = sparse.csr_array(random_mask((900, 300)))
    ids, scores = model.recommend(model.row_ids, exclude=seen, n_threads=1)
    assert_same_lists(model.recommend(model.row_ids, exclude=seen, n_threads=7), (ids, scores))
    assert_same_lists(model.recommend(123, exclude=seen), (ids[123], scores[123]))
    monkeypatch.setattr(ranking, "BATCH_WORK", 1)
    rows = np.random.default_rng(3).integers(100, 900, size=(50, 9))
    assert_same_lists(model.recommend(rows, exclude=seen), (ids[rows], scores[rows]))


FORMS = {
    "csr": sparse.csr_matrix,
    "csc": sparse.csc_array,
    "coo": lambda coo: coo,
    "dense": lambda coo: np.where(coo.toarray() == 0, np.nan, 1),
    "masked": lambda coo: np.ma.masked_equal(coo.toarray(), 0),
    "triples": lambda coo: (coo.row, coo.col, coo.data),
    "pairs": lambda coo: (coo.row[::-1].tolist(), coo.col[::-1].tolist()),
    "entries": lambda coo: Entries(coo.row, coo.col, coo.data),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("rows", [[4], [0, 1, 2], [7, 2, 7, 11, 5]])
def test_every_form_of_exclude(form, rows):
    # The model has only some of the matrix's columns, and they are not their own positions.
    model = random_model(12, 30, col_ids=np.arange(1, 60, 2))
    seen = random_mask((12, 70), 0.4)
    found = model.recommend(rows, 5, exclude=FORMS[form](sparse.coo_array(seen * 2.0)))
    assert_same_lists(found, brute_force(model, rows, 5, seen[:, model.col_ids]))


@pytest.mark.parametrize("form", ["csr", "coo", "triples"])
@pytest.mark.parametrize(("missing", "left"), [("ignore", {2, 3}), ("zero", {1, 2, 3})])
def test_stored_nan_is_unseen_and_zero_depends_on_the_model(form, missing, left):
    model = random_model(1, 4, objective=row_objective(3, missing=missing))
    cells = sparse.coo_array(([5, 0, np.nan], ([0, 0, 0], [0, 1, 2])), shape=(1, 4))
    assert set(model.recommend(0, exclude=FORMS[form](cells))[0]) == left


@pytest.mark.parametrize("empty", [([], []), Entries([], [], []), sparse.coo_array((6, 9))])
def test_nothing_to_exclude(empty):
    model = random_model()
    assert_same_lists(model.recommend([1, 2], exclude=empty), model.recommend([1, 2]))


def test_two_unseen_columns_left():
    model = random_model()
    seen = [0] * 7 + [1] * 9, [0, 1, 2, 4, 5, 6, 8, *range(9)]
    assert sorted(model.recommend(0, 10, exclude=seen)[0]) == [3, 7]
    assert sorted(model.recommend([0], 10, exclude=seen)[0][0]) == [3, 7]
    assert model.recommend(1, 10, exclude=seen)[0].shape == (0,)
    assert model.recommend([], 4, exclude=seen)[0].shape == (0, 4)


@pytest.mark.parametrize(
    ("col_ids", "filler"),
    [
        (np.array([3, 5, 8]), -1),
        (np.array([3, 5, 8], np.uint8), 255),
        (np.array([-1, 5, 8]), None),
        (np.array(["a", "b", "c"]), ""),
        (np.array(["", "b", "c"]), None),
        (np.array([1, 2, 2**70]), None),
    ],
)
def test_padding_is_never_an_id(col_ids, filler):
    model = random_model(2, 3, col_ids=col_ids)
    ids, scores = model.recommend([0, 1], exclude=([0, 0], col_ids[:2]))
    assert ids[0].tolist() == [col_ids[2], filler, filler]
    assert scores[0, 1:].tolist() == [-np.inf, -np.inf]
    assert sorted(ids[1]) == list(col_ids)


def test_an_unknown_row_gets_the_baseline_without_what_it_saw():
    model = random_model(2, 9, row_ids=np.array(["a", "b"]))
    ranked = np.argsort(-model.col_bias)
    ids, scores = model.recommend("new", 3, exclude=(["new", "b"], ranked[:2]))
    assert_array_equal(ids, ranked[1:4])
    assert_array_equal(scores, model.predict("new", ids))
    with pytest.raises(ValueError, match="id 'new'"):
        model.recommend("new", unknown="raise")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "n must be"),
        ({"unknown": "nan"}, "unknown must be"),
        ({"exclude": sparse.csr_array(np.ones((1, 9)))}, "pass the whole matrix"),
        ({"exclude": (["d"], [1])}, "integers.*strings"),
        ({"exclude": ([4], ["a"])}, "integers.*strings"),
        ({"exclude": ([4],)}, "rows, cols"),
        ({"exclude": ([4, 4], [1])}, "length"),
        ({"exclude": [1, 2]}, "must be cells"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ValueError, match=message):
        random_model().recommend(4, **options)


def test_broken_input_does_not_reach_the_kernel():
    model, seen = random_model(), sparse.csr_array(np.eye(6, 9))
    seen.indptr[3] = 1000
    with pytest.raises(ValueError, match="outside"):
        model.recommend(model.row_ids, exclude=seen)
    model.col_bias = model.col_bias[:4]
    with pytest.raises(ValueError, match="shapes"):
        model.recommend(0)


def test_memory_follows_the_result_and_not_the_scores():
    model = random_model(135_000, 4_600, 4)
    tracemalloc.start()
    ids, scores = model.recommend(model.row_ids)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # all the scores would take 2.5 GB in float32
    sample = np.arange(0, 135_000, 1_999)
    assert_same_lists((ids[sample], scores[sample]), brute_force(model, sample, 10))


def test_a_result_beyond_memory_is_refused():
    model = random_model(1, 2_000_000, 1)
    with pytest.raises(ValueError, match="memory"):
        model.recommend(np.zeros(2_000_000, int), 2_000_000)


def test_similar_cols():
    model = random_model(2, 1200, 6, col_ids=np.arange(1200) * 10)
    directions = model.col_factors.astype(float)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    cosines = directions @ directions.T
    np.fill_diagonal(cosines, -np.inf)
    ids, scores = model.similar_cols(model.col_ids, 5)
    assert_array_equal(ids, np.argsort(-cosines, axis=1)[:, :5] * 10)
    assert_allclose(scores, -np.sort(-cosines, axis=1)[:, :5])
    assert_same_lists(model.similar_cols(70, 5), (ids[7], scores[7]))
    with pytest.raises(ValueError, match="id 71"):
        model.similar_cols(71)


def test_similar_cols_of_a_column_without_factors():
    model = random_model(2, 4)
    model.col_factors[1] = 0
    assert_same_lists(model.similar_cols(1), ([0, 2, 3], [0, 0, 0]))


def test_exclude_may_be_a_boolean_mask_or_the_columns_of_one_row():
    model = random_model()
    seen = random_mask((len(model.row_ids), len(model.col_ids)))
    expected = brute_force(model, [3], 5, seen)
    for exclude in seen, (3, np.flatnonzero(seen[3])):
        assert_same_lists(model.recommend([3], 5, exclude=exclude), expected)
    with pytest.raises(ValueError, match=r"exclude must be cells, as \(rows, cols\)"):
        model.recommend(3, exclude=[1, 2])


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("rank", [1, 7, 16, 37])
def test_one_rows_list_is_the_plain_one(instruction_set, dtype, rank):
    model = random_model(2, 2503, rank, dtype)
    scores = model.col_factors.astype(float) @ model.row_factors[1] + model.col_bias
    assert_array_equal(model.recommend(1, 12)[0], np.argsort(-scores)[:12])


@pytest.mark.parametrize("rows", [4, np.arange(20)], ids=["one", "many"])
def test_among_ranks_only_the_candidates(rows):
    model, among = random_model(20, 50), np.array([41, 3, 17, 3, 8, 30])
    others = np.setdiff1d(np.arange(50), among)
    hidden = np.zeros((20, 50), bool)
    hidden[::2, 17] = True
    found = model.recommend(rows, 4, among=among, exclude=hidden)
    hidden[:, others] = True
    assert_array_equal(found, model.recommend(rows, 4, exclude=hidden))


def test_unknown_candidates_are_not_dropped_in_silence():
    with pytest.warns(UserWarning, match="1 of the columns in among"):
        assert random_model().recommend(0, among=[77, 2])[0].tolist() == [2]
    with pytest.raises(ValueError, match="77"):
        random_model().recommend(0, among=[77, 2], unknown="raise")


@pytest.mark.parametrize("rows", [0, [0, 1], np.zeros(20, int)])
@pytest.mark.parametrize("exclude", [None, ([0], [1]), np.eye(6, 9, dtype=bool)])
def test_no_known_candidate_gives_empty_lists(rows, exclude):
    with pytest.warns(UserWarning, match="2 of the columns in among"):
        ids, scores = random_model().recommend(rows, among=[77, 78], exclude=exclude)
    assert ids.shape == scores.shape == (*np.shape(rows), 0)
    assert random_model().recommend(rows, among=[], exclude=exclude)[0].shape == ids.shape


def test_similar_rows_have_the_highest_cosines():
    model = random_model(30, 4)
    unit = model.row_factors / np.linalg.norm(model.row_factors, axis=1, keepdims=True)
    ids, cosines = model.similar_rows(7, 5)
    assert_array_equal(ids, np.argsort(-unit @ unit[7])[1:6])
    np.testing.assert_allclose(cosines, unit[ids] @ unit[7], rtol=1e-5)
