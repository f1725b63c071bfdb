"""Time, memory, and Markdown tables."""

import time
import tracemalloc


def seconds(call, budget=0.4, most=60):
    """Return the least wall time of ``call(k)``. Each repeat has its own k, so that no cache can serve it."""
    times = []
    while len(times) < most and (len(times) < 2 or sum(times) < budget) and sum(times) < 3:
        start = time.perf_counter()
        call(len(times) + 1)
        times.append(time.perf_counter() - start)
    return min(times)


def peak_bytes(call):
    """Return the peak of what Python and NumPy allocate; a peer's own C++ allocations do not show."""
    tracemalloc.start()
    try:
        call(0.5)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def duration(time_taken):
    unit, name = next(
        (unit, name) for unit, name in ((1, "s"), (1e-3, "ms"), (1e-6, "us"), (0, "")) if time_taken >= unit
    )
    return f"{time_taken / unit:.3g} {name}" if unit else f"{time_taken * 1e9:.3g} ns"


def figure(ratio):
    return f"{float(f'{ratio:.2g}'):g}"


def print_table(title, header, rows):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
