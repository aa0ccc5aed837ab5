"""The array libraries on which every algorithm is tested."""

import array_api_strict as strict
import numpy as np

from eeggpu.backend.arrays import to_host
from eeggpu.backend.devices import Device


class Backend(Device):
    """A device whose arrays belong to any library. Calling it runs a function of arrays there."""

    def __init__(self, name, upload):
        super().__init__(name)
        self.upload = upload

    def __call__(self, function, x, *args, **options):
        given = self.upload(x)
        options = {
            k: self.upload(v) if isinstance(v, np.ndarray) else v for k, v in options.items()
        }
        result = function(given, *args, **options)
        np.testing.assert_array_equal(to_host(given), x, "the input was changed")
        if not hasattr(result, "device"):
            return result
        assert type(result) is type(given)
        assert result.device == given.device
        return to_host(result)


def to_strict(x):
    return strict.asarray(np.array(x), device=strict.Device("device1"))


NUMPY = Backend("numpy", np.array)
STRICT = Backend("strict", to_strict)


def assert_close(got, expected, tolerance, scale=None):
    """Compare by the largest error, as a share of the expected RMS or of `scale`."""
    got, expected = to_host(got), np.asarray(expected)
    assert got.shape == expected.shape
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(got[~finite], expected[~finite])
    got, expected = got[finite] * np.float64(1), expected[finite] * np.float64(1)
    assert np.abs(got - expected).max(initial=0) <= tolerance * (scale or rms(expected))


def rms(x):
    return float(np.sqrt(np.mean(np.abs(x).astype(float) ** 2))) if np.size(x) else 0.0
