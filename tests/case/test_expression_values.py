"""What expressions evaluate to, and their derivatives."""

import math
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psurfns.errors import InputError
from psurfns.expressions import Expression
from psurfns.expressions.expression import CHUNK
from psurfns.expressions.functions import FUNCTIONS

POINT = np.array([[2.0, -3.0, 0.5]])
POINTS = np.random.default_rng(1).uniform(0.2, 0.8, (20, 3))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + x*y - z/2", -5.25),
        ("-x^2", -4),
        ("2*x^3", 16),
        ("x^3^2", 512),
        ("x**-1", 0.5),
        ("x - y - z", 4.5),
        ("x / y / z", -4 / 3),
        ("1/2", 0.5),
        ("1e2 + .5 + 2. + 007", 109.5),
        ("cos(pi) + log(e)", 0),
        ("min(x, y, z) + max(z, y, x, 1)", -1),
        ("hypot(x, y, 6)", 7),
        ("atan2(y, x)", math.atan2(-3, 2)),
        ("−x² × π\u00a0÷ z⁻¹", -2 * math.pi),
        ("x\n\t+ y", -1),
    ],
)
def test_arithmetic_follows_the_usual_rules(text, value):
    assert Expression(text)(POINT) == pytest.approx([value], rel=1e-15)


@pytest.mark.parametrize("name", sorted(name for name in FUNCTIONS if hasattr(math, name)))
def test_functions_agree_with_the_standard_library(name):
    arguments = [1.5 if name == "acosh" else 0.3, 0.7][: FUNCTIONS[name].arity]
    text = f"{name}({', '.join('xy'[: len(arguments)])})"
    value = Expression(text)(np.array([[arguments[0], 0.7, 0]]))
    assert value == pytest.approx([getattr(math, name)(*arguments)], rel=1e-14)


def differenced(function, step=1e-4):
    """Fourth-order central differences at POINTS, with the axis last."""

    def along(shift):
        near, far = (function(POINTS + k * shift) - function(POINTS - k * shift) for k in (1, 2))
        return (8 * near - far) / (12 * step)

    return np.stack([along(shift) for shift in step * np.eye(3)], axis=-1)


def assert_derivatives_match_differences(expression):
    for exact, function in ((expression.gradient, expression), (expression.hessian, expression.gradient)):
        scale = 1 + np.abs(exact(POINTS)).max()
        np.testing.assert_allclose(exact(POINTS), differenced(function), rtol=0, atol=1e-7 * scale)


@pytest.mark.parametrize("name", sorted(FUNCTIONS))
def test_each_function_has_the_derivatives_that_differences_give(name):
    first = "1.5 + x*y/2 + z^2/4" if name in ("acosh", "arccosh") else "0.1 + x*y/2 + z^2/4"
    arguments = [first, "1 + y*z/x"][: FUNCTIONS[name].arity]
    assert_derivatives_match_differences(Expression(f"{name}({', '.join(arguments)})"))


SMOOTH_FORMS = ("({})+({})", "({})-({})", "({})*({})", "({})/(3+sin({}))", "-cos({})*atan({})^2")
SMOOTH_TEXTS = st.recursive(
    st.sampled_from(["x", "y", "z", "0", "0.5", "pi"]),
    lambda parts: st.builds(str.format, st.sampled_from(SMOOTH_FORMS), parts, parts),
    max_leaves=6,
)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(SMOOTH_TEXTS)
def test_random_formulas_have_the_derivatives_that_differences_give(text):
    assert_derivatives_match_differences(Expression(text))


@pytest.mark.parametrize("exponent", [0, 1, 2, 3, 4, 7, 16, 17])
def test_whole_powers_have_exact_derivatives_at_zero_and_below(exponent):
    x = np.array([-2.0, 0.0, 3.0])
    points, power = np.outer(x, [1, 0, 0]), np.polynomial.Polynomial.basis(exponent)
    expression = Expression(f"x**{exponent}")
    assert np.array_equal(expression(points), power(x))
    assert np.array_equal(expression.gradient(points)[:, 0], power.deriv()(x))
    assert np.array_equal(expression.hessian(points)[:, 0, 0], power.deriv(2)(x))


def test_what_is_constant_in_space_has_no_derivative_even_where_it_is_singular():
    expression = Expression("x*sqrt(t) + 0*sqrt(0) + y", variables="xyzt")
    assert np.array_equal(expression.gradient(POINT, t=0), [[0, 1, 0]])
    assert np.array_equal(expression.gradient(POINT, t=4), [[2, 1, 0]])
    assert not expression.hessian(POINT, t=0).any()


def test_the_branch_that_max_leaves_out_does_not_spoil_the_gradient():
    assert np.array_equal(Expression("max(sqrt(x), 1 + y)").gradient(np.zeros((1, 3))), [[0, 1, 0]])


@pytest.mark.parametrize("count", [0, 1, 2 * CHUNK + 1])
def test_results_have_a_row_for_each_point(count):
    points = np.arange(3 * count).reshape(count, 3)
    assert np.array_equal(Expression("3")(points), np.full(count, 3.0))
    assert np.array_equal(Expression("z/2")(points), points[:, 2] / 2)
    assert np.array_equal(Expression("x*y").gradient(points), points[:, [1, 0, 2]] * [1, 1, 0])
    assert Expression("3").hessian(points).shape == (count, 3, 3)


def test_many_points_need_little_more_memory_than_the_result():
    points, expression = np.ones((500_000, 3)), Expression("(x^2 + y^2 + z^2)^3 - sin(x*y*z)/(1 + x^2)")
    tracemalloc.start()
    result = expression.gradient(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.25 * result.nbytes


def test_a_value_that_is_not_finite_names_the_key_and_the_point():
    expression = Expression("log(y)", key="flow.stream_function")
    points = np.vstack([np.ones((CHUNK + 5, 3)), POINT])
    assert np.isnan(expression(points, check=False)[-1])
    for evaluate in (expression, expression.gradient, expression.hessian):
        with pytest.raises(InputError, match=r"^flow.stream_function .* not finite on the .*\(2, -3, 0.5\)"):
            evaluate(points)


def test_a_gradient_that_is_not_finite_is_named_as_such():
    with pytest.raises(InputError, match="^the gradient of surface.level_set"):
        Expression("sqrt(x - 2)", key="surface.level_set").gradient(POINT)


def test_expressions_survive_pickling_and_are_equal_by_text():
    copy = pickle.loads(pickle.dumps(Expression("exp(x)*t", "flow.force[0]", "xyzt")))
    assert {copy} == {Expression("exp(x)*t", variables="xt")} != {Expression("x")}
    assert copy.key == "flow.force[0]"
    assert copy(POINT, t=2) == pytest.approx([2 * math.exp(2)])


def test_letters_of_a_function_name_are_not_used_variables():
    expression = Expression("exp(y) + tan(t)", variables="xyzt")
    assert [expression.uses(name) for name in "xyzt"] == [False, True, False, True]
