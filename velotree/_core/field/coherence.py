"""Whether velocity is more than noise."""

from ..vectors import SAMPLE, Array, dot, nearest, spaced, unit
from .neighbourhood import size


def coherence(x: Array, v: Array) -> tuple[float, float]:
    """The mean cosine between a cell's velocity and its neighbours', and that with any cells'.

    Both are 0 for random velocity. They are equal for velocity that was dealt to the wrong cells.
    """
    k, moving = size(len(x)), v.any(axis=1)
    x, direction = x[moving], unit(v[moving])
    if len(x) <= k:
        return 0.0, 0.0
    probes = spaced(len(x), SAMPLE)
    near = nearest(x[probes], x, k + 1)[:, 1:]
    anywhere = (probes[:, None] + spaced(len(x), k + 2)[1:-1]) % len(x)
    local, overall = (
        dot(direction[probes], unit(direction[i].mean(axis=1))) for i in (near, anywhere)
    )
    return float(local.mean()), float(overall.mean())
