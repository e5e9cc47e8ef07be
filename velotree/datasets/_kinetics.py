"""Transcription, splicing and decay along a known tree, for the simulator."""

from dataclasses import dataclass

import numpy as np

from .._core.vectors import Array

STEPS = 200  # grid points along each edge
SWITCHED = 0.2  # share of the genes that an edge of length 1 switches
FOLD = (1.5, 3.0)  # range of a switch, as a natural log of the transcription rate


@dataclass(frozen=True)
class Kinetics:
    """Expected molecules and their rate of change, each as edges x STEPS x genes."""

    unspliced: Array
    spliced: Array
    velocity: Array


def solve(
    before: Array, origin: Array, length: Array, dynamic: Array, rng: np.random.Generator
) -> Kinetics:
    """Solve u' = alpha - beta u, s' = beta u - gamma s on edges listed parents first.

    `before` is the edge that precedes each edge, or -1; first edges with the same `origin` start
    from the same state. Each edge turns some of the
    `dynamic` genes up or down, at evenly spread moments; the other genes stay level.
    """
    n_genes = len(dynamic)
    beta, gamma = rng.uniform(25, 50, n_genes), rng.uniform(10, 20, n_genes)
    low, fold = rng.normal(0, 0.4, n_genes), rng.uniform(*FOLD, n_genes)
    u, s = np.empty((2, len(before), STEPS, n_genes))
    on = np.empty((len(before), n_genes))
    silent, seed = rng.random(n_genes), rng.integers(2**32)
    for edge, previous in enumerate(before):
        if previous < 0:
            draw = np.where(
                dynamic, np.random.default_rng([seed, origin[edge]]).random(n_genes), silent
            )
            start = (draw < 0.35).astype(float)
            s[edge, 0] = np.exp(low + fold * start)
            u[edge, 0] = s[edge, 0] * gamma / beta
        else:
            start, u[edge, 0], s[edge, 0] = on[previous], u[previous, -1], s[previous, -1]
        state = _switch(start, dynamic, length[edge], rng)
        alpha = gamma * np.exp(low + fold * state)
        dt = length[edge] / (STEPS - 1)
        for t in range(1, STEPS):
            u[edge, t] = _relax(u[edge, t - 1], alpha[t] / beta, beta * dt)
            s[edge, t] = _relax(s[edge, t - 1], u[edge, t] * beta / gamma, gamma * dt)
        on[edge] = state[-1]
    # The slope of the solution itself: beta u - gamma s would carry the error of the time steps.
    return Kinetics(u, s, np.gradient(s, axis=1) * ((STEPS - 1) / length)[:, None, None])


def gradients(dynamic: Array, rng: np.random.Generator) -> Array:
    """Two rows of log fold changes, each of as many genes as an edge of length 1 switches."""
    shape = 2, len(dynamic)
    switched = rng.random(shape) < SWITCHED * dynamic.mean()
    return switched * rng.choice([-1, 1], shape) * rng.uniform(*FOLD, shape)


def _relax(value: Array, steady: Array, rate: Array) -> Array:
    return steady + (value - steady) * np.exp(-rate)


def _switch(start: Array, dynamic: Array, length: float, rng: np.random.Generator) -> Array:
    """How far each gene is switched on, from 0 to 1, at each step of one edge."""
    pool = np.flatnonzero(dynamic)
    count = min(len(pool), max(2, round(SWITCHED * length * len(pool))))
    genes = rng.choice(pool, count, replace=False)
    ramp = min(0.5, 0.2 / length)
    begin = np.linspace(0, 1 - ramp, count)
    progress = np.clip((np.linspace(0, 1, STEPS)[:, None] - begin) / ramp, 0, 1)
    state = np.tile(start, (STEPS, 1))
    state[:, genes] += (1 - 2 * start[genes]) * progress
    return state
