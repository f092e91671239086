"""How the time of the automatic fit grows with items, groups and rows. Warm, on one thread."""

from common import automatic_fit, describe_machine, peak_megabytes, seconds, simulated
from threadpoolctl import threadpool_limits


def show(items, factors, rows, groups=1, repeats=3):
    syntax, data = simulated(items, factors, rows, groups)
    group, fits = "group" if groups > 1 else None, []

    def work():
        fits[:] = [automatic_fit(syntax, data, group)]

    taken = seconds(work, repeats)
    print(
        f"{items} items, {factors} factors, {groups} x {rows} rows, {len(fits[0].coef)} "
        "parameters:",
        f"{taken:.3f} s, converged {fits[0].converged}, peak so far {peak_megabytes():.0f} MB",
        flush=True,
    )


if __name__ == "__main__":
    describe_machine()
    with threadpool_limits(1):
        for items in (10, 20, 40, 80):
            show(items, 5 if items > 10 else 2, 1000)
        for groups in (2, 5, 10, 20, 30):
            show(20, 4, 300, groups, repeats=1)
        for rows in (1000, 10_000, 100_000, 1_000_000):
            show(25, 5, rows)
