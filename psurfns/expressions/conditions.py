"""Comparisons, `and`, `or`, `not` and `where`.

A condition is 1 where it holds and 0 where it does not. Where a compared value is NaN it is NaN too, unless the other
side of an `and` or an `or` settles it: so `x > 0 and log(x) < 1` is defined everywhere, and `log(x) < 1` is not.
"""

from collections.abc import Callable

import numpy as np

from psurfns.expressions import jets
from psurfns.expressions.functions import Function
from psurfns.expressions.jets import Jet, Values


def margin_of_number(value: Values) -> Values:
    """A number that stands for a condition holds unless it is zero."""
    return np.where(np.isnan(value), np.nan, np.where(value != 0, 1.0, -1.0))


def _comparison(holds: Callable[[Values, Values], Values], margin: Callable[[Values, Values], Values]) -> Function:
    def apply(a: Jet, b: Jet) -> Jet:
        return Jet(np.where(np.isnan(a.value) | np.isnan(b.value), np.nan, holds(a.value, b.value)))

    return Function(apply, 2, margin=margin, is_stepped=True)


def _connective(margin: Callable[..., Values], arity: int) -> Function:
    def apply(*conditions: Jet) -> Jet:
        return Jet((1 + margin(*(margin_of_number(condition.value) for condition in conditions))) / 2)

    return Function(apply, arity, margin=margin, joins_conditions=True)


def _both(a: Values, b: Values) -> Values:
    return np.where(np.fmin(a, b) <= 0, np.fmin(a, b), np.minimum(a, b))


def _either(a: Values, b: Values) -> Values:
    return np.where(np.fmax(a, b) > 0, np.fmax(a, b), np.maximum(a, b))


def _where(test: Jet, a: Jet, b: Jet) -> Jet:
    holds = test.value != 0
    return jets.selected(np.where(np.isnan(test.value), np.nan, np.where(holds, a.value, b.value)), holds, a, b)


COMPARISONS = {
    ">": _comparison(np.greater, lambda a, b: a - b),
    ">=": _comparison(np.greater_equal, lambda a, b: a - b),
    "<": _comparison(np.less, lambda a, b: b - a),
    "<=": _comparison(np.less_equal, lambda a, b: b - a),
    "==": _comparison(np.equal, lambda a, b: -abs(a - b)),
    "!=": _comparison(np.not_equal, lambda a, b: abs(a - b)),
}
AND, OR, NOT = _connective(_both, 2), _connective(_either, 2), _connective(np.negative, 1)
WHERE = Function(_where, 3)
