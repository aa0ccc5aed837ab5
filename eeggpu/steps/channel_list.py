"""The step that brings any cap to one list of channels."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError, Remark, collect_warnings, listed, warn
from eeggpu.algorithms import checks
from eeggpu.algorithms.channels.interpolation import spline_matrix
from eeggpu.algorithms.windows import take_windows
from eeggpu.backend.arrays import Array, to_host
from eeggpu.recording.channel_types import channel_types
from eeggpu.recording.channels import NOWHERE, Channel, scales_to, volts_in
from eeggpu.recording.electrodes import names_a_site, standard_positions
from eeggpu.recording.leads import LISTS, Leads, is_net
from eeggpu.recording.scalp import is_constant, place_of_added
from eeggpu.recording.sizes import OF_EEG, PROBES, check_size
from eeggpu.steps import citations
from eeggpu.steps.base import Step, names
from eeggpu.steps.context import Context
from eeggpu.steps.data import Data, Ran
from eeggpu.steps.found import Found
from eeggpu.steps.reference import NEARLY_ZERO
from eeggpu.steps.scalp import FEWEST_ON_A_HEAD, Scalp
from eeggpu.steps.search import REFERENCE_SITES

MISSING = "missing"


@dataclass(frozen=True)
class SetChannels(Step):
    """Leave just some channels, in their order, under their names, and in µV.

    One that is missing or constant is zero, and bad. One made from a bad channel is bad.

    Parameters
    ----------
    to : str or sequence of str
        Electrodes, pairs such as ``"Fp1-F7"``, other channels, ``"10-20"`` or ``"double-banana"``.
    interpolate : bool
        Make a missing electrode by splines from the whole cap, if 16 good ones have positions.
    min_channels : int, optional
        With fewer measured, the step does not apply. The default is half of `to`.
    """

    handles_joins = True
    channel_types = ("eeg",)
    citations = (citations.LUU, citations.PERRIN)
    needs_dropouts = True
    effort = 3.0

    to: tuple[str, ...] = ("10-20",)
    interpolate: bool = False
    min_channels: int | None = None

    def check(self) -> None:
        object.__setattr__(self, "to", names("to", self.to))
        wanted = [name.strip().lower() for name in self.wanted()]
        if not all(wanted) or not wanted or len(set(wanted)) < len(wanted):
            raise ValueError("to must name some channels, each once")
        if self.min_channels is not None:
            checks.integer("min_channels", self.min_channels, 1, len(wanted))

    def wanted(self) -> list[str]:
        """Return the names of the new channels."""
        return [name for item in self.to for name in LISTS.get(item, [item])]

    def run(self, data: Data) -> Ran:
        cap = _Cap(data)
        wanted = self.wanted()
        sums = {name: cap.measured(name) for name in wanted}
        lacking = [name for name, own in sums.items() if own is None]
        least = self.min_channels or (len(wanted) + 1) // 2
        if len(wanted) - len(lacking) < least:
            raise NotApplicableError(cap.why_too_few(wanted, lacking, least))
        made = {name: cap.interpolated(name) for name in lacking if self.interpolate}
        made = {name: own for name, own in made.items() if own is not None}
        missing = [name for name in lacking if name not in made]
        rows = [(sums | made)[name] for name in wanted]
        weights = np.array([np.zeros(len(data.names)) if own is None else own for own in rows])
        cap.check_size(np.count_nonzero(weights, axis=0) > 0)
        if missing:
            warn(f"missing or constant, and so zero and bad: {listed(missing, 32)}")
        channels = [
            cap.channel(name, own, name in made, name in missing)
            for name, own in zip(wanted, weights, strict=True)
        ]
        sources = {
            name: [data.names[row] for row in np.flatnonzero(own)]
            for name, own in sums.items()
            if own is not None
        }
        if any(cap.leads.ends_of(name)[1] for name in wanted):
            data = data.with_recording(data.recording.replace(reference=()))
        found = Listed(sources, missing, list(made), is_net(data.names))
        return data.mix_channels(weights * cap.microvolts, channels), found


class _Cap:
    """The rows of some data as leads, from which channels are made."""

    def __init__(self, data: Data) -> None:
        self._data = data
        self._channels = channels = [data.recording.channels[index] for index in data.channels]
        self._scalp = Scalp.of(data)
        self._eeg = np.array([channel.type == "eeg" for channel in channels])
        self.leads = Leads(data.names, self._eeg.tolist())
        self.microvolts = scales_to(channels, 1e-6).ravel()
        if is_net(data.names):
            warn(
                Remark("E1 to E128 were taken for a HydroCel net, whose 10-20 sites lie only near")
            )
        constant = np.array([is_constant(data.recording, channel) for channel in channels])
        offsets = np.abs([channel.offset for channel in channels]) * self.microvolts * 1e-6
        is_electrode = self._eeg & list(map(names_a_site, self.leads.sites))
        zero = (
            constant & is_electrode & (offsets < NEARLY_ZERO) & (not self._scalp.unlike_references)
        )
        is_site = [bool(REFERENCE_SITES.fullmatch(site)) for site in self.leads.sites]
        self._reference = zero & is_site & (zero.sum() == 1)
        self._present = (~constant | self._reference) & [bool(volts_in(c)) for c in channels]
        self._good = self._present & [not channel.bad for channel in channels]

    def measured(self, name: str) -> np.ndarray | None:
        """Return the weights of a channel, from good leads if that can be."""
        site, other = self.leads.ends_of(name)
        if (
            other is None and self._scalp.unlike_references
        ):  # only what is no electrode stands alone
            rows = [k for k, own in enumerate(self.leads.sites) if own == site and not self._eeg[k]]
            return next((np.eye(len(self._eeg))[k] for k in rows if self._present[k]), None)
        for usable in self._good, self._present:
            weights = self.leads.weights(site, other or self.leads.reference, usable)
            if weights is not None:
                # The silence of the reference is no dropout of a pair.
                return weights * ~self._reference if other else weights
        return None

    def interpolated(self, name: str) -> np.ndarray | None:
        """Return the weights of an electrode or a pair, with splines where it was not measured."""
        parts = [self._electrode(site) for site in self.leads.ends_of(name) if site]
        if self._scalp.unlike_references or any(part is None for part in parts):
            return None
        return np.asarray(parts[0] - sum(parts[1:]))

    def _electrode(self, site: str) -> Any:
        own = self.leads.weights(site, self.leads.reference, self._good)
        scalp = self._scalp
        good = self._good[scalp.rows] & np.isfinite(scalp.positions[:, 0])
        place = (
            self._place(site) if self._has_positions else standard_positions().get(site, NOWHERE)
        )
        if own is not None or good.sum() < FEWEST_ON_A_HEAD or np.isnan(place[0]):
            return own
        positions = np.r_[scalp.positions[good], [place]]
        target = np.arange(len(positions)) == good.sum()
        weights = np.zeros(len(self._good))
        same = np.isclose(positions[:-1], place, atol=1e-6).all(axis=1)
        weights[scalp.rows[good]] = (
            same / same.sum() if same.any() else spline_matrix(positions, target, target)[0, :-1]
        )
        return weights

    @property
    def _has_positions(self) -> bool:
        return bool(np.isfinite(self._data.recording.positions[self._scalp.channels]).any())

    def _place(self, site: str) -> tuple[float, float, float]:
        with collect_warnings():  # a missing channel needs none
            return place_of_added(self._data.recording, site)

    def channel(self, name: str, weights: np.ndarray, is_made: bool, is_missing: bool) -> Channel:
        """Return a new channel with the facts of those that it is made from."""
        parts = [] if is_made else [self._channels[row] for row in np.flatnonzero(weights)]
        site, other = self.leads.ends_of(name)
        alone = parts[0] if len(parts) == 1 else None
        reasons = (MISSING,) if is_missing else tuple({r: 0 for c in parts for r in c.reasons})
        return replace(
            Channel(name, alone.type if alone else channel_types([name])[0], "µV", 0, 0),
            position=NOWHERE if other else alone.position if alone else self._place(site),
            bad=is_missing or any(part.bad for part in parts),
            reasons=(MISSING,) if is_made else reasons,
            interpolated=is_made or any(part.interpolated for part in parts),
            judged=bool(alone and alone.judged),
        )

    def check_size(self, used: np.ndarray) -> None:
        """Refuse EEG that cannot be in its unit."""
        data = self._data
        length = min(round(data.sfreq), data.n_times)
        starts = np.linspace(0, data.n_times - length, PROBES).astype(int)

        def seconds(x: Array, context: Context) -> list[np.ndarray]:
            if x.ndim == 3:
                return [to_host(x[:: -(-x.shape[0] // PROBES), :, :length]).swapaxes(0, 1)]
            return [to_host(take_windows(x, starts, length))]

        values = np.concatenate(data.reduce_channels(seconds)) * self.microvolts[:, None, None]
        check_size(values[used & self._eeg], OF_EEG)

    def why_too_few(self, wanted: list[str], lacking: list[str], least: int) -> str:
        """Say what is lacking, and what may help."""
        singles = [name for name in lacking if self.leads.ends_of(name)[1] is None]
        if self._scalp.unlike_references and singles:
            return f"{self._scalp.unlike_references}; set `to` to double-banana, or to other pairs"
        return (
            f"it has {len(wanted) - len(lacking)} of {len(wanted)} channels, and min_channels is "
            f"{least}; it lacks {listed(lacking)} among {listed(self._data.names, 6)}"
        )


@dataclass(frozen=True)
class Listed(Found):
    """The findings of `SetChannels`. `sources` has the leads of each channel that was measured."""

    sources: dict[str, list[str]]
    missing: list[str]
    interpolated: list[str]
    hydrocel: bool

    def summary(self) -> str:
        count = len(self.sources) + len(self.missing) + len(self.interpolated)
        made = f"; interpolated {listed(self.interpolated)}" if self.interpolated else ""
        return f"{len(self.sources)} of {count} channels measured{made}"

    def columns(self) -> dict[str, Any]:
        return {"channels_measured": len(self.sources)}

    def methods(self, step: SetChannels) -> str:
        text = f"The data were brought to the channels {', '.join(step.wanted())}."
        if self.hydrocel:
            text += " Their sites on the HydroCel net were those of Luu and Ferree (2005)."
        if self.interpolated:
            text += f" Spherical splines (Perrin et al., 1989) gave {', '.join(self.interpolated)}."
        return text + f" Missing, and set to zero: {', '.join(self.missing)}." * bool(self.missing)
