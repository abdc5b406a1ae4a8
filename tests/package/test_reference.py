"""docs/reference.rst and the public docstrings, against the package."""

import dataclasses
import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import hamsi_cy as hamsi
from hamsi_cy import estimators

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "reference.rst").read_text(encoding="utf-8")
DIRECTIVE = re.compile(r"^\.\. (?:auto\w+|data):: (\w+)(\(\))?\n((?: +\S.*\n)*)", re.MULTILINE)
LISTED = {name: options for name, _, options in DIRECTIVE.findall(PAGE)}
# Classes that users get from a function, and whose constructors the page does not show.
RESULTS = {name for name, hidden, _ in DIRECTIVE.findall(PAGE) if hidden}
PUBLIC = {name: getattr(module, name) for module in (hamsi, estimators) for name in module.__all__}


def own_members(kind):
    """The public methods and properties that this package wrote, inherited ones too."""
    return {
        name: member
        for name, member in inspect.getmembers(kind)
        if not name.startswith("_")
        and (inspect.isroutine(member) or isinstance(member, property))
        and (getattr(getattr(member, "fget", member), "__module__", "") or "").startswith("hamsi")
    }


CLASSES = {name: each for name, each in PUBLIC.items() if inspect.isclass(each)}
DOCUMENTED = {name: each for name, each in PUBLIC.items() if callable(each)} | {
    f"{owner}.{name}": member
    for owner, kind in CLASSES.items()
    for name, member in own_members(kind).items()
}
CALLABLES = [
    name
    for name, each in DOCUMENTED.items()
    if callable(each) and name not in RESULTS and not name.endswith(("Error", "Warning"))
]
WITH_EXAMPLES = [name for name, each in DOCUMENTED.items() if ">>>" in (each.__doc__ or "")]


def described(documented, section):
    """The names in one section of a docstring, in their order."""
    found = re.search(rf"^{section}:\n((?: +.*\n|\n)*)", inspect.getdoc(documented) + "\n", re.M)
    return re.findall(r"^    \**(\w+): \S", found[1], re.M) if found else []


def test_the_page_has_every_public_name():
    assert sorted(LISTED) == sorted(PUBLIC)


@pytest.mark.parametrize("name", CLASSES)
def test_the_page_has_every_public_method(name):
    members = own_members(CLASSES[name])
    if LISTED[name].strip() == ":members:":  # all those that are not inherited
        shown = vars(CLASSES[name])
    else:
        shown = re.findall(r"\w+", LISTED[name])
    assert set(members) <= set(shown)
    assert all(member.__doc__ for member in members.values())


@pytest.mark.parametrize("name", CALLABLES)
def test_every_parameter_is_described(name):
    parameters = [each for each in inspect.signature(DOCUMENTED[name]).parameters if each != "self"]
    assert sorted(described(DOCUMENTED[name], "Args")) == sorted(parameters)


@pytest.mark.parametrize("kind", [hamsi.Epoch, hamsi.PartitionReport, hamsi.RankChoice])
def test_every_field_of_a_result_is_described(kind):
    assert described(kind, "Attributes") == [field.name for field in dataclasses.fields(kind)]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(DOCUMENTED[name].__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0


def sample(*shape):
    rng = np.random.default_rng(0)
    values = rng.poisson(3, shape).astype(float)
    return np.where(rng.random(shape) < 0.6, values, np.nan)


@pytest.mark.parametrize(
    ("fit", "shape", "kind"),
    [
        (hamsi.factorize, (20, 15), hamsi.Model),
        (hamsi.factorize_implicit, (20, 15), hamsi.Model),
        (hamsi.factorize_tensor, (8, 7, 6), hamsi.TensorModel),
    ],
)
def test_fits_and_load_return_the_public_types(fit, shape, kind, tmp_path):
    model = fit(sample(*shape), 2, max_epochs=2, tol=0)
    model.save(tmp_path / "model.npz")
    assert type(model) is type(hamsi.load(tmp_path / "model.npz")) is kind
    assert set(described(kind, "Attributes")) == {name for name in vars(model) if name[0] != "_"}


def matrix_bits(solver, fit=hamsi.factorize, shape=(30, 20)):
    model = fit(sample(*shape), 3, solver=solver, max_epochs=12, tol=0)
    arrays = model.row_factors, model.col_factors, model.row_bias, model.col_bias
    return [array.tobytes() for array in arrays]


def large_matrix_bits(solver):
    """From 10,000 entries a fit takes another path."""
    return matrix_bits(solver, shape=(200, 100))


def clicks_bits(solver):
    return matrix_bits(solver, hamsi.factorize_implicit)


def tensor_bits(solver):
    model = hamsi.factorize_tensor(sample(10, 9, 8), 2, solver=solver, max_epochs=12, tol=0)
    return [array.tobytes() for array in model.factors]


def sum_bits(solver):
    design = np.random.default_rng(0).normal(size=(64, 10))

    def fun(terms, x, grad):
        errors = design[terms] @ x - 1
        grad += np.tanh(errors) @ design[terms]
        return np.logaddexp(errors, -errors).sum()

    return hamsi.minimize(fun, np.zeros(10), 64, solver=solver, max_epochs=12, tol=0).x.tobytes()


STEP_SETTINGS = [{"eta": 50.0}, {"gamma": 0.9}, {"schedule": "stoc"}]


@pytest.mark.parametrize(
    "bits", [matrix_bits, large_matrix_bits, clicks_bits, tensor_bits, sum_bits]
)
def test_the_default_of_one_subset_ignores_eta_gamma_and_schedule(bits):
    expected = bits(hamsi.Hamsi())
    assert bits(hamsi.Hamsi(n_subsets=1)) == expected
    for setting in STEP_SETTINGS:
        with pytest.warns(UserWarning, match="has no effect with one subset"):
            assert bits(hamsi.Hamsi(**setting)) == expected, setting


@pytest.mark.parametrize("bits", [matrix_bits, tensor_bits, sum_bits])
@pytest.mark.parametrize(
    "solver", [hamsi.Hamsi(n_subsets=4), hamsi.ClassicHamsi(eta=5.0), hamsi.MiniBatchGD(eta=5.0)]
)
def test_eta_gamma_and_schedule_matter_with_several_subsets(bits, solver):
    usual = bits(solver)
    for setting in STEP_SETTINGS:
        assert bits(dataclasses.replace(solver, **setting)) != usual, setting
