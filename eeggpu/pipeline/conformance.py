"""Holding any step to the contract of steps."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle
import numpy as np

from eeggpu._errors import NotApplicableError, StepError, one_line
from eeggpu.algorithms.components.ica import Ica
from eeggpu.backend.devices import Device, select_device
from eeggpu.pipeline.cleaning import clean_recording
from eeggpu.pipeline.findings import Findings
from eeggpu.pipeline.recipe import Recipe, from_table, parse_toml
from eeggpu.recording.events import Event
from eeggpu.recording.model import Recording
from eeggpu.simulation.signals import simulate
from eeggpu.steps import Step

NAMES = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2 M1 M2 VEOG".split()  # noqa: SIM905
SCALP = NAMES.index("M1")
SFREQ = 250  # Hz
THIRD = 8  # seconds of each of three continuous segments or epochs
GAP = (11, 12)  # seconds
TOLERANCE = 1e-5


def check_step(step: Step, *, device: str = "auto") -> None:
    """Run a step on simulated EEG, and raise if it breaks a rule that all steps keep.

    The rules: its input stays unchanged; shape, dtype and device are kept; pieces give the result
    of the whole; epochs and continuous segments do not reach into each other; NaN does not
    spread; and the step survives a recipe file and pickling.

    Parameters
    ----------
    step : Step
        It must apply to 24 s at 250 Hz, with mains at 50 Hz, ``"stimulus"`` events, the channels
        of the 10-20 system, ``M1``, ``M2`` and ``VEOG``, and an ICA. It need not apply to epochs.
    device : {"auto", "cpu", "cuda", "cuda:N"}
        Only a GPU can show that the step keeps to the device.

    Raises
    ------
    StepError
        It names each rule that is broken.
    """
    if not isinstance(step, Step):
        raise TypeError(f"{step!r} is not a step; pass an instance of a class of eeggpu.steps.Step")
    trial = _Trial(
        replace(step, optional=False, only=None, components=False), select_device(device)
    )
    rules: dict[str, Callable[[], Any]] = {
        "input unchanged, and shape, dtype and device kept": trial.keeps_types,
        "the same result in pieces as whole": trial.pieces,
        "each epoch alone": trial.epochs,
        "nothing crosses a boundary": trial.joins,
        "NaN does not spread": trial.gaps,
        "a round trip through a recipe file": lambda: _through_file(step),
        "pickling": lambda: _require(
            pickle.loads(cloudpickle.dumps(step)) == step, "it came back changed"
        ),
    }
    broken: dict[str, str] = {}
    for rule, attempt in rules.items():
        try:
            attempt()
        except Exception as error:  # each rule gets its turn
            broken.setdefault(one_line(error), rule)
    if broken:
        faults = "".join(f"\n- {rule}: {cause}" for cause, rule in broken.items())
        raise StepError(f"the step {step.name} breaks these rules:{faults}")


def _require(condition: Any, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def _require_equal(got: np.ndarray, expected: np.ndarray) -> None:
    _require(got.shape == expected.shape, f"the shapes are {got.shape} and {expected.shape}")
    error = np.abs(got - expected).max() / (expected.std() or 1)
    _require(error <= TOLERANCE, f"the results differ by {error:.1g} of their spread")


def _through_file(step: Step) -> None:
    text = Recipe([step]).to_toml()
    _require(from_table(parse_toml(text), [type(step)]).steps == (step,), "it came back changed")


class _Watched(Device):
    """A device that keeps what it was sent, to tell later whether a step wrote into it."""

    def __init__(self, device: Device) -> None:
        super().__init__(device.name)
        self._device = device
        self.sent: list[tuple[np.ndarray, Any]] = []

    def activate(self) -> Any:
        return self._device.activate()

    def upload(self, host: np.ndarray) -> Any:
        self.sent.append((host.copy(), self._device.upload(host.copy())))
        return self.sent[-1][1]


@dataclass
class _Trial:
    """The rules that need data."""

    step: Step
    device: Device

    def __post_init__(self) -> None:
        self._x = simulate(len(NAMES), 3 * THIRD, SFREQ, drift=20, wander=0).data
        # The first third stays in place, so that the events keep their data.
        self._thirds = np.stack(np.split(self._x, 3, axis=1))
        mixing = np.eye(SCALP) + 0.3 * np.eye(SCALP, k=1) + 0.2 * np.eye(SCALP, k=-1)
        self._ica = Ica(np.linalg.inv(mixing), mixing, tuple(range(SCALP)), exclude=(0,))

    def _clean(
        self, x: np.ndarray, memory: int | None = None, device: Device | None = None, **options: Any
    ) -> tuple[np.ndarray, Findings]:
        events = [
            Event("stimulus", onset, epoch=0 if x.ndim == 3 else None) for onset in (2.0, 5.0)
        ]
        recording = Recording(x, SFREQ, NAMES, events=events, ica=self._ica, **options)
        cleaned, findings, _ = clean_recording(
            recording, Recipe([self.step]), device or self.device, memory
        )
        return cleaned.data[..., : len(NAMES), :], findings

    def keeps_types(self) -> None:
        for dtype in (np.float32, np.float64):
            watched = _Watched(self.device)
            self._clean(self._x.astype(dtype), device=watched)
            for host, sent in watched.sent:
                _require(np.array_equal(host, self.device.download(sent)), "it changed its input")

    def pieces(self) -> None:
        (whole, found), (got, findings) = (self._clean(self._x, m) for m in (None, self._x.nbytes))
        _require_equal(got, whole)
        _require(str(findings.steps[0]) == str(found.steps[0]), "the findings differ")

    def epochs(self) -> None:
        try:
            ordered = self._clean(self._thirds)[0]
        except NotApplicableError:
            return
        _require_equal(self._clean(self._thirds[[0, 2, 1]])[0][[0, 2, 1]], ordered)
        _require_equal(self._clean(self._thirds, self._x.nbytes)[0], ordered)

    def joins(self) -> None:
        def segments(order: list[int]) -> np.ndarray:
            cleaned, _ = self._clean(np.hstack([*self._thirds[order]]), joins=[THIRD, 2 * THIRD])
            # Time is the last axis, or the first if the step has cut epochs.
            thirds = np.array_split(cleaned, 3, axis=0 if cleaned.ndim == 3 else 1)
            return np.hstack([thirds[place] for place in order])

        _require_equal(segments([0, 2, 1]), segments([0, 1, 2]))

    def gaps(self) -> None:
        x = self._x.copy()
        start, stop = GAP
        x[3, start * SFREQ : stop * SFREQ] = np.nan
        gaps = ~np.isfinite(self._clean(x)[0])
        if gaps.ndim == 3:  # cut into epochs, which may repeat samples but spare other channels
            _require(not np.delete(gaps, 3, axis=1).any(), "other channels are not finite")
            return
        rate = gaps.shape[1] / (3 * THIRD)
        # A step across channels may lose the others for as long as one is missing.
        rows = 3 if hasattr(self.step, "apply") else slice(None)
        gaps[rows, int(start * rate) : int(np.ceil(stop * rate))] = False
        _require(not gaps.any(), f"{gaps.sum()} more samples are not finite")
