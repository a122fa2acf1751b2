"""Regimes and conditions in words."""

import re
from collections.abc import Callable
from itertools import groupby
from typing import Any

from bayes_gcost.report.periods import Period
from bayes_gcost.spec.levels import Levels
from bayes_gcost.spec.presentation import Presentation
from bayes_gcost.spec.regimes import NATURAL, Past, Regime, Rule, Treatment
from bayes_gcost.spec.syntax import Node
from bayes_gcost.system.system import System

OPERATOR_WORDS = {
    "==": "is", "!=": "is not", "<": "is below", "<=": "is at most", ">": "is above",
    ">=": "is at least", "and": "and", "or": "or", "+": "plus", "-": "minus", "*": "times",
    "/": "divided by",
}  # fmt: skip
FUNCTION_WORDS = {
    "not": "it is not so that {}", "negative": "-{}", "cumsum": "the total of {} so far",
    "cummean": "the mean of {} so far", "random": "a chance of {} comes up",
    "where": "{1} if {0}, and otherwise {2}",
    "duration": "the number of intervals on end that {} has been unchanged",
}  # fmt: skip
CONDITION_OPS = ("==", "!=", "<", "<=", ">", ">=", "and", "or", "not", "random")


def plain_names(text: str, system: System) -> str:
    """With each column that has a label called by it."""
    words = system.spec.report
    names = sorted([*system.panel.fixed, *system.panel.varying], key=len, reverse=True)
    return re.sub(
        rf"(?<!\w)(?:{'|'.join(map(re.escape, names))})(?!\w)", lambda m: words.label(m[0]), text
    )


def arm_name(arm: str, system: System) -> str:
    """Of one of `course_table.arms`."""
    names = {
        f"{each.column} = {level}": f"{word} {each.column}"
        for each in system.treatments
        for level, word in enumerate(("without", "with"))
        if _binary(each.levels)
    }
    return plain_names(", ".join(names.get(x, x) for x in arm.split(", ")), system)


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _binary(levels: Levels | None) -> bool:
    return levels is not None and not levels.text and levels.values == (0, 1)


def in_words(regime: Regime, words: Presentation, period: Period) -> str:
    return " ".join(_rule(rule, words, period) for rule in regime.rules.values())


def _rule(rule: Rule, words: Presentation, period: Period) -> str:
    texts, pieces, start = [_step(step, rule.treatment, words) for step in rule.steps], [], 1
    for text, run in groupby(texts):
        size = len(list(run))
        when = "every interval" if size == len(texts) else period.span(start, start + size - 1)
        pieces.append(f"{text}, in {when}")
        start += size
    if len(texts) == 1 and (switch := _switch(rule.steps[0])):
        last, *steps = switch
        then, first = (_step(step, rule.treatment, words) for step in steps)
        pieces = [f"{first}, in {period.span(1, last)}", f"{then} from then on"]
    declared, text = rule.treatment.structure.declared, "; ".join(pieces)
    if declared.absorbing:
        text += ". Once started, it continues"
    for node, form in (
        (rule.treatment.structure.update, "It changes only when"),
        (rule.treatment.structure.offer, "It is offered only when"),
    ):
        text += f". {form} {_phrase(node, words)}" if node else ""
    text = re.sub(r"\b(the|every|\d+) interval(?=s?\b)", rf"\1 {period.noun}", text)
    return f"{capital(text)}."


def _switch(step: Node | Callable[[Past], Any]) -> tuple[int, Node, Node] | None:
    """Of a rule ``where(time > k, a, b)`` with constants: k, a and b."""
    if not isinstance(step, Node) or step.op != "where" or step.args[0].op != ">":
        return None
    (time, last), then, first = step.args[0].args, *step.args[1:]
    constant = time.op == "time" and {last.op, then.op, first.op} == {"number"}
    return (int(last.value), then, first) if constant and last.value >= 1 else None


def _step(step: Node | Callable[[Past], Any], treatment: Treatment, words: Presentation) -> str:
    name, levels = words.label(treatment.column), treatment.levels
    binary = _binary(levels)
    if not isinstance(step, Node):
        return f"set {name} by a Python function"
    if step.text == NATURAL:
        return f"leave {name} to usual care"
    if step.op == "number":
        level = words.label(levels.label_of(step.value)) if levels else f"{step.value:g}"
        return (
            f"{'give' if step.value else 'withhold'} {name}" if binary else f"set {name} to {level}"
        )
    if binary and step.op in CONDITION_OPS:
        condition = re.sub(
            rf"(?<!\w){re.escape(name)} (in the interval before) is ([01])(?=$| or | and |\))",
            lambda m: f"{name} was {'' if m[2] == '1' else 'not '}given {m[1]}",
            _phrase(step, words),
        )
        return f"give {name} only if {condition}"
    return f"set {name} to {_phrase(step, words)}"


def _phrase(node: Node, words: Presentation) -> str:
    nested = ("and", "or", "where", *(("+", "-") if node.op in ("*", "/", "min", "max") else ()))
    parts = [f"({_phrase(x, words)})" if x.op in nested else _phrase(x, words) for x in node.args]
    if node.op in ("fixed", "varying"):
        return "its value in usual care" if node.text == NATURAL else words.label(node.value)
    if node.op in ("lag", "past"):
        return (
            f"{parts[0]} "
            f"{'in the interval before' if node.value == 1 else f'{node.value} intervals before'}"
        )
    if node.op in ("min", "max"):
        return f"the {'least' if node.op == 'min' else 'greatest'} of {' and '.join(parts)}"
    if node.op in OPERATOR_WORDS:
        return f" {OPERATOR_WORDS[node.op]} ".join(parts)
    return (
        FUNCTION_WORDS[node.op].format(*parts)
        if node.op in FUNCTION_WORDS
        else "the interval"
        if node.op == "time"
        else node.text.strip("'")
    )
