"""The [boundary.NAME] tables: what holds along a part of an open surface's boundary."""

from dataclasses import dataclass

from psurfns.case import fields, values
from psurfns.case.keys import key
from psurfns.errors import InputError
from psurfns.expressions import Expression

NO_SLIP, FREE_SLIP, INFLOW, OUTFLOW = "no-slip", "free-slip", "inflow", "outflow"
REST = "rest"  # the name of the table for every edge that no other takes


@dataclass(frozen=True)
class BoundarySettings:
    type: str = key(values.choice(NO_SLIP, FREE_SLIP, INFLOW, OUTFLOW), example='"no-slip"', synonyms=("kind",))
    where: Expression | None = key(values.condition, None)
    velocity: fields.VectorExpression | None = key(fields.vector_expression, None)
    pressure: Expression | None = key(values.unsteady_expression, None, synonyms=("p",))

    def check(self, name: str) -> None:
        """Refuse keys that do not go together."""
        if self.type == INFLOW and self.velocity is None:
            raise InputError(f"boundary.{name}.velocity is missing: an inflow needs one, such as velocity = [1, 0, 0]")
        if self.type in (FREE_SLIP, OUTFLOW) and self.velocity is not None:
            raise InputError(
                f'boundary.{name}.velocity has no meaning for type = "{self.type}"; remove it, or use "{NO_SLIP}" '
                f'for a moving wall or "{INFLOW}" for a given flow in or out'
            )
        if self.type != OUTFLOW and self.pressure is not None:
            raise InputError(
                f'boundary.{name}.pressure has no meaning for type = "{self.type}"; remove it, or use "{OUTFLOW}", '
                "through which fluid may also come in"
            )
        if name == REST and self.where is not None:
            raise InputError(f"[boundary.{REST}] takes every edge that is left; remove its where, or rename the table")
