"""Cleaning one recording."""

import json
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from eeggpu._errors import NotApplicableError, collect_warnings, listed, warn
from eeggpu._version import __version__
from eeggpu.backend.devices import Device, select_device
from eeggpu.backend.quotas import default_memory
from eeggpu.backend.tiling import parse_size
from eeggpu.io.files import source_files
from eeggpu.io.montage import montage_positions, with_montage
from eeggpu.io.objects import unwrap
from eeggpu.pipeline.clock import Clock
from eeggpu.pipeline.findings import Findings, StepFindings
from eeggpu.pipeline.recipe import Recipe, RecipeLike, as_recipe, step_table, with_montage_read
from eeggpu.pipeline.runner import Job, run_steps
from eeggpu.pipeline.workspace import Workspace
from eeggpu.recording.events import joins_of
from eeggpu.recording.model import Recording
from eeggpu.recording.padding import with_padding_marked
from eeggpu.recording.review import check_obeyed, with_review
from eeggpu.recording.selection import with_events_settled
from eeggpu.recording.trials import as_marked
from eeggpu.steps.data import OfPiece
from eeggpu.steps.preparing import arranged

T = TypeVar("T")


def clean(
    recording: Any,
    recipe: RecipeLike = None,
    *,
    device: str = "auto",
    channels: Sequence[str | int] | None = None,
    dtype: str | None = None,
    memory: int | str | None = None,
    ica: Any = None,
    montage: str | None = None,
) -> tuple[Any, Findings]:
    """Clean a copy of a recording.

    Parameters
    ----------
    recording : Recording, dict, mne.io.Raw or mne.Epochs
        It is not changed. A dict holds EEGLAB's fields.
    recipe : Recipe, sequence of Step, path-like or str, optional
        The steps, a TOML or provenance file, or the name of a shipped recipe.
    device : {"auto", "cpu", "cuda", "cuda:N"}
        ``"auto"`` takes a working GPU, else the CPU.
    channels, dtype, montage : optional
        Replace those of the `Recipe`.
    memory : int or str, optional
        Most host memory to use, in bytes or as text such as ``"4GB"``. Past it, channels go through
        in groups and the result lives in a temporary file. The default is half of what is free.
    ica : mne.preprocessing.ICA, optional
        The decomposition of an MNE object, for steps that run on components.

    Returns
    -------
    cleaned : of the type of `recording`
        With bad segments as ``BAD_segment`` events or annotations.
    findings : Findings
        What each step found, and the warnings.

    Raises
    ------
    NotApplicableError
        If a step that is not optional cannot apply.
    StepError
        If a step fails.
    """
    resolved = as_recipe(recipe)
    resolved = replace(
        resolved,
        channels=resolved.channels if channels is None else channels,
        dtype=dtype or resolved.dtype,
        montage=montage or resolved.montage,
        positions=() if montage else resolved.positions,
    )
    resolved = with_montage_read(resolved)
    source, back = unwrap(recording, ica)
    resolved = with_review_of(resolved, [path.name for path in source_files(source)[:1]])
    cleaned, findings, _ = clean_recording(source, resolved, select_device(device), memory)
    for message in findings.warnings:
        warn(message)
    return back(cleaned), findings


def with_review_of(recipe: Recipe, names: Collection[str]) -> Recipe:
    """Drop the decisions that a provenance file holds on some other input."""
    if others := {decision.file for decision in recipe.review} - set(names):
        warn(f"the recipe's review is of {listed(sorted(others))}, and was not applied")
    return replace(recipe, review=[d for d in recipe.review if d.file in names])


def clean_recording(
    recording: Recording,
    recipe: Recipe,
    device: Device,
    memory: int | str | None,
    folder: Path | None = None,
    progress: Callable[[float], None] = lambda share: None,
    look: OfPiece[Any] | None = None,
    clock: Clock | None = None,
) -> tuple[Recording, Findings, tuple[Any, Any] | None]:
    """Run a recipe. Warnings are gathered in the findings.

    `look` reduces the largest group of channels, before and after; both results come last.
    """
    dtype = working_dtype(recording, recipe)
    budget = default_memory() if memory is None else parse_size(memory)
    workspace = Workspace(device, dtype, budget, folder, clock or Clock())
    with collect_warnings() as warnings:
        recording, picks = _prepared(recording, recipe)
        job = Job(
            arranged(recipe.steps, recording, picks),
            recording,
            picks,
            look,
            progress,
            recipe.required,
        )
        result = run_steps(job, workspace)
    cleaned = result.recording.replace(triggers=None)
    check_obeyed(cleaned)
    for name in set(recipe.required) - {item.step.name for item in result.findings}:
        raise NotApplicableError(
            f"{name} was asked for, but the recipe has it only for another kind of data"
        )
    left = sorted(set(range(len(cleaned.channels))) - set(result.picks))
    findings = Findings(
        recipe,
        str(device),
        dtype.name,
        tuple(result.findings),
        tuple(cleaned.channels[index].name for index in result.picks),
        tuple(cleaned.channels[index].name for index in left),
        tuple(warnings),
        cleaned.with_samples_of(None),
    )
    return _with_history(cleaned.copy(), result.findings), findings, result.looks


def look_at(recording: Recording, channels: Sequence[int], look: OfPiece[T]) -> T:
    """Reduce channels of one rate on the CPU, within the usual memory."""
    workspace = Workspace(Device(), recording.precision, default_memory(), None, Clock())
    looks = run_steps(Job((), recording, channels, look), workspace).looks
    assert looks is not None
    return looks[0]


def _prepared(recording: Recording, recipe: Recipe) -> tuple[Recording, list[int]]:
    """Settle the events, add positions and the review, and return the channels to clean."""
    picks = cleaned_channels(recording, recipe)
    if len(recording.channels) > len(
        picks
    ):  # those that are left must not stay shared with the input
        recording = recording.copy()
    asked = [step.events_asked() for step in recipe.steps]
    recording = with_events_settled(recording.replace(weights=None, uncut=None, measures=()), asked)
    if recipe.montage:
        listed_places = {name: np.array(place) for name, *place in recipe.positions}
        places = listed_places or montage_positions(recipe.montage)
        recording = with_montage(recording, recipe.montage, places)
    if recipe.review:
        reviewed = with_review(recording, recipe.review)
        trials = as_marked(recording.trials, recording.events, reviewed.events)
        recording = reviewed.replace(trials=trials)
    if recipe.steps:
        recording = with_padding_marked(recording, picks)
    last_sample = recording.duration - 1 / recording.channels[0].sfreq
    if recording.n_epochs and any(0 < time < last_sample for time in joins_of(recording.events)):
        warn("some epochs hold a boundary event; they are cleaned as if they were continuous")
    return recording, picks


def working_dtype(recording: Recording, recipe: Recipe) -> np.dtype:
    """Return the precision of the arithmetic."""
    return np.dtype(recording.precision if recipe.dtype == "auto" else recipe.dtype)


def cleaned_channels(recording: Recording, recipe: Recipe) -> list[int]:
    """Return the indices of the channels that a recipe cleans."""
    picks = sorted(recording.pick(recipe.channels))
    for index in picks:
        if recording.channels[index].type == "stim":
            raise ValueError(
                f"{recording.ch_names[index]!r} is a trigger channel, and those are never cleaned"
            )
    if not picks:
        raise NotApplicableError(
            "no channel is marked as EEG or another voltage; name the channels to clean"
        )
    return picks


def _with_history(recording: Recording, findings: list[StepFindings]) -> Recording:
    ran = [step_table(item.step) for item in findings if not item.skipped]
    if not ran:
        return recording
    # As a comment, with names in JSON's quoting, nothing in it can run in MATLAB.
    steps = json.dumps(ran, ensure_ascii=False, default=repr)
    return recording.replace(history=(*recording.history, f"% eeggpu {__version__}: {steps}"))
