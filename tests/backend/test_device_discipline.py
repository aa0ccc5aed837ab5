"""What a GPU needs of the algorithms, checked without one."""

import ast
from collections import Counter
from pathlib import Path

import array_api_strict as strict
import numpy as np
import pytest
from array_api_strict._array_object import Array

import eeggpu
from tests.backends import to_strict
from tests.signals import METHODS, SFREQ, SUMMARIES, eeg

EVERYTHING = {**METHODS, **SUMMARIES}
SOURCES = sorted(Path(eeggpu.__file__).parent.rglob("*.py"))
HOST_READS = ("__dlpack__", "__bool__", "__float__", "__int__", "__index__")


def dotted_calls(root):
    """Yield each name that starts at `root` in the package, with its call if it is one."""
    for path in SOURCES:
        tree = ast.parse(path.read_text("utf-8"))
        calls = {id(node.func): node for node in ast.walk(tree) if isinstance(node, ast.Call)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute):
                name = ast.unparse(node)
                for spelling, plain in (("self._xp.", "xp."), ("_cupy().", "cupy.")):
                    name = name.replace(spelling, plain)
                if name.startswith("namespace_of("):
                    name = "xp" + name[name.index(")") + 1 :]
                if name.startswith(f"{root}.") and "(" not in name:
                    yield name.removeprefix(f"{root}."), calls.get(id(node))


@pytest.fixture
def count(monkeypatch):
    """Count the arrays made and the host reads in a call on array-api-strict."""
    counts = Counter()

    def counting(function, key):
        def wrapper(*args, **options):
            counts[key] += 1
            return function(*args, **options)

        return wrapper

    monkeypatch.setattr(Array, "_new", staticmethod(counting(Array._new, "operations")))
    for name in HOST_READS:
        monkeypatch.setattr(Array, name, counting(getattr(Array, name), "reads"))

    def count(function, x):
        x = to_strict(x)
        function(x)  # uploads the plans
        counts.clear()
        function(x)
        return counts.copy()

    return count


@pytest.mark.parametrize("name", EVERYTHING)
def test_work_does_not_grow_with_channels_or_epochs(name, count):
    x = eeg(2, 2, 1500)
    few, many = count(EVERYTHING[name], x), count(EVERYTHING[name], np.tile(x, (5, 8, 1)))
    if "line" in name:  # rounding can tip one more window into a pass
        assert many.total() <= 1.05 * few.total()
    else:
        assert many == few
    assert few["reads"] <= 4 * 10  # a few for each of CleanLine's passes; some stand for a scatter


@pytest.mark.parametrize("name", EVERYTHING)
def test_work_grows_at_most_logarithmically_with_length(name, count):
    function = EVERYTHING[name]
    if name in ("cleanline", "cleanline_odd", "fit_lines"):  # the number of passes follows the data
        function = lambda x: eeggpu.cleanline(x, SFREQ, [50], window=2, max_iter=2, alpha=1.0)  # noqa: E731
    short, long = count(function, eeg(2, 4000)), count(function, eeg(2, 16 * 4000))
    assert long["reads"] <= short["reads"] + 1
    assert long["operations"] <= (4 if name == "local_robust" else 1.5) * short["operations"]


def test_no_call_that_stalls_or_fails_on_cupy():
    used = {name for name, _ in dotted_calls("xp")}
    assert len(used) > 40
    loops = {f"linalg.{name}" for name in ("qr", "svd", "pinv", "lstsq")}
    assert not used & {"clip", "sign", "nonzero", "vecdot", "fft.rfftfreq", "fft.fftfreq", *loops}


def test_sorts_say_whether_they_are_stable():
    sorts = [call for name, call in dotted_calls("xp") if name in ("sort", "argsort")]
    assert sorts
    assert all("stable" in {keyword.arg for keyword in call.keywords} for call in sorts)


def test_neither_cupyx_nor_only_cupys_own_memory_error():
    text = "".join(path.read_text("utf-8") for path in SOURCES)
    assert "cupyx" not in text
    assert "OutOfMemoryError" not in text


@pytest.mark.parametrize(
    "name", ["robust_detrend", "robust_windowed", "regress", "ringing", "ar_errors", "bad_segments"]
)
def test_solves_are_float64_unbroadcast_and_regular(name, monkeypatch):
    calls = []

    def watching(function):
        def wrapper(matrix, *others):
            calls.append(function)
            assert all(each.dtype == strict.float64 for each in (matrix, *others))
            assert all(each.shape[:-1] == matrix.shape[:-1] for each in others)
            return function(matrix, *others)  # NumPy raises on a singular matrix; CuPy would not

        return wrapper

    for function in ("solve", "eigh"):
        monkeypatch.setattr(strict.linalg, function, watching(getattr(strict.linalg, function)))
    x = np.vstack([eeg(2, 1500), np.zeros(1500), np.cos(np.arange(1500))])
    assert np.isfinite(np.from_dlpack(EVERYTHING[name](to_strict(x.astype(np.float32))))).all()
    assert calls


@pytest.mark.parametrize(
    "name", ["butterworth", "robust_detrend", "local_ols", "cleanline", "remove_mains", "ar_errors"]
)
def test_float32_stays_float32_in_the_large_products(name, monkeypatch):
    work, product = Counter(), Array.__matmul__

    def watching(a, b):
        result = product(a, b)
        work[result.dtype] += result.size * a.shape[-1]
        return result

    monkeypatch.setattr(Array, "__matmul__", watching)
    EVERYTHING[name](to_strict(eeg(64, 8000).astype(np.float32)))
    assert work[strict.float32] > 0.6 * work.total()
