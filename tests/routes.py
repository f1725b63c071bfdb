"""Show which route a call takes, by counting the points that reach the kernel."""

from contextlib import contextmanager
from unittest import mock


@contextmanager
def few_kernel_points(family, most):
    """Fail if the family's kernel gets `most` points or more, as it would if the tables were not used."""
    law = family._law
    with mock.patch.object(law, "kernel", autospec=True, side_effect=law.kernel) as kernel:
        yield
    assert sum(call.args[1].size for call in kernel.call_args_list) < most
