"""The public Cython API, called through the pointers that a compiled module would import."""

import ctypes
import re
from ctypes import byref, c_double, c_int, c_ssize_t, c_void_p
from pathlib import Path

import numpy as np
import pytest

from hamsi_cy import cython_api

MATRIX_GRADIENT = (
    "int (Py_ssize_t, int const *, int const *, {0} const *, {0} const *, Py_ssize_t, Py_ssize_t, "
    "Py_ssize_t, {0} const *, {0} const *, {0} *, {0} *, double *)"
)
# A compiled module refuses to load if one of these differs. Add to them, and never change one.
SIGNATURES = {
    "lbfgs_create": "int (Py_ssize_t, int, struct hamsi_lbfgs **)",
    "lbfgs_push": "int (struct hamsi_lbfgs *, double const *, double const *)",
    "lbfgs_apply": "int (struct hamsi_lbfgs *, double const *, double *)",
    "lbfgs_free": "void (struct hamsi_lbfgs *)",
    "matrix_gradient_f32": MATRIX_GRADIENT.format("float"),
    "matrix_gradient_f64": MATRIX_GRADIENT.format("double"),
}
OK, BAD_ARGUMENT, NO_MEMORY, BAD_INDEX, BAD_CURVATURE = range(5)
BLOCK_GRADIENT = (
    "ctypedef int (*block_gradient)( const Py_ssize_t *terms, Py_ssize_t n_terms, const double *x, "
    "double *grad, double *value, void *user_data, ) noexcept nogil"
)


def capsule_function(name, result, *arguments):
    return ctypes.PYFUNCTYPE(result, ctypes.py_object, *arguments)((name, ctypes.pythonapi))


capsule_name = capsule_function("PyCapsule_GetName", ctypes.c_char_p)
capsule_pointer = capsule_function("PyCapsule_GetPointer", c_void_p, ctypes.c_char_p)


def call(name, *arguments):
    """Call a function without the GIL. Arrays are passed by address."""
    signature = SIGNATURES[name]
    result, *words = re.split(r" \(|, ", signature[:-1])
    kinds = [{"int": c_int, "Py_ssize_t": c_ssize_t}.get(word, c_void_p) for word in words]
    pointer = capsule_pointer(cython_api.__pyx_capi__[name], signature.encode())
    function = ctypes.CFUNCTYPE(c_int if result == "int" else None, *kinds)(pointer)
    return function(*(a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments))


def test_the_signatures_are_pinned():
    exported = {name: capsule_name(held).decode() for name, held in cython_api.__pyx_capi__.items()}
    assert exported == SIGNATURES


def test_the_declarations_that_have_no_capsule_are_pinned():
    text = Path(cython_api.__file__).with_name("cython_api.pxd").read_text(encoding="utf-8")
    code = " ".join(re.sub("#.*", "", text).split())
    names = ["OK", "BAD_ARGUMENT", "NO_MEMORY", "BAD_INDEX", "BAD_CURVATURE"]
    assert re.findall(r"HAMSI_(\w+) = (\d+)", code) == [(n, str(i)) for i, n in enumerate(names)]
    assert BLOCK_GRADIENT in code
    assert code.count("noexcept nogil") == len(SIGNATURES) + 1
    assert "cimport" not in code and "cdef class" not in code


@pytest.fixture
def create():
    made = []

    def create(size, memory):
        made.append(c_void_p())
        assert call("lbfgs_create", size, memory, byref(made[-1])) == OK
        return made[-1]

    yield create
    for estimate in made:
        call("lbfgs_free", estimate)


def applied(estimate, g):
    out = np.full_like(g, np.nan)
    assert call("lbfgs_apply", estimate, g, out) == OK
    return out


def two_loops(pairs, g):
    weights = []
    for s, y in reversed(pairs):
        weights.append(s @ g / (s @ y))
        g = g - weights[-1] * y
    s, y = pairs[-1]
    g = g * (s @ y) / (y @ y)
    for s, y in pairs:
        g = g + (weights.pop() - y @ g / (s @ y)) * s
    return g


@pytest.mark.parametrize(("size", "memory"), [(1, 1), (7, 3), (20_000, 4)])
def test_lbfgs_agrees_with_the_two_loop_recursion(create, size, memory):
    rng = np.random.default_rng(0)
    estimate, g, pairs = create(size, memory), rng.normal(size=size), []
    np.testing.assert_array_equal(applied(estimate, g), g)
    for _ in range(2 * memory + 1):
        s = rng.normal(size=size)
        pairs.append((s, s * rng.uniform(0.5, 4, size)))
        assert call("lbfgs_push", estimate, *pairs[-1]) == OK
        np.testing.assert_allclose(applied(estimate, g), two_loops(pairs[-memory:], g), atol=1e-11)
    expected = applied(estimate, g)
    assert call("lbfgs_apply", estimate, g, g) == OK
    np.testing.assert_array_equal(g, expected)


@pytest.mark.parametrize("factor", [-1, 0, np.nan, np.inf])
def test_a_bad_pair_leaves_the_estimate_as_it_was(create, factor):
    estimate, s, g = create(3, 1), np.array([1.0, 2, 3]), np.array([1.0, 0, -1])
    assert call("lbfgs_push", estimate, s, s * s) == OK
    before = applied(estimate, g)
    assert call("lbfgs_push", estimate, s, factor * s) == BAD_CURVATURE
    np.testing.assert_array_equal(applied(estimate, g), before)


def test_lbfgs_refuses_bad_arguments(create):
    for size, memory in [(0, 1), (-1, 1), (2**31, 1), (1, 0), (1, 257)]:
        out = c_void_p(1)
        assert call("lbfgs_create", size, memory, byref(out)) == BAD_ARGUMENT
        assert out.value is None
    assert call("lbfgs_create", 1, 1, None) == BAD_ARGUMENT
    good = [create(1, 1), np.ones(1), np.ones(1)]
    for name in ("lbfgs_push", "lbfgs_apply"):
        for place in range(3):
            assert call(name, *good[:place], None, *good[place + 1 :]) == BAD_ARGUMENT
    call("lbfgs_free", None)


def matrix_arguments(dtype, rank, n_entries=2500):
    rng = np.random.default_rng(0)
    rows, cols = rng.integers([[9], [13]], size=(2, n_entries), dtype=np.intc)
    rows[: n_entries // 2].sort()  # long runs of a row, and then short ones
    values, weights = rng.random((2, n_entries)).astype(dtype)
    u, v = (rng.normal(0, 0.3, (n, rank)).astype(dtype) for n in (9, 13))
    entries = {"n": n_entries, "rows": rows, "cols": cols, "values": values, "weights": weights}
    factors = {"n_rows": 9, "n_cols": 13, "rank": rank, "u": u, "v": v}
    outputs = {"grad_u": np.ones_like(u), "grad_v": np.ones_like(v), "value": np.full(1, -1.0)}
    return entries | factors | outputs


@pytest.mark.parametrize("rank", [1, 7, 16, 50])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("bits", "tolerance"), [(32, 1e-3), (64, 1e-11)])
def test_matrix_gradient_agrees_with_numpy(bits, tolerance, weighted, rank):
    given = matrix_arguments(f"float{bits}", rank)
    weights = given["weights"] if weighted else 1
    given["weights"] = weights if weighted else None
    assert call(f"matrix_gradient_f{bits}", *given.values()) == OK

    u, v = given["u"][given["rows"]].astype(float), given["v"][given["cols"]].astype(float)
    errors = (u * v).sum(1) - given["values"]
    assert given["value"][0] == pytest.approx((weights * errors**2).sum() / 2, abs=tolerance)
    for name, index, other in [("grad_u", "rows", v), ("grad_v", "cols", u)]:
        expected = np.ones(given[name].shape)
        np.add.at(expected, given[index], (weights * errors)[:, None] * other)
        np.testing.assert_allclose(given[name], expected, atol=tolerance)


def test_no_entries_need_no_arrays():
    given = matrix_arguments(float, 2) | {"n": 0, "rows": None, "cols": None, "values": None}
    value = c_double(-1)
    assert call("matrix_gradient_f64", *(given | {"value": byref(value)}).values()) == OK
    assert value.value == 0


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"n_rows": 8}, BAD_INDEX),
        ({"n_cols": 12}, BAD_INDEX),
        ({"n": 2, "rows": np.array([0, -1], np.intc)}, BAD_INDEX),
        ({"n": -1}, BAD_ARGUMENT),
        ({"rank": 0}, BAD_ARGUMENT),
        *(({name: None}, BAD_ARGUMENT) for name in ("rows", "values", "u", "grad_v", "value")),
    ],
)
def test_matrix_gradient_writes_nothing_after_an_error(change, code):
    given = matrix_arguments(float, 2)
    assert call("matrix_gradient_f64", *(given | change).values()) == code
    assert (given["grad_u"] == 1).all() and (given["grad_v"] == 1).all() and given["value"] == -1
