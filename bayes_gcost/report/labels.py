"""Plain labels for a reader who has never seen the data's column names."""

import re

from bayes_gcost.report.strategies import OPERATOR_WORDS, plain_names
from bayes_gcost.spec.presentation import Presentation
from bayes_gcost.system.system import System

COMPARISON = r"\s*(==|!=|<=|>=|<|>)\s*"
# What a warning tells the analyst to type: anything in straight quotes, or a function's call.
CODE = r'"[^"]*"|`[^`]*`|\w+\([^()]*\)'
NO_WORD = r"_|^[^\W\d]+\d"  # as in heart_failure or eq5d


class PlainLabels(Presentation):
    """A name without a label of its own is shown with spaces for its underscores."""

    @classmethod
    def of(cls, words: Presentation) -> "PlainLabels":
        return cls.model_construct(**dict(words))

    def label(self, name: str) -> str:
        given = super().label(name)
        return given if given != name else name.replace("_", " ").strip() or name


def labelled_sentence(text: str, system: System, regimes: list[str]) -> str:
    """With labels for the names that have an underscore or a digit. Others may be plain words."""
    known = [*system.panel.fixed, *system.panel.varying, *system.spec.subgroups, *regimes]
    names = sorted((name for name in known if re.search(NO_WORD, name)), key=len, reverse=True)
    if not names:
        return text
    pattern = rf"{CODE}|(?<!\w)(?P<name>{'|'.join(map(re.escape, names))})(?!\w)"
    label = system.spec.report.label
    return re.sub(pattern, lambda found: label(found[0]) if found["name"] else found[0], text)


def plain_condition(condition: str, system: System) -> str:
    """Such as "age is at least 65" for ``age >= 65``."""
    worded = re.sub(COMPARISON, lambda found: f" {OPERATOR_WORDS[found[1]]} ", condition)
    return plain_names(worded, system)


def plain_term(term: str, system: System) -> str:
    """Such as "previous heart failure × age" for ``lag(heart_failure):age``."""
    term = re.sub(r"\blag\((\w+)\)", r"previous \1", term)
    term = re.sub(r"\bduration\((\w+)\)", r"time since \1 changed", term)
    named = plain_names(re.sub(r"(?<=\S):(?=\S)", " × ", term), system)
    return named.replace("previous the ", "previous ")


def sentence_case(label: str) -> str:
    """With a capital, unless its first word has one already, as "eGFR" does."""
    return label[:1].upper() + label[1:] if label.split(" ")[0].islower() else label
