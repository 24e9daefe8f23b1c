"""How far a new mesh is from the surface that was given, and what the user is told of it."""

from dataclasses import dataclass

AREA_TOLERANCE = 0.02
DISTANCE_TOLERANCE = 0.5  # in units of h


@dataclass(frozen=True)
class Fidelity:
    h: float
    area_change: float  # as a share of the given area
    to_given: float  # the largest distance from a point of the new mesh to the given surface
    from_given: float  # the same the other way
    flattened: float = 0.0  # the share of the area on which the curved fit was held back
    better_h: float = 0.0  # where the shape is not kept, an h that keeps it
    better_h_was_tried: bool = False

    @property
    def excess(self) -> float:
        """How many times its tolerance the worst figure is."""
        distance = max(self.to_given, self.from_given) / self.h
        return max(abs(self.area_change) / AREA_TOLERANCE, distance / DISTANCE_TOLERANCE)

    @property
    def keeps_shape(self) -> bool:
        return self.excess <= 1

    def describe(self) -> str:
        flattened = f"; the curved fit was flattened on {100 * self.flattened:.0f} % of the area"
        return (
            f"area {100 * self.area_change:+z.2f} %, largest distance {self._distance(self.to_given)} to the given "
            f"surface and {self._distance(self.from_given)} from it{flattened * (self.flattened > 0.005)}"
        )

    def warning(self) -> str:
        return (
            f"the new mesh differs from the given surface by more than {100 * AREA_TOLERANCE:g} % in area or by more "
            f"than h/{1 / DISTANCE_TOLERANCE:g} in distance: {self.describe()}. surface.h = {self.better_h:g} "
            f"{'keeps' if self.better_h_was_tried else 'should keep'} the shape"
        )

    def _distance(self, distance: float) -> str:
        return f"{distance if distance > 1e-9 * self.h else 0:.2g} ({distance / self.h:.2f} h)"
