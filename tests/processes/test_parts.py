"""Each process's model, ``gather``, and ``evaluate`` across the processes."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from fit_samples import assert_same_bits
from mpi_tools import fit_part, share
from numpy.testing import assert_array_equal
from shared_samples import KINDS, fit_alone, sample, small

import hamsi_cy as hamsi

QUICK = {"max_epochs": 4, "tol": 0}


def part_and_whole(comm, data, **options):
    part = fit_part(comm, data, **options | QUICK)
    return part, part.gather()


@pytest.fixture(scope="module")
def fitted(pool):
    parts, wholes = zip(*pool(3, part_and_whole, small()), strict=True)
    assert wholes[1:] == (None, None)
    return parts, wholes[0]


def test_the_parts_divide_the_rows_and_answer_as_the_whole(fitted):
    parts, whole = fitted
    assert_array_equal(np.concatenate([part.row_ids for part in parts]), whole.row_ids)
    assert all(10 <= len(part.row_ids) <= 16 for part in parts)
    for part in parts:
        cells = np.ix_(part.row_ids, whole.col_ids)
        assert_array_equal(
            part.predict(*cells, return_std=True), whole.predict(*cells, return_std=True)
        )
        lists = (each.recommend(part.row_ids, 5, exclude=small()) for each in (part, whole))
        assert_array_equal(*lists)


def test_a_part_refuses_anothers_row(fitted):
    part = fitted[0][1]
    assert repr(part).endswith("the part of process 1 of 3>")
    for ask in (
        lambda: part.predict(0, 0),
        lambda: part.recommend(0),
        lambda: hamsi.evaluate(part, small(), n=None),
    ):
        with pytest.raises(ValueError, match=r"lacks the row 0.*another part may know"):
            ask()
    assert np.isnan(part.predict(0, 0, unknown="nan"))


def test_what_needs_all_the_rows_is_refused(fitted):
    part = fitted[0][0]
    for ask in (lambda: part.similar_rows(0), lambda: part.fold_in_cols(([0], [99], [1.0]))):
        with pytest.raises(ValueError, match=r"needs all the rows.*use gather\(\)"):
            ask()
    with pytest.raises(ValueError, match="pass comm"):
        pickle.loads(pickle.dumps(part)).gather()


def test_a_part_folds_in_rows_as_the_whole_does(fitted):
    new = [70, 70, 71], [1, 2, 2], [4.0, 2.0, 3.0]
    assert_same_bits(fitted[0][2].fold_in(new), fitted[1].fold_in(new))


def test_a_whole_model_gathers_itself():
    model = fit_alone(small())
    assert model.gather() is model


def load_and_gather(comm, paths):
    part = hamsi.load(paths[comm.rank])
    return hamsi.evaluate(part, share(comm, small()), n=None, comm=comm), part.gather(comm)


def test_saved_parts_can_be_joined_later(pool, fitted, tmp_path):
    paths = [tmp_path / f"{index}.npz" for index in range(3)]
    for part, path in zip(fitted[0], paths, strict=True):
        part.save(path)
        assert repr(hamsi.load(path)) == repr(part)
    scores, whole = pool(3, load_and_gather, paths)[0]
    assert_same_bits(whole, fitted[1])
    assert scores == pytest.approx(hamsi.evaluate(whole, small(), n=None))
    assert "each in the process of its own number" in pool.refuses(3, load_and_gather, paths[::-1])
    assert "there are 2 processes" in pool.refuses(2, load_and_gather, paths)
    whole.save(paths[1])
    assert "one is a whole model" in pool.refuses(3, load_and_gather, paths)


def judge(comm, train, test, excluded, **options):
    part = fit_part(comm, train, **options | QUICK)
    exclude = share(comm, train, seed=1) if excluded else ()
    return hamsi.evaluate(
        part, share(comm, test) if comm.rank != 1 else None, exclude=exclude
    ), part.gather()


@pytest.mark.parametrize("excluded", [False, True])
@pytest.mark.parametrize("kind", ["ratings", "logistic", "topics", "counted clicks"])
def test_the_scores_are_those_of_the_whole_model(pool, kind, excluded):
    name, options = KINDS[kind]
    train, (rows, cols, values) = sample(name)
    # The last process gets no test entry, and some ids are unknown.
    kept = rows < 250
    test = (
        np.append(rows[kept], [-5, 3]),
        np.append(cols[kept], [0, 9999]),
        np.append(values[kept], [1, 1]),
    )
    results = pool(3, judge, train, test, excluded, **options)
    expected = hamsi.evaluate(results[0][1], test, exclude=train if excluded else ())
    assert expected["n_unknown"] >= 2
    assert results[0][0] == results[1][0] == results[2][0] == pytest.approx(expected)


def judge_with_times(comm, log):
    train, test = hamsi.split(log, time=True)
    part = hamsi.factorize_implicit(train[comm.rank :: 3], 2, comm=comm, **QUICK)
    own = train[comm.rank :: 2] if comm.rank < 2 else None
    return hamsi.evaluate(part, test[comm.rank :: 3], exclude=own), part.gather()


def test_recent_popularity_is_that_of_all_the_processes(pool):
    rows, cols, times = np.random.default_rng(0).integers([[40], [60], [99]], size=(3, 900))
    log = hamsi.Entries(rows, cols, times=times)
    scores, whole = pool(3, judge_with_times, log)[0]
    train, test = hamsi.split(log, time=True)
    assert scores == pytest.approx(hamsi.evaluate(whole, test, exclude=train))
    assert scores["recent_ndcg"] != scores["baseline_ndcg"]


def judge_matrices(comm, train, test):
    part = fit_part(comm, train, **QUICK)
    own = [
        scipy.sparse.coo_array((v, (r, c)), (40, 30))
        for r, c, v in (share(comm, test), share(comm, train))
    ]
    return hamsi.evaluate(part, own[0], exclude=own[1]), part.gather()


def test_matrices_of_the_whole_shape_can_be_judged(pool):
    data = small()
    held = np.arange(len(data[0])) % 5 == 0
    train, test = (tuple(column[part] for column in data) for part in (~held, held))
    scores, whole = pool(3, judge_matrices, train, test)[0]
    assert scores == pytest.approx(hamsi.evaluate(whole, test, exclude=train))


def judge_by_copies(comm, data):
    part = fit_part(comm, data, missing="zero", **QUICK)
    return hamsi.evaluate(part, data, n=None), part.gather()


def test_entries_that_every_process_passes_to_evaluate_count_once(pool):
    scores, whole = pool(3, judge_by_copies, small())[0]
    assert scores == pytest.approx(hamsi.evaluate(whole, small(), n=None))


def recommend_unseen(comm, data):
    own, matrix = share(comm, data), scipy.sparse.csr_array((data[2], data[:2]))
    part = hamsi.factorize(own, 2, comm=comm, **QUICK)
    with pytest.raises(ValueError, match="other processes had entries of its rows too"):
        part.recommend(part.row_ids, exclude=own)
    return matrix[part.row_ids[:, None], part.recommend(part.row_ids, 3, exclude=matrix)[0]].nnz


def test_a_part_needs_all_its_rows_entries_to_leave_them_out(pool):
    assert pool(2, recommend_unseen, small()) == [0, 0]
