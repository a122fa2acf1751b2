"""The errors and warnings of the library, and the phrases that their messages share."""

import difflib
import warnings
from collections.abc import Iterable


class BayesGcostError(Exception):
    """Base of every error that the library raises on purpose."""


class InputError(BayesGcostError, ValueError):
    """The data, model, regime or an option cannot be used as given."""


class FitError(BayesGcostError, RuntimeError):
    """The input was valid, but fitting or simulating it failed."""


class BayesGcostWarning(UserWarning):
    """Base of every warning that the library gives."""


class DataWarning(BayesGcostWarning):
    """Something was cut, left out or assumed on the way in or out."""


class TrustWarning(BayesGcostWarning):
    """A statistical result should not be taken at face value."""


def warn(messages: Iterable[str], category: type[BayesGcostWarning] = TrustWarning) -> None:
    """Give each message as a warning that points at the caller of the calling function."""
    for message in messages:
        warnings.warn(message, category, stacklevel=3)


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or else lists the choices."""
    choices = {str(choice).casefold(): str(choice) for choice in known}
    nearest = difflib.get_close_matches(str(name).casefold(), choices, n=1)
    if nearest:
        return f"Did you mean {choices[nearest[0]]!r}?"
    return f"Choose from: {listing(choices.values(), most=15)}."


def listing(items: Iterable[object], most: int = 6) -> str:
    """The first few items, separated by commas."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return (", ".join(words[:most]) or "(none)") + more


def counted(number: int, noun: str) -> str:
    """``1 row``, ``3,716 rows``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
