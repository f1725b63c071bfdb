"""These routines run inside a user's call, where NumPy's warnings are off."""

import numpy as np
import pytest


@pytest.fixture(autouse=True)
def as_in_a_call():
    with np.errstate(all="ignore"):
        yield
