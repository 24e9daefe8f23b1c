"""A 1-form with its ghosts, and what several terms ask of it."""

from functools import cached_property

from psurfns.dec.geometry import Geometry
from psurfns.kernels.vectors import weighted_dot
from psurfns.support.arrays import Array


class LocalFlow:
    """Collective to build. The 1-form must not change afterwards."""

    def __init__(self, geometry: Geometry, owned: Array, form: Array | None = None) -> None:
        """`form` is the local 1-form, if that is known already."""
        self._geometry, self.owned = geometry, owned
        self.form = geometry.edges.with_ghosts(owned) if form is None else form

    @cached_property
    def vorticity(self) -> Array:
        """On the local faces."""
        return self._geometry.vorticity(self.form)

    @cached_property
    def squared_vorticity(self) -> float:
        """This rank's share of ∫ω²."""
        geometry = self._geometry
        return weighted_dot(geometry.area[: geometry.faces.owned], self.vorticity, self.vorticity)
