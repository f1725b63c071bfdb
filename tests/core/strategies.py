"""Hypothesis strategies that cover each family's whole stated range, corners included."""

import numpy as np
from hypothesis import strategies as st


def spread(low, high):
    return st.floats(np.log(low), np.log(high)).map(lambda log: float(np.exp(log)))


def signed(sizes):
    return st.tuples(st.sampled_from([-1, 1]), sizes).map(lambda pair: pair[0] * pair[1])


MU = st.floats(-20, 20).map(lambda mu: round(mu, 3))
RHO = st.floats(-0.9999, 0.9999).map(lambda rho: round(rho, 4)) | signed(
    spread(1e-4, 0.1).map(lambda gap: 1 - gap)
)
RATIO = st.just(0.0) | signed(spread(0.01, 1000))
TWO_LOGNORMALS = st.tuples(MU, MU, spread(1e-3, 10), spread(1e-3, 10), RHO)

SHAPES = {
    "lognormal_sum": TWO_LOGNORMALS,
    "log_lognormal_sum": TWO_LOGNORMALS,
    "normal_product": st.tuples(RATIO, RATIO, spread(1e-3, 1e3), spread(1e-3, 1e3), RHO).map(
        lambda s: (s[0] * s[2], s[1] * s[3], *s[2:])
    ),
    "genlogistic_sum": st.tuples(spread(0.05, 1000), spread(0.05, 1000), spread(0.5, 1e5)),
    "three_param_lognormal": st.tuples(spread(1e-3, 10)),
}

TYPICAL = {
    "lognormal_sum": (0.1, -0.2, 0.3, 0.4, -0.3),
    "log_lognormal_sum": (0.1, -0.2, 1.0, 1.5, -0.3),
    "normal_product": (1.5, 2.0, 1.0, 0.8, 0.2),
    "genlogistic_sum": (2.0, 3.0, 4.0),
    "three_param_lognormal": (0.5,),
}
