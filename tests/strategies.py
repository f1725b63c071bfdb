"""Hypothesis strategies that cover each family's whole stated range, corners included."""

from hypothesis import settings
from hypothesis import strategies as st

#: For properties whose every example builds tables or runs searches.
costly = settings(max_examples=settings().max_examples // 5)


SEEDS = st.integers(0, 2**32)
# Hypothesis favours simple numbers and repeats them, so it draws one seed, and the numbers come from that.
_RANDOM = st.shared(st.randoms(use_true_random=True), key="shares")
SHARES = _RANDOM.map(lambda random: min(max(random.uniform(-0.2, 1.2), 0.0), 1.0))  # a seventh on each corner


def between(low, high):
    return SHARES.map(lambda share: (1 - share) * low + share * high)


def spread(low, high):
    return SHARES.map(lambda share: float(low ** (1 - share) * high**share))


def signed(sizes):
    return st.tuples(st.sampled_from([-1, 1]), sizes).map(lambda pair: pair[0] * pair[1])


MU = between(-20, 20)
RHO = (
    between(-0.9999, 0.9999)
    | signed(spread(1e-4, 0.1).map(lambda gap: 1 - gap))
    | st.sampled_from([-1.0, 1.0])
)
RATIO = st.tuples(SHARES, signed(spread(0.01, 1000))).map(lambda pair: pair[1] if pair[0] else 0.0)
TWO_LOGNORMALS = st.tuples(MU, MU, spread(1e-3, 10), spread(1e-3, 10), RHO)
#: loc, in units of the law's own size, and scale.
PLACEMENTS = st.tuples(st.just(0.0) | between(-10, 10), st.just(1.0) | spread(1e-20, 1e20))

SHAPES = {
    "lognormal_sum": TWO_LOGNORMALS,
    "log_lognormal_sum": TWO_LOGNORMALS,
    "normal_product": st.tuples(RATIO, RATIO, spread(1e-3, 1e3), spread(1e-3, 1e3), RHO).map(
        lambda s: (s[0] * s[2], s[1] * s[3], *s[2:])
    ),
    "genlogistic_sum": st.tuples(spread(0.05, 1000), spread(0.05, 1000), spread(0.5, 1e5)),
    "three_param_lognormal": st.tuples(spread(1e-3, 10)),
    "lognormal_mixture": st.tuples(MU, MU, spread(1e-3, 10), spread(1e-3, 10), between(0, 1)),
}

TYPICAL = {
    "lognormal_sum": (0.1, -0.2, 0.3, 0.4, -0.3),
    "log_lognormal_sum": (0.1, -0.2, 1.0, 1.5, -0.3),
    "normal_product": (1.5, 2.0, 1.0, 0.8, 0.2),
    "genlogistic_sum": (2.0, 3.0, 4.0),
    "three_param_lognormal": (0.5,),
    "lognormal_mixture": (0.1, 1.2, 0.3, 0.4, 0.6),
}
