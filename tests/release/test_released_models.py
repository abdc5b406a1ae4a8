"""Models saved by release 0.1.0 still load, and give the answers that they gave then.

make_models.py wrote the files and the answers. If a test here fails, mend the code and not them.
"""

import csv
import io
import json
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pytest

import hamsi_cy as hamsi
from hamsi_cy._cli import main

FOLDER = Path(__file__).parent / "models"
MATRICES = (
    *("default", "fixed_penalty", "weighted", "nonnegative"),
    *("zero", "zero_bias", "zero_nonnegative", "string_ids", "command"),
)
MODELS = (*MATRICES, "tensor")
HISTORY_FIELDS = (
    *("epoch", "seconds", "objective", "train_rmse", "validation_rmse", "n_subsets", "passes"),
    *("gradient_seconds", "update_seconds", "curvature_seconds"),
)
# Relative and absolute. They leave room for another BLAS or instruction set.
TOLERANCES = {"float32": 1e-5, "float64": 1e-10}


def matrix_answers(name, model):
    rows, cols = model.row_ids[[0, 5, 11]].tolist(), model.col_ids[[7, 0, 3]].tolist()
    stranger = "nobody" if name == "string_ids" else 999
    pairs = [*rows, stranger, rows[0], stranger], [*cols, cols[0], stranger, stranger]
    return {
        "dtype": model.row_factors.dtype.name,
        "ids": [model.row_ids, model.col_ids],
        "predict": model.predict(*pairs),
        "predict nan": np.isnan(model.predict(*pairs, unknown="nan")),
        "recommend": model.recommend([*rows[:2], stranger], 3),
        "recommend exclude": model.recommend(rows[:2], 7, exclude=(rows[:1] + rows[:2], cols)),
        "similar_cols": model.similar_cols(cols[:2], 3),
        **fold_in_answers(name, model),
    }


def fold_in_answers(name, model):
    rows, cols = [50] * 5 + [51] * 3, model.col_ids[[0, 1, 3, 4, 7, 2, 5, 6]]
    values = [4.0, 1.0, 3.5, 2.0, 5.0, 0.5, 4.5, 1.5]
    weights = [1, 4, 2, 8, 3, 5, 1, 6] if name == "weighted" else None
    folded = model.fold_in(hamsi.Entries(rows, cols, values, weights))
    return {
        "fold_in": [folded.row_ids, folded.row_factors, folded.row_bias],
        "fold_in predict": folded.predict([50, 51], model.col_ids[[2, 0]]),
    }


def tensor_answers(model):
    cells = [0, 4, 2, 99, 1], [1, 3, 0, 0, 2], [2, 0, 1, 1, 99]
    return {
        "dtype": model.factors[0].dtype.name,
        "ids": model.ids,
        "predict": model.predict(*cells),
        "predict nan": np.isnan(model.predict(*cells, unknown="nan")),
    }


def printed(command, name, *arguments):
    """The header and the lines, up to the column of numbers. Later columns may be added."""
    with redirect_stdout(io.StringIO()) as output:
        assert main([command, str(FOLDER / f"{name}.npz"), *map(str, arguments)]) == 0
    header, *lines = csv.reader(output.getvalue().splitlines())
    last = header.index({"predict": "prediction", "recommend": "score"}[command])
    return [header[: last + 1], *([*line[:last], float(line[last])] for line in lines)]


def command_answers(name, model):
    if name == "tensor":
        return {"command predict": printed("predict", name, 4, 3, 0)}
    row, col = model.row_ids[5], model.col_ids[3]
    found = {
        "command predict": printed("predict", name, row, col),
        "command predict unknown": printed("predict", name, 999, col),
        "command recommend": printed("recommend", name, row, "-n", 3, "--include-seen"),
    }
    if name == "command":
        found["command recommend unseen"] = printed("recommend", name, "--all")
    return found


def answers(name, model):
    """All that is asked of a model, in the types of JSON."""
    found = {
        **(tensor_answers(model) if name == "tensor" else matrix_answers(name, model)),
        **command_answers(name, model),
        "history": [[getattr(epoch, field) for field in HISTORY_FIELDS] for epoch in model.history],
        "stop_reason": model.stop_reason,
    }
    return json.loads(json.dumps(found, default=lambda array: array.tolist()))


def within(tolerance, expected):
    """Only floats get the tolerance, so ids must be equal."""
    if isinstance(expected, list):
        return [within(tolerance, each) for each in expected]
    if isinstance(expected, float):
        return pytest.approx(expected, rel=tolerance, abs=tolerance)
    return expected


def assert_released_answers(name, model):
    released = json.loads((FOLDER / "answers.json").read_text(encoding="utf-8"))[name]
    found, tolerance = answers(name, model), TOLERANCES[released["dtype"]]
    assert found["history"] == released["history"]
    for question, answer in released.items():
        assert found[question] == within(tolerance, answer), question


@pytest.mark.parametrize("name", MODELS)
def test_a_released_model_gives_the_released_answers(name):
    assert_released_answers(name, hamsi.load(FOLDER / f"{name}.npz"))


@pytest.mark.parametrize("name", MODELS)
def test_it_still_does_after_being_saved_again(name, tmp_path):
    hamsi.load(FOLDER / f"{name}.npz").save(tmp_path / "again.npz")
    assert_released_answers(name, hamsi.load(tmp_path / "again.npz"))
