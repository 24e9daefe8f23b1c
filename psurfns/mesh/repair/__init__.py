"""From triangles as people save them to a closed, oriented manifold, or to a reason why not."""

from numpy.typing import ArrayLike

from psurfns.errors import InputError
from psurfns.mesh.repair.checks import checked_arrays
from psurfns.mesh.repair.draft import Draft
from psurfns.mesh.repair.orient import orient_outward
from psurfns.mesh.repair.weld import close_cracks, collapse_zero_length_edges, weld_duplicates
from psurfns.mesh.surface import Surface

__all__ = ["repair"]


def repair(points: ArrayLike, triangles: ArrayLike) -> Surface:
    """Weld, clean and orient `triangles` (F×3 indices into `points`, V×3), or raise `InputError`.

    The vertices and faces that remain keep their order, and no vertex that remains is moved.
    """
    given = Draft.of(*checked_arrays(points, triangles))
    welded = weld_duplicates(given, everywhere=True)
    draft = _mend(welded)
    if draft.defects:
        # Closed sheets may touch without being one: weld only what is open.
        sparing = weld_duplicates(given, everywhere=False)
        draft = draft if sparing.tally == welded.tally else _mend(sparing)
    if draft.defects:
        unfolded = draft.without_folds()
        if unfolded.defects:
            raise _refusal(draft)
        draft = unfolded
    return orient_outward(draft).surface()


def _mend(draft: Draft) -> Draft:
    return collapse_zero_length_edges(close_cracks(draft)).without_loose_slivers()


def _refusal(draft: Draft) -> InputError:
    proviso = " once its zero-length edges are collapsed" if draft.tally["zero-length edges"] else ""
    return InputError(f"the mesh is not a closed, orientable surface{proviso}: {'. Also, '.join(draft.defects)}")
