"""From triangles as people save them to an oriented manifold, closed or open, or to a reason why not."""

from collections.abc import Mapping
from dataclasses import replace

from numpy.typing import ArrayLike

from psurfns.mesh.repair.checks import checked_arrays
from psurfns.mesh.repair.draft import Draft
from psurfns.mesh.repair.holes import with_holes_filled
from psurfns.mesh.repair.orient import oriented
from psurfns.mesh.repair.pruning import pruned
from psurfns.mesh.repair.separation import separated
from psurfns.mesh.repair.weld import welded
from psurfns.mesh.surface import Surface
from psurfns.support.arrays import Array

__all__ = ["repair"]


def repair(
    points: ArrayLike,
    triangles: ArrayLike,
    *,
    fill_holes: bool = False,
    boundaries: Mapping[str, Array] | None = None,
) -> Surface:
    """Weld, clean and orient `triangles` (F×3 indices into `points`, V×3), or raise `InputError`.

    The vertices and faces that remain keep their order, new ones come last, and no vertex that remains is moved.
    `boundaries` names sets of edges (n×2 indices into `points`). The result has those of them that lie on its
    boundary, in its own numbering, each running as in its triangle. The others are reported and left out.
    """
    draft = welded(Draft.of(*checked_arrays(points, triangles)))
    if not draft.is_closed_manifold:
        draft = separated(pruned(draft, keep_fillable=fill_holes))
    left_out = draft.lines_left_out(boundaries) if boundaries and draft.is_open else ()
    if fill_holes and draft.is_open:
        draft = with_holes_filled(draft)
    surface = oriented(draft).surface(boundaries or {})
    return replace(surface, repairs=(*surface.repairs, *left_out))
