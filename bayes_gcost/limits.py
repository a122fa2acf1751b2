"""Sizes past which work is refused before memory is allocated for it."""

from dataclasses import dataclass
from numbers import Integral

from bayes_gcost.errors import InputError


@dataclass(frozen=True)
class Limit:
    """The most that is accepted of something, and what to do when there is more."""

    what: str
    most: int
    cure: str

    def check(self, size: float, where: str = "") -> None:
        if size > self.most:
            raise InputError(
                f"Too many {self.what}{where}: {size:,.0f}, and the limit is {self.most:,}. "
                f"{self.cure}"
            )

    def check_option(self, name: str, value: object, least: int = 1) -> None:
        """Check a count that the user asked for."""
        check_whole(name, value, least)
        self.check(int(value))  # type: ignore[call-overload]


def check_whole(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_level(value: object, name: str = "level") -> None:
    if not isinstance(value, float) or not 0 < value < 1:
        raise InputError(f"{name} must lie between 0 and 1, as 0.95 does, not {value!r}.")


ROWS = Limit("rows", 50_000_000, "Take a random sample of subjects, or use wider intervals.")
FILE_BYTES = Limit("bytes of text", 4 * 2**30, "Save the file as Parquet, or with fewer columns.")
INTERVALS = Limit(
    "intervals", 1_000, "Use wider intervals, and check that the time column counts intervals."
)
CELLS = Limit(
    "subjects × intervals", 100_000_000, "Use wider or fewer intervals, or a sample of subjects."
)
FORMULA_LENGTH = Limit("characters in a formula", 5_000, "Work out long terms as data columns.")
NESTING = Limit("levels of nesting", 40, "Work out long terms as data columns.")
TERMS = Limit("terms in a formula", 250, "Write fewer interactions.")
LEVELS = Limit("levels", 200, "Is it an id? Group rare levels, or leave the column out.")
COLUMNS = Limit("design columns", 500, "Group rare levels, or write fewer interactions.")
DESIGN = Limit("rows × design columns", 1_000_000_000, "Use fewer terms, or a sample of subjects.")
DRAWS = Limit("draws or replicates", 100_000, "A few thousand are enough for a 95% interval.")
PATHS = Limit("paths per draw", 1_000_000, "Leave `paths` unset, and enough are chosen for you.")
PATH_STEPS = Limit(
    "paths × intervals × variables", 2**25, "Leave `paths` unset, or use wider intervals."
)
RESULTS = Limit(
    "simulated values to keep", 400_000_000, "Ask for fewer regimes at a time, or fewer draws."
)
POINTWISE = Limit("draws × rows of log-likelihood", 250_000_000, "Use fewer draws or subjects.")


COPIES = Limit("completed copies", 1_000, "Name the column that numbers the copies.")
