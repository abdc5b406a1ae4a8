"""One build must work with SciPy's 32-bit and 64-bit BLAS. A stand-in plays the second."""

import pytest
import scipy
from process_tools import in_child, run_python

pytestmark = pytest.mark.skipif(
    scipy.show_config("dicts")["Build Dependencies"]["blas"].get("cython blas ilp64", False),
    reason="this SciPy has 64-bit integers itself, so every other test covers them",
)

# Each function reads 64 bits for an integer, and passes it on to the real one.
STAND_IN = """
import ctypes, os, types, scipy.linalg
from ctypes import byref, c_char_p, c_double, c_float, c_int, c_int64, c_void_p, py_object

def api(name, *kinds):
    return ctypes.PYFUNCTYPE(*kinds)(("PyCapsule_" + name, ctypes.pythonapi))

def widened(name):
    capsule = scipy.linalg.cython_blas.__pyx_capi__[name]
    signature = api("GetName", c_char_p, py_object)(capsule)
    words = signature.split(b"(")[1].split(b", ")
    result = {"sdot": c_float, "ddot": c_double}.get(name)
    kind = ctypes.CFUNCTYPE(result, *[c_void_p] * len(words))
    real = kind(api("GetPointer", c_void_p, py_object, c_char_p)(capsule, signature))

    def narrowed(word, address):
        if not word.startswith(b"int "):
            return address
        value = c_int64.from_address(address).value
        if not 0 <= value < 2**31:
            os._exit(3)
        return byref(c_int(value))

    def forward(*addresses):
        called.add(name)
        return real(*map(narrowed, words, addresses))

    kept.append((kind(forward), signature.replace(b"int *", INTEGER + b" *")))
    return api("New", py_object, c_void_p, c_char_p, c_void_p)(*kept[-1], None)

called, kept = set(), []
capsules = {real + name: widened(real + name) for real in "sd" for name in ("dot", "gemv", "gemm")}
scipy.linalg.cython_blas = types.SimpleNamespace(__pyx_capi__=capsules)
"""
FITS = """
data = make_ratings(60, 50, 900, seed=0)
fits = [hamsi.factorize(data, 4, dtype=dtype, max_epochs=5, tol=0) for dtype in ("f4", "f8")]
result = [model.recommend(model.row_ids)[1].tolist() for model in fits]
"""


def test_64_bit_integers_give_the_same_bits():
    first = f"INTEGER = b'int64_t'{STAND_IN}"
    scores, called = in_child(f"{FITS}result = result, sorted(called)", first=first)
    assert called == ["ddot", "dgemm", "dgemv", "sdot", "sgemm", "sgemv"]
    assert scores == in_child(FITS)


def test_an_unknown_integer_is_refused_at_import():
    done = run_python("-c", f"INTEGER = b'short'{STAND_IN}import hamsi_cy")
    assert "ImportError: this SciPy declares the BLAS function sdot as 's (short *" in done.stderr
