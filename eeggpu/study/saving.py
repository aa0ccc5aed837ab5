"""Writing a result with its side files, all or none."""

import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from eeggpu._errors import collect_warnings
from eeggpu.io.files import write_into
from eeggpu.io.staging import check_targets, flush, staged, was_abandoned
from eeggpu.pipeline.clock import Clock
from eeggpu.pipeline.findings import Findings
from eeggpu.recording.model import Recording
from eeggpu.report._pages import report_of
from eeggpu.study import derivative, results, side_files
from eeggpu.study.jobs import Job, Opened, Outcome, in_background
from eeggpu.study.ownership import described, make_way, retire
from eeggpu.study.side_files import BAD_SEGMENTS, ENDINGS, PROVENANCE, REPORT, beside

RESULT_PATIENCE = 5.0  # seconds; two runs should not write one result


@dataclass(frozen=True)
class Work:
    """What cleaning made of a recording, and how long that has taken."""

    cleaned: Recording
    findings: Findings
    sketches: Any  # for the report, if there is to be one
    clock: Clock
    started: float


def saved(job: Job, opened: Opened, work: Work) -> Outcome:
    """Put a result in place of the recording's earlier one."""
    target = job.target.with_name(job.names[work.cleaned.uncut is not None])
    last = [*results.bids_names(target), *(beside(target, ending).name for ending in ENDINGS)]
    inputs = opened.files
    is_torn = was_abandoned(target) and not side_files.read_provenance(target)
    with (
        collect_warnings() as moved,
        staged(target, inputs, last, job.overwrite, RESULT_PATIENCE) as folder,
    ):
        record, findings = _write(folder, target, job, opened, work)
        opened.watch.refuse_changed()
        earlier = _own_result(job, target, record["inputs"])
        if job.resume and not job.replaces_any and not is_torn:
            names = dict.fromkeys([*(path.name for path in folder.iterdir()), *last])
            check_targets(map(target.with_name, names), inputs, True, "")
            make_way(target, names, earlier)
    with collect_warnings(moved):
        if earlier and earlier != target:
            retire(
                earlier, job.overwrite, [target.with_name(own["name"]) for own in record["outputs"]]
            )
        for result in job.outdated:
            retire(result, job.overwrite)
    message = str(replace(findings, warnings=(*findings.warnings, *moved)))
    return Outcome.of(job, target, "cleaned", message, record, opened.stamp)


def _own_result(job: Job, target: Path, inputs: list[dict[str, Any]]) -> Path | None:
    """Return the recording's earlier result: the study's, or one that was made of these samples."""
    if job.earlier:
        return job.earlier
    record = side_files.read_provenance(target)
    return (
        target
        if record and side_files.samples_of(record["inputs"]) == side_files.samples_of(inputs)
        else None
    )


def _write(
    folder: Path, target: Path, job: Job, opened: Opened, work: Work
) -> tuple[dict[str, Any], Findings]:
    """Fill the staging folder. Return the provenance, and the findings with any warnings."""
    recording = opened.recording
    cleaned, findings, sketches, clock = work.cleaned, work.findings, work.sketches, work.clock
    if job.bids:
        cleaned = cleaned.replace(anonymous=True, subject=derivative.label_of(job.source))
    with collect_warnings() as losses, clock.timing("writing"):
        has_ica_file = results.write_components(folder, target, cleaned, findings, job.bids)
        write_into(folder, cleaned, target, has_ica_file)
        averages = results.write_trials(folder, target, cleaned)
        # Without its table, a result's overruled events would be trials again.
        is_overruled = any(event.unlisted for event in recording.events) and not cleaned.n_epochs
        if job.sidecars or is_overruled:
            source = (*job.runs, job.source)[0]
            derivative.write_sidecars(folder, source, target, recording, cleaned, findings)
    findings = replace(findings, warnings=(*findings.warnings, *losses))
    large = list(folder.iterdir())
    flushed = in_background(flush, large)
    outputs = in_background(described, large)

    def save(ending: str, text: str) -> None:
        (folder / beside(target, ending).name).write_text(text, "utf-8", "replace", newline="")

    save(BAD_SEGMENTS, side_files.bad_segment_table(cleaned))
    if sketches:
        with clock.timing("report"):
            titles = job.source.name, job.name or target.name
            save(REPORT, report_of(recording, cleaned, findings, sketches, *titles, averages).html)
    with clock.timing("reading"):
        inputs = opened.inputs.result()
    with clock.timing("writing"):
        flushed.result()
        written = outputs.result() + described(set(folder.iterdir()) - set(large))
    clock.seconds["steps"] += sum(item.seconds for item in findings.steps)
    record = side_files.provenance(
        findings,
        inputs,
        written,
        device_asked=job.device,
        seconds_recorded=recording.duration * (recording.n_epochs or 1),
        seconds_taken=round(time.perf_counter() - work.started, 2),
        seconds={name: round(clock.seconds[name], 3) for name in side_files.ACTIVITIES},
    )
    record["columns"] |= results.columns(averages)
    save(PROVENANCE, side_files.json_text(record))
    return record, findings
