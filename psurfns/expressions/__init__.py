"""Formulas in x, y, z and t: parsed, never executed, and differentiated exactly."""

from psurfns.expressions.expression import Expression

__all__ = ["Expression"]
