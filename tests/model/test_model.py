import sys
import tracemalloc

import numpy as np
import pytest
from model_samples import dense, random_model, random_tensor_model
from numpy.testing import assert_allclose, assert_array_equal

from hamsi_cy._runtime import has_openmp


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("rank", [1, 4, 7, 50])
def test_predict_matches_numpy(dtype, rank):
    model = random_model(30, 20, rank, dtype)
    rows, cols = np.random.default_rng(1).integers(20, size=(2, 500))
    predicted = model.predict(rows, cols)
    assert predicted.dtype == np.float64
    assert_allclose(predicted, dense(model)[rows, cols], atol=1e-12)


def test_factors_in_any_layout_and_read_only():
    model = random_model()
    expected = model.predict(*np.ix_(range(6), range(9)))
    model.col_factors = np.asfortranarray(model.col_factors)
    model.col_factors.flags.writeable = False
    assert_array_equal(model.predict(*np.ix_(range(6), range(9))), expected)


def test_scalars_and_broadcasting():
    model = random_model()
    table = dense(model)
    assert type(model.predict(2, np.int8(3))) is float
    assert model.predict(2, 3) == pytest.approx(table[2, 3])
    assert_allclose(model.predict(2, range(9)), table[2])
    assert_allclose(model.predict([[0], [5]], [8, 1]), table[[[0], [5]], [8, 1]])
    assert model.predict([], []).shape == (0,)
    assert model.predict(np.empty((0, 1), int), [1, 2]).shape == (0, 2)
    with pytest.raises(ValueError, match=r"rows \(3,\), cols \(2,\)"):
        model.predict([0, 1, 2], [0, 1])


def test_a_broadcast_grid_takes_little_more_than_its_result():
    model = random_model(2000, 1500, 2)
    tracemalloc.start()
    predicted = model.predict(*np.ix_(model.row_ids, model.col_ids))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * predicted.nbytes
    assert_allclose(predicted, dense(model), atol=1e-12)


@pytest.mark.skipif(not has_openmp(), reason="built without OpenMP")
def test_same_bits_with_any_thread_count():
    model = random_model(300, 200, 7)
    grid = np.ix_(model.row_ids, model.col_ids)
    assert_array_equal(model.predict(*grid, n_threads=7), model.predict(*grid, n_threads=1))


def test_unknown_ids():
    model = random_model(dtype="float64")
    rows, cols = [1, 99, 1, -1], [2, 2, 99, 99]
    known = dense(model)[1, 2]
    baseline = [known, 3.5 + model.col_bias[2], 3.5 + model.row_bias[1], 3.5]
    assert_allclose(model.predict(rows, cols), baseline)
    assert_allclose(model.predict(rows, cols, unknown="nan"), [known, np.nan, np.nan, np.nan])
    assert model.predict(1, 2, unknown="raise") == pytest.approx(known)
    with pytest.raises(ValueError, match=r"rows: .* id 99 and 1 more"):
        model.predict(rows, cols, unknown="raise")
    with pytest.raises(ValueError, match="unknown must be one of"):
        model.predict(rows, cols, unknown="skip")


def test_ids_are_labels():
    large = 1205640308657491975
    model = random_model(2, 3, row_ids=np.array([large, large + 1]), col_ids=np.array(list("abc")))
    assert_allclose(model.predict([large + 1, large], ["a", "c"]), dense(model)[[1, 0], [0, 2]])
    with pytest.raises(ValueError, match=r"integers.*strings"):
        model.predict("1", "a")


def test_tensor_predict_in_every_form():
    model = random_tensor_model((40, 50, 30), rank=5)
    table = np.einsum("ir,jr,kr->ijk", *(f.astype(float) for f in model.factors)) - 1.5
    assert_allclose(model.predict(*np.ix_(*model.ids)), table, atol=1e-12)
    cells = np.array([[0, 1, 2], [39, 49, 29], [5, 5, 5], [7, 0, 1]])
    for query in (cells, cells.tolist(), tuple(cells.T), list(cells.T)):
        assert_allclose(model.predict(query), table[tuple(cells.T)])
    assert model.predict(1, 2, 3) == model.predict((1, 2, 3)) == pytest.approx(table[1, 2, 3])
    for query in ([cells[:, :2]], [1, 2], [1], []):
        with pytest.raises(ValueError, match="3 dimensions"):
            model.predict(*query)


def test_tensor_unknown_ids():
    model = random_tensor_model()
    assert model.predict(0, 99, 0) == -1.5
    assert np.isnan(model.predict(0, [0, 99], 0, unknown="nan")).tolist() == [False, True]
    with pytest.raises(ValueError, match=r"dimension 1: .* id 99"):
        model.predict(0, 99, 0, unknown="raise")


def test_repr():
    assert repr(random_model(1200, 9)) == "<Model: 1,200 x 9, rank 3, 2 epochs, stop_reason='tol'>"
    assert repr(random_tensor_model()).startswith("<TensorModel: 4 x 5 x 3, rank 2, 2 epochs")


def test_plot_history():
    pytest.importorskip("matplotlib").use("agg")
    from matplotlib import pyplot

    ax = random_model().plot_history()
    drawn = {line.get_label(): line.get_xydata().tolist() for line in ax.lines}
    assert drawn == {"training": [[1, 1.5], [2, 1.0]], "validation": [[2, 1.25]]}
    assert random_tensor_model().plot_history(x="seconds", ax=ax) is ax
    assert list(ax.lines[2].get_xdata()) == [0.5, 0.75]
    pyplot.close(ax.figure)


def test_plot_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        random_model().plot_history()
