"""A 1-form with its ghosts, and what several terms ask of it."""

from functools import cached_property

from psurfns.dec.geometry import Geometry
from psurfns.kernels.vectors import weighted_dot
from psurfns.support.arrays import Array


class LocalFlow:
    """Collective to build. The 1-form must not change afterwards."""

    def __init__(self, geometry: Geometry, owned: Array) -> None:
        self._geometry, self.owned, self.form = geometry, owned, geometry.edges.with_ghosts(owned)

    @cached_property
    def vorticity(self) -> Array:
        """On the local faces."""
        return self._geometry.vorticity(self.form)

    @cached_property
    def squared_vorticity(self) -> float:
        """This rank's share of ∫ω²."""
        geometry = self._geometry
        return weighted_dot(geometry.area[: geometry.faces.owned], self.vorticity, self.vorticity)
