"""Cleaning one recording."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from eeggpu._errors import NotApplicableError, collect_warnings, warn
from eeggpu._version import __version__
from eeggpu.backend.devices import Device, select_device
from eeggpu.backend.tiling import parse_size
from eeggpu.recording.events import joins_of
from eeggpu.recording.model import Ica, Recording, join_samples, pick, with_samples
from eeggpu.recording.samples import ArraySamples, PatchedSamples, time_chunks
from eeggpu.pipeline.findings import Findings, StepFindings, bad_events
from eeggpu.pipeline.recipe import Recipe, RecipeLike, as_recipe, step_table
from eeggpu.pipeline.stage import Workspace, run_stage
from eeggpu.steps import Butterworth, Step
from eeggpu.steps.base import Scope


def default_memory() -> int:
    """Return half of the free memory, or of what a container or a cluster job may use."""
    available = psutil.virtual_memory().available
    try:
        group = Path("/proc/self/cgroup").read_text().partition("0::/")[2].strip()
        folder = Path("/sys/fs/cgroup", group)
        caps = [(parent / "memory.max") for parent in (folder, *folder.parents)]
        texts = [cap.read_text().strip() for cap in caps if cap.exists()]
        available = min([available, *(int(text) for text in texts if text.isdigit())])
    except OSError:  # not Linux
        pass
    return int(available) // 2


def clean(
    recording: Any,
    recipe: RecipeLike = None,
    *,
    device: str = "auto",
    channels: Sequence[str | int] | None = None,
    dtype: str | None = None,
    memory: int | str | None = None,
    ica: Any = None,
) -> tuple[Any, Findings]:
    """Clean a copy of a recording.

    Parameters
    ----------
    recording : Recording, mne.io.Raw or mne.Epochs
        It is not changed.
    recipe : Recipe, sequence of Step, path-like or str, optional
        The steps, a TOML or provenance file, or the name of a shipped recipe.
    device : {"auto", "cpu", "cuda", "cuda:N"}
        ``"auto"`` takes a working GPU, else the CPU.
    channels, dtype : optional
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
    """
    resolved = as_recipe(recipe)
    resolved = replace(
        resolved,
        channels=resolved.channels if channels is None else channels,
        dtype=dtype or resolved.dtype,
    )
    source = as_recording(recording, ica)
    cleaned, findings = clean_recording(source, resolved, select_device(device), memory)
    for message in findings.warnings:
        warn(message)
    if source is not recording:
        from eeggpu.io.mne_objects import to_mne

        return to_mne(cleaned), findings
    return cleaned, findings


def as_recording(data: Any, ica: Any = None) -> Recording:
    """Accept a `Recording`, or wrap an MNE object."""
    if any(kind.__module__.startswith("mne.") for kind in type(data).__mro__):
        from eeggpu.io.mne_objects import from_mne

        return from_mne(data, ica=ica)
    if not isinstance(data, Recording):
        raise TypeError(
            f"recording must be a Recording, or MNE's Raw or Epochs, not {type(data).__name__}; "
            "use eeggpu.read(path) for a file, or eeggpu.Recording(data, sfreq) for an array"
        )
    if ica is not None:
        raise TypeError("ica is for MNE objects; a Recording has its own in recording.ica")
    return data


def clean_recording(
    recording: Recording,
    recipe: Recipe,
    device: Device,
    memory: int | str | None,
    folder: Path | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> tuple[Recording, Findings]:
    """Run a recipe. Warnings are gathered in the findings."""
    picks = _picks(recording, recipe)
    dtype = np.dtype(recording._samples.precision if recipe.dtype == "auto" else recipe.dtype)
    budget = default_memory() if memory is None else parse_size(memory)
    kind = "continuous" if recording.n_epochs is None else "epochs"
    stages = _stages([step for step in recipe.steps if step.only in (None, kind)])
    by_rate = defaultdict(list)
    for index in picks:
        by_rate[recording.channels[index].sfreq].append(index)
    cleaned, found = recording.copy(), []

    def advance(stage: int, share: float) -> None:
        progress((stage + share) / len(stages))

    with collect_warnings() as warnings:
        if recording.n_epochs and any(
            0 < time < recording.duration - 1 / recording.sfreq
            for time in joins_of(recording.events)
        ):
            warn("some epochs hold a boundary event; they are cleaned as if they were continuous")
        for number, steps in enumerate(stages):
            workspace = Workspace(device, dtype, budget, folder, partial(advance, number))
            if steps[0].components:
                cleaned, new = _run_on_components(cleaned, steps, picks, workspace)
                found += new
                continue
            for members in by_rate.values():
                cleaned, new = _run_on_channels(cleaned, steps, members, workspace)
                found += new
    _note_changes(cleaned, found, max(by_rate.values(), key=len))
    names, chosen = recording.ch_names, set(picks)
    left = tuple(name for index, name in enumerate(names) if index not in chosen)
    findings = Findings(
        recipe,
        str(device),
        dtype.name,
        tuple(found),
        tuple(names[i] for i in picks),
        left,
        tuple(warnings),
    )
    return cleaned, findings


def _picks(recording: Recording, recipe: Recipe) -> list[int]:
    picks = sorted(pick(recording, recipe.channels))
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


def _stages(steps: list[Step]) -> list[list[Step]]:
    """Split the steps where the rows must come back to the host."""
    stages: list[list[Step]] = []
    for step in steps:
        if stages and step.components == stages[-1][0].components and not step.reads_recording:
            stages[-1].append(step)
        else:
            stages.append([step])
    return stages


def _scope(recording: Recording, like: int, names: Sequence[str], channels: Sequence[int]) -> Scope:
    channel = recording.channels[like]
    return Scope(
        recording,
        tuple(names),
        tuple(channels),
        channel.sfreq,
        channel.n_times,
        join_samples(recording, channel),
    )


def _run_on_channels(
    recording: Recording, steps: list[Step], picks: list[int], workspace: Workspace
) -> tuple[Recording, list[StepFindings]]:
    samples = recording._samples
    scope = _scope(recording, picks[0], [recording.channels[index].name for index in picks], picks)
    values, found = run_stage(
        steps,
        scope,
        lambda rows: samples.read(picks[rows], dtype=workspace.dtype),
        recording._shape(picks),
        workspace,
    )
    return recording if values is None else with_samples(
        recording, PatchedSamples(samples, picks, values)
    ), found


def _chosen_components(ica: Ica | None, wanted: bool | tuple[int, ...]) -> list[int]:
    if ica is None:
        raise NotApplicableError("the recording has no ICA decomposition")
    if isinstance(wanted, bool):
        return list(range(len(ica.unmixing)))
    if max(wanted) >= len(ica.unmixing):
        raise NotApplicableError(
            f"there is no component {max(wanted)}; the last is {len(ica.unmixing) - 1}"
        )
    return sorted(set(wanted))


def _run_on_components(
    recording: Recording, steps: list[Step], picks: list[int], workspace: Workspace
) -> tuple[Recording, list[StepFindings]]:
    """Project back only the change, so that what lies outside the components is kept."""
    ica, samples = recording.ica, recording._samples
    try:
        numbers = _chosen_components(ica, steps[0].components)
    except NotApplicableError as error:
        for step in steps:
            if not step.optional:
                raise NotApplicableError(
                    f"{step.name} cannot run on components: {error}"
                ) from error
        return recording, [
            StepFindings(step, recording.channels[picks[0]].sfreq, (), str(error)) for step in steps
        ]
    assert ica is not None
    shape = recording._shape([ica.channels[0]] * len(numbers))
    chunks = list(time_chunks(shape[-1], len(ica.channels) * (recording.n_epochs or 1)))
    before = workspace.allocate(shape)
    with np.errstate(invalid="ignore"):
        for times in chunks:
            before[..., times] = ica.unmixing[numbers] @ samples.read(ica.channels, times)
    scope = _scope(recording, ica.channels[0], [f"component {number}" for number in numbers], ())
    store = ArraySamples(before)
    after, found = run_stage(
        steps, scope, lambda rows: store.read(range(rows.start, rows.stop)), shape, workspace
    )
    places = [place for place, channel in enumerate(ica.channels) if channel in picks]
    if after is None or not places:
        return recording, found
    channels = [ica.channels[place] for place in places]
    values = workspace.allocate(recording._shape(channels))
    for times in chunks:
        with np.errstate(invalid="ignore"):
            change = after[..., times] - before[..., times]
        if not np.isfinite(change).all():
            warn("where any channel of the ICA has a gap, steps on components change no channel")
            change[~np.isfinite(change)] = 0
        values[..., times] = (
            samples.read(channels, times) + ica.mixing[np.ix_(places, numbers)] @ change
        )
    return with_samples(recording, PatchedSamples(samples, channels, values)), found


def _note_changes(recording: Recording, found: list[StepFindings], main: list[int]) -> None:
    """Add bad segments, the filters' band and history. Channels `main` speak for all."""
    ran = [item for item in found if not item.skipped]
    for item in ran:
        for_all = item._channels in ((), tuple(main))
        events = bad_events(item, recording.n_epochs is not None, for_all)
        recording.events += tuple(Counter(events) - Counter(recording.events))
        if isinstance(item.step, Butterworth) and item._channels and not item.step.stop:
            low, high = recording._band
            recording._band = (
                max(low, item.step.l_freq or 0.0),
                min(high, item.step.h_freq or np.inf),
            )
    if ran:
        # As a comment, with names in JSON's quoting, nothing in it can run in MATLAB.
        steps = [step_table(item.step) for item in ran]
        recording._history += (f"% eeggpu {__version__}: {json.dumps(steps, ensure_ascii=False)}",)
