"""The default scheme: second order in time, and conserving enstrophy in space."""

from scipy import sparse

from psurfns.dec.geometry import Geometry
from psurfns.dec.operators import face_mean, trisk_star
from psurfns.schemes.four_fields import FourFields


class Bdf2(FourFields):
    """Advection is (Ru)(Tu), the mean vorticity times the TRiSK flux, linearised by Newton's method."""

    second_order = True
    corrects_viscosity = True
    smooths_curvature = True

    def operators(self, geometry: Geometry) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        return trisk_star(geometry), face_mean(geometry, by_area=False)
