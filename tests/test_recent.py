import weakref

import numpy as np
import pytest

from psurfns.support.recent import Recent


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_value_is_made_only_if_it_is_not_among_the_latest(count):
    recent, asked, made = Recent(count), [], []
    for key in np.random.default_rng(count).integers(0, 7, 200).tolist():
        latest, before = list(dict.fromkeys(reversed(asked)))[:count], len(made)
        assert recent.get(key, lambda key=key: made.append(key) or key**2) == key**2
        assert len(made) - before == (key not in latest)
        asked.append(key)


def test_the_oldest_value_is_freed_before_another_is_made():
    recent = Recent(1)
    old = weakref.ref(recent.get("old", lambda: np.zeros(3)))
    assert old() is not None
    assert recent.get("new", lambda: old() is None)
