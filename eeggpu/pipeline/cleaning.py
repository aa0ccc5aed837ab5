"""Cleaning one recording."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError, collect_warnings, warn
from eeggpu._version import __version__
from eeggpu.backend.devices import Device, select_device
from eeggpu.backend.memory import default_memory
from eeggpu.backend.tiling import parse_size
from eeggpu.io.montage import with_montage
from eeggpu.io.objects import unwrap
from eeggpu.pipeline.clock import Clock
from eeggpu.pipeline.findings import Findings, StepFindings, bad_events
from eeggpu.pipeline.recipe import Recipe, RecipeLike, as_recipe, step_table
from eeggpu.pipeline.runner import run_steps
from eeggpu.pipeline.workspace import Workspace
from eeggpu.recording.events import joins_of
from eeggpu.recording.model import Recording
from eeggpu.steps import Step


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
    )
    source, back = unwrap(recording, ica)
    cleaned, findings, _ = clean_recording(source, resolved, select_device(device), memory)
    for message in findings.warnings:
        warn(message)
    return back(cleaned), findings


def clean_recording(
    recording: Recording,
    recipe: Recipe,
    device: Device,
    memory: int | str | None,
    folder: Path | None = None,
    progress: Callable[[float], None] = lambda share: None,
    observer: Step | None = None,
    clock: Clock | None = None,
) -> tuple[Recording, Findings, StepFindings | None]:
    """Run a recipe. Warnings are gathered in the findings.

    An `observer` is a last step on the largest group of channels, whose findings come apart.
    """
    dtype = working_dtype(recording, recipe)
    budget = default_memory() if memory is None else parse_size(memory)
    kind = "continuous" if recording.n_epochs is None else "epochs"
    steps = [step for step in recipe.steps if step.only in (None, kind)]
    with collect_warnings() as early:
        recording, picks = _prepared(recording, recipe, steps)
    groups = rate_groups(recording, picks)
    main = max(groups, key=len)
    cleaned, found, observed = recording, [], None

    def advance(group: int, share: float) -> None:
        progress((group + share) / len(groups))

    with collect_warnings() as warnings:
        if recording.n_epochs and any(
            0 < time < recording.duration - 1 / recording.sfreq
            for time in joins_of(recording.events)
        ):
            warn("some epochs hold a boundary event; they are cleaned as if they were continuous")
        if len(picks) < len(recording.channels):
            cleaned = recording.copy()
        for number, group in enumerate(groups):
            own = [step for step in steps if group in _groups_for(step, recording, groups)]
            last = [observer] if observer and group is main else []
            rate = recording.channels[group[0]].sfreq
            alike = (index for index, c in enumerate(recording.channels) if c.sfreq == rate)
            followers = sorted(set(alike) - set(group))
            workspace = Workspace(
                device, dtype, budget, folder, partial(advance, number), clock or Clock()
            )
            if own or last:
                cleaned, new = run_steps(own + last, cleaned, group, followers, workspace)
                observed = new.pop() if last else observed
                found += new
    names, chosen = cleaned.ch_names, set(picks)
    findings = Findings(
        recipe,
        str(device),
        dtype.name,
        tuple(found),
        tuple(names[index] for index in picks),
        tuple(name for index, name in enumerate(recording.ch_names) if index not in chosen),
        (*early, *warnings),
    )
    return _with_findings(cleaned.copy(), found, main), findings, observed


def _prepared(
    recording: Recording, recipe: Recipe, steps: list[Step]
) -> tuple[Recording, list[int]]:
    """Add the channels and positions that the recipe brings, and return the channels to clean."""
    picks, count = cleaned_channels(recording, recipe), len(recording.channels)
    for step in steps:
        recording = step.extend(recording)
    if recipe.montage:
        recording = with_montage(recording, recipe.montage)
    return recording, [*picks, *range(count, len(recording.channels))]


def working_dtype(recording: Recording, recipe: Recipe) -> np.dtype:
    """Return the precision of the arithmetic."""
    return np.dtype(recording.precision if recipe.dtype == "auto" else recipe.dtype)


def cleaned_channels(recording: Recording, recipe: Recipe) -> list[int]:
    """Return the positions of the channels that a recipe cleans."""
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


def rate_groups(recording: Recording, picks: Sequence[int]) -> list[list[int]]:
    """Sort channels by their rate."""
    by_rate = defaultdict(list)
    for index in picks:
        by_rate[recording.channels[index].sfreq].append(index)
    return list(by_rate.values())


def _groups_for(step: Step, recording: Recording, groups: list[list[int]]) -> list[list[int]]:
    """Return the groups that a step is for. If it is for none, the first hears why."""
    channels = recording.channels
    if step.components:
        rate = channels[recording.ica.channels[0]].sfreq if recording.ica else None
        chosen = [group for group in groups if channels[group[0]].sfreq == rate]
    elif step.channel_types:
        chosen = [g for g in groups if any(channels[i].type in step.channel_types for i in g)]
    else:
        chosen = groups
    return chosen or groups[:1]


def _with_findings(recording: Recording, found: list[StepFindings], main: list[int]) -> Recording:
    """Add bad segments and a line of history. Channels `main` speak for all."""
    ran, events = [item for item in found if not item.skipped], recording.events
    for item in ran:
        for_all = item.channels in ((), tuple(main))
        marks = bad_events(item, recording.n_epochs is not None, for_all)
        events += tuple(Counter(marks) - Counter(events))
    recording = recording.replace(events=events)
    if not ran:
        return recording
    # As a comment, with names in JSON's quoting, nothing in it can run in MATLAB.
    steps = json.dumps([step_table(item.step) for item in ran], ensure_ascii=False, default=repr)
    return recording.with_history(f"% eeggpu {__version__}: {steps}")
