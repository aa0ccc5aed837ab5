"""One decision of a reviewer."""

from dataclasses import dataclass

from eeggpu._errors import suggestion

OPPOSITES = {
    "bad_channel": "good_channel",
    "bad_span": "good_span",
    "remove_component": "keep_component",
}
ACTIONS = (*(action for pair in OPPOSITES.items() for action in pair), "set", "skip")
SLIVER = 1e-6  # seconds


@dataclass(frozen=True)
class Decision:
    """One row of a review, for the input of the name `file`.

    Times are in seconds, with epochs end to end. `ica` is the fingerprint of a component.
    """

    file: str
    action: str
    value: str = ""
    onset: float = 0.0
    duration: float = 0.0
    note: str = ""
    ica: str = ""

    def __post_init__(self) -> None:
        texts = self.file, self.action, self.value, self.note, self.ica
        if not all(isinstance(text, str) for text in texts):
            raise TypeError("all but the onset and the duration of a decision must be text")
        if self.action not in ACTIONS:
            raise ValueError(f"unknown action {self.action!r}{suggestion(self.action, ACTIONS)}")
        if self.action.endswith("_span"):
            if not (0 <= self.onset < float("inf") and 0 < self.duration < float("inf")):
                raise ValueError(f"{self.action} needs an onset from 0 and a duration above 0")
        elif self.action.endswith("_component") and not self.value.isdecimal():
            raise ValueError(f"{self.action} needs a number from 0, not {self.value!r}")
        elif self.action != "skip" and not self.value:
            raise ValueError(f"{self.action} needs a value")

    def __str__(self) -> str:
        span = f"from {self.onset:g} to {self.onset + self.duration:g} s"
        return f"{self.action} {span if self.action.endswith('_span') else self.value}".strip()

    def contradicts(self, other: "Decision") -> bool:
        """Tell whether both cannot hold."""
        if self.action == other.action == "set":
            own, theirs = (d.value.replace(" ", "").partition("=") for d in (self, other))
            return own[0] == theirs[0] and own != theirs
        if {self.action, other.action} not in map(set, OPPOSITES.items()):
            return False
        if self.action.endswith("_span"):
            stop = min(self.onset + self.duration, other.onset + other.duration)
            return max(self.onset, other.onset) < stop - SLIVER
        return self.value.casefold() == other.value.casefold()
