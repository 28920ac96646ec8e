"""Slow, plain computations that share no code with the library."""

from itertools import pairwise, product

import numpy as np


def single_score_demand(gamma, cutoffs, outside=0.0):
    """Add up the score bands one by one."""
    gamma, cutoffs = np.asarray(gamma, float), np.asarray(cutoffs, float)
    edges = np.unique([*cutoffs, 1.0])
    demand = np.zeros(len(gamma))
    for low, high in pairwise(edges):
        offered = gamma * (cutoffs <= low)
        demand += (high - low) * offered / (offered.sum() + outside)
    return demand


def independent_demand(gamma, cutoffs, outside=0.0):
    """Enumerate the sets of schools that admit a student."""
    gamma, cutoffs = np.asarray(gamma, float), np.asarray(cutoffs, float)
    demand = np.zeros(len(gamma))
    for admitted in product([0, 1], repeat=len(gamma)):
        if any(admitted):
            offered = gamma * admitted
            demand += np.where(admitted, 1 - cutoffs, cutoffs).prod() * offered / (offered.sum() + outside)
    return demand


def choose_in_score_order(gamma, capacity, quotas=()):
    """Pour students in from the top, closing schools as they or their quotas fill. Everything is in shares."""
    gamma, size = np.asarray(gamma, float), len(gamma)
    members = np.vstack([np.eye(size), *[np.isin(np.arange(size), list(schools)) for schools, _ in quotas]])
    room = np.array([*capacity, *[seats for _, seats in quotas]], float)
    score, cutoffs, is_open = 1.0, np.zeros(size), np.ones(size, bool)
    while is_open.any():
        rates = members @ (gamma * is_open) / gamma[is_open].sum()
        until_full = np.where(rates > 0, room / np.maximum(rates, 1e-300), np.inf)
        first = until_full.argmin()
        if until_full[first] >= score:
            break
        score, room = score - until_full[first], room - rates * until_full[first]
        closing = is_open & (members[first] > 0)
        cutoffs[closing], is_open = score, is_open & ~closing
    return cutoffs
