"""Richardson's extrapolation from runs whose mesh and step are halved together, with an estimate of its error."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

QUANTITIES = ("energy", "enstrophy")
ORDER_MARGIN = 0.35  # an observed order that is this near the scheme's confirms it
LEAST_ORDER = 1.0  # below it, the last gap no longer bounds the sum of those still to come
SLOWEST_ORDER = 0.25  # assumed for the error of levels that show no order
SMALL_GAP = 0.01  # of the value; below it, a failing order may be the coarsest level's fault
ROUND_OFF = 1e-9  # of the value
NEGLIGIBLE = 1e-4  # of a reading's scale


class Reading(NamedTuple):
    """A final value that may vanish: a force, a torque, the line energy, or a field at a probe."""

    value: float
    scale: float  # the size of such values in this flow


@dataclass(frozen=True)
class Level:
    vertices: int
    step: float  # the mean, where the steps are chosen by their error
    energy: float
    enstrophy: float
    time: float  # at which it ended, which differs between levels that stop when they are steady
    forces: dict[str, float]  # on the parts of the boundary, by their names in diagnostics.h5
    force_scale: float = 0.0  # the size of the flow's forces, even if they cancel on every part
    readings: dict[str, Reading] = field(default_factory=dict)  # all but the forces

    @property
    def all_readings(self) -> dict[str, Reading]:
        return {name: Reading(value, self.force_scale) for name, value in self.forces.items()} | self.readings


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float  # absolute
    order: float | None  # that the last three levels show, if they show one
    verdict: str  # "converges", "unconfirmed" or "does not converge"


def extrapolate(values: Sequence[float], order: int, has_corners: bool = False) -> Estimate:
    """The limit of values whose error should fall by 2^order from each to the next.

    The error is the last gap between levels, which bounds it at any order from 1. Once the levels confirm the
    scheme's order, it is the extrapolation's own step, unless the last two extrapolations differ by more.
    """
    gaps = [fine - coarse for coarse, fine in zip(values, values[1:], strict=False)]
    gap, size = abs(gaps[-1]), abs(values[-1])
    step = gaps[-1] / (2**order - 1)
    limit, floor = values[-1] + step, ROUND_OFF * size
    if max(map(abs, gaps[-2:])) <= floor:
        return Estimate(values[-1], floor, None, "converges")
    if len(gaps) < 2:
        return Estimate(limit, gap, None, "unconfirmed")

    shown = math.log2(gaps[-2] / gaps[-1]) if gaps[-2] * gaps[-1] > 0 else None
    if shown is not None and abs(shown - order) < ORDER_MARGIN:
        earlier = values[-2] + gaps[-2] / (2**order - 1)
        return Estimate(limit, max(abs(step), abs(limit - earlier)), shown, "converges")
    if abs(gaps[-2]) >= 2**LEAST_ORDER * gap and not (has_corners and shown is None):
        # A last gap that is smaller than the order explains may be so by chance.
        error = max(gap, abs(gaps[-2]) / 2**order)
        if has_corners:  # a slower part of the error may still be hidden under the faster
            return Estimate(limit, abs(gaps[-2]), shown, "unconfirmed")
        return Estimate(limit, error, shown, "unconfirmed" if shown is None else "converges")
    widest = max(gap, abs(gaps[-2]))
    if len(gaps) == 2 and widest < SMALL_GAP * size and not has_corners:
        return Estimate(limit, widest, shown, "unconfirmed")
    rate = 2 ** max(shown or 0, SLOWEST_ORDER)
    return Estimate(values[-1], widest / (rate - 1), shown, "does not converge")


def extrapolate_positive(values: Sequence[float], order: int, has_corners: bool) -> Estimate:
    """`extrapolate` for a quantity that cannot be negative. Levels that point below zero are mostly error."""
    estimate = extrapolate(values, order, has_corners)
    if estimate.value >= 0:
        return estimate
    return Estimate(values[-1], max(values[-1], estimate.error), estimate.order, "does not converge")


def extrapolate_reading(values: Sequence[float], order: int, has_corners: bool, scale: float) -> Estimate:
    """`extrapolate` for the values of a `Reading`.

    One that vanishes by symmetry is left with the mesh's noise, which has no order. It is known all the same.
    """
    estimate, size = extrapolate(values, order, has_corners), max(map(abs, values[-2:]))
    scatter = max(values[-3:]) - min(values[-3:])
    is_noise = size <= NEGLIGIBLE * scale or (size < SMALL_GAP * scale and abs(values[-1]) < scatter)
    return Estimate(0.0, size, None, "converges") if is_noise and estimate.verdict != "converges" else estimate


@dataclass(frozen=True)
class Study:
    levels: list[Level]
    end: float
    estimates: dict[str, Estimate]
    readings: dict[str, Estimate]

    @classmethod
    def of(cls, levels: list[Level], order: int, has_corners: bool) -> "Study":
        finest = levels[-1]
        estimates = {
            name: extrapolate_positive([getattr(level, name) for level in levels], order, has_corners)
            for name in QUANTITIES
        }
        of_levels = [level.all_readings for level in levels]
        readings = {
            name: extrapolate_reading([each[name].value for each in of_levels], order, has_corners, scale)
            for name, (_, scale) in finest.all_readings.items()
        }
        return cls(levels, finest.time, estimates, readings)

    def as_mapping(self) -> dict[str, Any]:
        estimates = {name: asdict(estimate) for name, estimate in (self.estimates | self.readings).items()}
        levels = [
            {name: getattr(level, name) for name in ("vertices", "step", *QUANTITIES, "time")}
            | {name: value for name, (value, _) in level.all_readings.items()}
            for level in self.levels
        ]
        return {"time": self.end, "levels": levels, **estimates}

    def reading_lines(self) -> list[str]:
        """A line for each `Reading` that is not zero throughout."""
        finest = self.levels[-1].all_readings
        return [
            f"{name} = {each.value:.7g} ± {each.error:.2g}: {each.verdict}"
            for name, each in self.readings.items()
            if abs(each.value) + each.error > ROUND_OFF * finest[name].scale
        ]

    def table(self) -> str:
        energy, enstrophy = estimates = [self.estimates[name] for name in QUANTITIES]
        rows = [
            ["level", "vertices", "step", *QUANTITIES],
            *(
                [str(number), str(level.vertices), f"{level.step:.4g}", f"{level.energy:.7g}", f"{level.enstrophy:.7g}"]
                for number, level in enumerate(self.levels)
            ),
            ["extrapolated", "", "", f"{energy.value:.7g}", f"{enstrophy.value:.7g}"],
            ["error", "", "", f"{energy.error:.2g}", f"{enstrophy.error:.2g}"],
            ["order", "", "", *("none" if each.order is None else f"{each.order:.2f}" for each in estimates)],
        ]
        return "\n".join(row[0].ljust(12) + "".join(cell.rjust(14) for cell in row[1:]) for row in rows)

    def subjects(self, verdict: str) -> str:
        """The quantities with that verdict, for a sentence."""
        return " and ".join(f"the {name}" for name, each in self.estimates.items() if each.verdict == verdict)
