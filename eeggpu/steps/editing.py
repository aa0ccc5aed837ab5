"""Editing the steps of a recipe, as flags and a reviewer ask. Each step is a table of options."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from eeggpu._errors import RecipeError, suggestion

Table = dict[str, Any]
LINE_STEPS = ("cleanline", "remove_mains")


def _become(step: Table, name: str, **options: Any) -> None:
    """Turn a step into another, which keeps the options that all steps have."""
    shared: Table = {key: step[key] for key in ("optional", "only", "components") if key in step}
    step.clear()
    step.update(shared, name=name, **options)


@dataclass
class Editor:
    """Steps that are being edited. Whatever is changed was asked for, and so must run."""

    steps: list[Table]
    required: list[str]
    cuts: Callable[[Table], bool]

    def skip(self, name: str) -> None:
        """Leave a step out."""
        found = self._existing(name, "--skip")
        self.steps = [step for step in self.steps if step not in found]
        self.required = [other for other in self.required if other != name]

    def set(self, name: str, key: str, value: Any) -> None:
        """Change an option of all steps of a name."""
        for step in self._existing(name, "--set"):
            if key not in ("optional", "only") and name not in self.required:
                self.required.append(name)
            step[key] = value

    def detrend(self, order: int) -> None:
        """Set the order of the last robust trend."""
        self._ask(
            self._named("robust_detrend")[-1:],
            "robust_detrend",
            len(self._named("bridge_gaps")[:1]),
            order=order,
        )

    def filter(self, key: str, edge: float) -> None:
        """Set `l_freq` or `h_freq`. A new filter goes before any cut, for it would bend epochs."""
        cut = next((k for k, step in enumerate(self.steps) if self.cuts(step)), len(self.steps))
        # A new high-pass goes before the marking. A low-pass would hide muscle noise from it.
        marking = [self.steps.index(step) for step in self._named("find_bad_segments")]
        place = min([cut, *marking]) if key == "l_freq" else cut
        filters = [
            step
            for step in self.steps[:cut]
            if step["name"] == "butterworth" and key in step and not step.get("stop")
        ]
        self._ask(filters, "butterworth", place, **{key: edge})

    def line(self, freqs: Any, track_mains: bool) -> None:
        """Name the line's frequencies, or have mains tracking stand in for CleanLine."""
        if not self._named(*LINE_STEPS):
            self.steps.insert(0, {"name": "cleanline"})
        for step in self._named(*LINE_STEPS):
            if track_mains and step["name"] == "cleanline":
                known = step.get("freqs", "auto")
                _become(step, "remove_mains", freq=min(known) if isinstance(known, list) else known)
            elif (
                not track_mains
                and step["name"] == "remove_mains"
                and (isinstance(freqs, list) or freqs == "all")
            ):
                _become(step, "cleanline")  # tracking follows one frequency and its harmonics
            if freqs is not None:
                step["freqs" if step["name"] == "cleanline" else "freq"] = freqs
                step["optional"] = freqs == "auto" and step.get("optional", False)

    def clean_lines(self, named: Collection[str]) -> None:
        """If CleanLine alone of the two is named, have it take the place of mains tracking."""
        if "cleanline" not in named or "remove_mains" in named:
            return
        self.steps = [step for step in self.steps if step["name"] != "remove_mains"]
        for step in self._named("cleanline"):
            step.pop("only", None)

    def _ask(self, matches: list[Table], name: str, place: int, **options: Any) -> None:
        """Set options on the matching steps, or on a new one."""
        if not matches:
            matches = [{"name": name}]
            self.steps.insert(place, matches[0])
        for step in matches:
            step.update(options, optional=False)
            if len(matches) == 1:
                step.pop("only", None)

    def _named(self, *names: str) -> list[Table]:
        return [step for step in self.steps if step["name"] in names]

    def _existing(self, name: str, flag: str) -> list[Table]:
        if not self._named(name):
            hint = suggestion(name, (step["name"] for step in self.steps))
            raise RecipeError(f"{flag}: the recipe has no step {name!r}{hint}")
        return self._named(name)
