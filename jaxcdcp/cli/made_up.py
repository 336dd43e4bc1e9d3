"""`jaxcdcp example --events`: a table in a vendor's style, from formulas and no real model."""

_EVENTS = 200


def made_up_events() -> str:
    """About two events a year, with mean losses from $1m to $800m, as CSV."""
    lines = ["EVENTID,RATE,PERSPVALUE,STDDEVI,STDDEVC,EXPVALUE"]
    for i in range(_EVENTS):
        # The fractions of multiples of irrational numbers scatter evenly, and need no seed.
        size, often, spread, reach = ((i + 1) * root**0.5 % 1 for root in (2, 3, 5, 7))
        mean = 1e6 * 800**size
        rate = 0.06 * (0.5 + often) * (mean / 1e6) ** -0.9
        # With a deviation below the mean, and an exposure above twice it, the beta exists.
        deviation = mean * (0.35 + 0.55 * spread) * (1 - size / 2)
        amounts = (mean, 0.4 * deviation, 0.6 * deviation, mean * (4 + 16 * reach) * (1 - size / 3))
        lines.append(
            ",".join([str(1001 + i), f"{rate:.6f}", *(f"{round(x, -3):.0f}" for x in amounts)])
        )
    return "\n".join(lines) + "\n"
