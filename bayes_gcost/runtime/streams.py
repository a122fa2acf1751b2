"""Random streams that depend on the seed and on the piece of work, never on who does it."""

from enum import IntEnum

import numpy as np

from bayes_gcost.limits import check_whole


class Stream(IntEnum):
    """What random numbers are for. The values fix the numbers of saved fits: only add to them."""

    SUBJECTS = 1
    SAMPLER = 2
    CONTROL_VARIATE = 3
    PILOT = 4
    PATHS = 5
    CHECKS = 6
    STUDY = 7
    GRADIENT = 8
    REWEIGHTING = 9
    COST_TO_GO = 10
    CORRECTION = 11
    IMPUTATION = 12
    POOLING = 13
    TAILS = 14
    COHORT = 15
    SENSITIVITY = 16
    GROUPS = 17
    FOLDS = 18
    INFORMATION = 19


def generator(seed: int, stream: Stream, *piece: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, *piece)))


def settle_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one that can be reported."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    check_whole("seed", seed, 0)
    return int(seed)
