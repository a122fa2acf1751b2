"""Write docs/reference/thresholds.md from the table in bayes_gcost/thresholds."""

from bayes_gcost.thresholds.table import TABLE
from tests.cohorts import ROOT

PATH = ROOT / "docs" / "reference" / "thresholds.md"
INTRODUCTION = """\
# Thresholds

These numbers decide when you are warned, which answer is recommended, and which defaults the data
choose. Most are conventions or judgements, so a result just inside one deserves as much thought as
one just outside. [Warnings](../warnings.md) says what each check means, and what to do when it
fails.

<!-- Generated from bayes_gcost/thresholds by `python -m tests.thresholds_page`. -->
"""


def page():
    rows = {}
    for each in TABLE:
        row = f"| {each.rule.format(each.value)} | {each.reason} |\n"
        rows.setdefault(each.topic, []).append(row)
    sections = [
        f"## {topic}\n\n| Rule | Reason |\n| --- | --- |\n{''.join(lines)}"
        for topic, lines in rows.items()
    ]
    return "\n".join([INTRODUCTION, *sections])


if __name__ == "__main__":
    PATH.write_text(page(), encoding="utf-8")
