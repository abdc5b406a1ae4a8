"""Writes the files in models/, and what the release answers for them.

Run it only at the release that the files stand for: 0.1.0, commit b348266. With any later code it
would replace the evidence, and the tests would compare that code with itself.
"""

import json
import tempfile
from pathlib import Path

import numpy as np
from test_released_models import FOLDER, MODELS, answers

import hamsi_cy as hamsi
from hamsi_cy._cli import main

RANK = 3
SHORT = {"max_epochs": 4, "tol": 0}


def fit_matrices(rows, cols, values, weights):
    def fit(data=(rows, cols, values), **options):
        return hamsi.factorize(data, RANK, **SHORT | options)

    penalty = hamsi.Penalty(per_entry=0.05, flat=0.3)
    # A model file stores Python strings in one way, and NumPy's in another.
    people = np.array([f"Zoë {row}" for row in rows], object)
    films = np.array([f"film, {col}" for col in cols])
    return {
        "default": hamsi.factorize((rows, cols, values), RANK),
        "fixed_penalty": fit(bias=False, penalty=penalty, dtype="float64"),
        "weighted": fit(hamsi.Entries(rows, cols, values, weights), penalty=penalty),
        "nonnegative": fit(nonnegative=True, penalty=0.02),
        "zero": fit(missing="zero"),
        "zero_bias": fit(missing="zero", bias=True, penalty=penalty),
        "zero_nonnegative": fit(missing="zero", nonnegative=True),
        "string_ids": fit(hamsi.Entries(people, films, values), validation=0.1),
    }


def fit_by_command(rows, cols, values):
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "ratings.csv")
        np.savetxt(data, np.column_stack([rows, cols, values]), "%d,%d,%.2f")
        flags = f"--rank {RANK} --max-epochs 4 --tol 0 --holdout 0.1".split()
        assert main(["fit", str(data), "-o", str(FOLDER / "command.npz"), *flags]) == 0


def write_models():
    rng = np.random.default_rng(0)
    # Interactions this strong survive the automatic penalty, so the factors matter to the answers.
    table = 5 + 2 * rng.uniform(-1, 1, (24, 2)) @ rng.choice([-1, 1], (2, 8)) * rng.uniform(1, 2, 8)
    i, j = np.nonzero(rng.random(table.shape) < 0.8)
    # Ids with gaps, so that an id cannot pass for a position.
    rows, cols, values = 10 + 3 * i, 100 + 7 * j, table[i, j] + rng.normal(0, 0.3, len(i))
    models = fit_matrices(rows, cols, values.clip(0.1), rng.uniform(1, 9, len(i)))
    models["tensor"] = hamsi.factorize_tensor(table[:10, :6].reshape(5, 4, 3), RANK, **SHORT)
    for name, model in models.items():
        model.save(FOLDER / f"{name}.npz")
    fit_by_command(rows, cols, values)


def write_answers():
    def block(name):
        found = answers(name, hamsi.load(FOLDER / f"{name}.npz"))
        lines = (f'  "{question}": {json.dumps(answer)}' for question, answer in found.items())
        return f' "{name}": {{\n' + ",\n".join(lines) + "\n }"

    text = "{\n" + ",\n".join(map(block, MODELS)) + "\n}\n"
    (FOLDER / "answers.json").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    if hamsi.__version__ != "0.1.0" or FOLDER.exists():
        raise SystemExit("this needs hamsi_cy 0.1.0, and will not replace an existing models/")
    FOLDER.mkdir()
    write_models()
    write_answers()
