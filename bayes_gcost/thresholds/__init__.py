"""The numbers that decide what a user is told: when to warn, what to recommend, which default.

Each stands here once, with its reason, and docs/reference/thresholds.md is made from them.
Numbers that only decide how work is done stand beside the code that uses them.
"""

from bayes_gcost.thresholds.answer import *  # noqa: F403
from bayes_gcost.thresholds.claims import *  # noqa: F403
from bayes_gcost.thresholds.convergence import *  # noqa: F403
from bayes_gcost.thresholds.data import *  # noqa: F403
from bayes_gcost.thresholds.decisions import *  # noqa: F403
from bayes_gcost.thresholds.defaults import *  # noqa: F403
from bayes_gcost.thresholds.misfit import *  # noqa: F403
