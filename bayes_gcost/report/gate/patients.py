"""The tables that count patients: the flow, the baseline, missing values and followers."""

from collections.abc import Iterator
from itertools import combinations, pairwise

import numpy as np
import pandas as pd

from bayes_gcost.arrays import Array
from bayes_gcost.checks.course_table import arms
from bayes_gcost.checks.finding import measured
from bayes_gcost.panels.origin import LEFT_OUT
from bayes_gcost.panels.panel import Panel
from bayes_gcost.report.cells import Cell, Number, Titled
from bayes_gcost.report.gate.counts import HIDDEN, Privacy
from bayes_gcost.report.periods import Period
from bayes_gcost.report.strategies import arm_name, capital
from bayes_gcost.system.rows import drawn_rows
from bayes_gcost.system.system import System

HIDING = "Counts from 1 to {} are hidden, with others from which they could be worked out."


def privacy_of(system: System) -> Privacy:
    """With the totals that the flow and the baseline table give a reader."""
    panel, privacy = system.panel, Privacy(system.spec.report.small_cells)
    ends, hidden = np.array(list(_ends(panel).values())), hidden_ends(panel, privacy)
    sizes = [members.sum() for members in _columns(system, privacy).values()]
    shown = ends[~hidden]
    totals = [panel.subjects, *sizes, *shown, ends[hidden].sum(), *(panel.subjects - shown)]
    return Privacy(privacy.limit, tuple(map(int, totals)))


def _ends(panel: Panel) -> dict[str, int]:
    ends = {"Died": int(panel.died.sum())} if panel.death else {}
    if others := int(np.sum(panel.ended & ~panel.died)):
        ends["Left alive, by another cause"] = others
    ends["Censored before the end"] = int(panel.censored.sum())
    return ends | {"Followed to the end": panel.subjects - sum(ends.values())}


def _place_of_deaths(panel: Panel) -> int | None:
    """They are the last to be hidden for another count's sake, since the risks give them too."""
    return 0 if panel.death else None


def hidden_ends(panel: Panel, privacy: Privacy) -> Array:
    """Which ends of follow-up the flow hides. Deaths, if the model has them, come first."""
    return privacy.hidden_among(list(_ends(panel).values()), _place_of_deaths(panel))


def _exclusions(system: System, privacy: Privacy) -> list[list[Cell]]:
    """Everyone, and then those whom each step left out.

    Beside a small count the total would give it away. That of the raw files is then shown as a
    bound, which is the sum of the other counts and so tells nothing new.
    """
    panel, steps = system.panel, system.spec.attrition
    dropped = [(step, before - after) for (_, before), (step, after) in pairwise(steps)]
    dropped = [(step, number) for step, number in dropped if number]
    dropped += [(why, panel.cut[key]) for key, why in LEFT_OUT.items() if key in panel.cut]
    if not steps and not dropped:
        return []
    parts = np.array([panel.subjects, *(number for _, number in dropped)])
    total, small = privacy.count(parts.sum()), privacy.small(parts)
    if small.any():
        shown = parts[~small].sum()
        total = Number(f">{shown:,}") if steps and shown else HIDDEN
    rows: list[list[Cell]] = [["In the raw files" if steps else "In the data", total]]
    return rows + [[f"Left out: {why}", privacy.count(number)] for why, number in dropped]


def flow(system: System, privacy: Privacy, period: Period) -> Titled:
    panel, ends, rows = system.panel, _ends(system.panel), _exclusions(system, privacy)
    rows.append(["Analysed", privacy.count(panel.subjects)])
    cells = privacy.parts(list(ends.values()), _place_of_deaths(panel))
    rows += [[label, cell] for label, cell in zip(ends, cells, strict=True)]
    notes = [
        "The rows after “Analysed” say how those patients' follow-up ended. Censored patients left "
        "the data early, and count for as long as they were seen.",
        f"Follow-up lasted up to {period.lasting(panel.intervals)}.",
    ]
    if panel.cluster is not None:
        notes.append(f"There were {panel.units.count:,} clusters.")
    if privacy.on:
        notes.append(HIDING.format(privacy.limit - 1))
    return Titled("Flow", "Flow of patients", ["Step", "Patients"], rows, " ".join(notes))


def evidence(system: System, privacy: Privacy, outside: bool) -> str:
    """``outside`` says whether the answer is for another population than the cohort."""
    source = f"The evidence is the records of {privacy.count(system.panel.subjects)} patients"
    return f"{source}, applied to an outside population." if outside else f"{source}."


def unseen(system: System, imputed: bool) -> str:
    """What the analysis takes to be missing at random, or nothing. It gives no count."""
    who = {"left early": system.panel.censored.any(), "had values missing": imputed}
    if not (kinds := [kind for kind, applies in who.items() if applies]):
        return ""
    rescaled = any(declared.missing_scale for _, declared in system.spec.roles)
    return (
        f"Patients who {' or '.join(kinds)} are taken to be like others with the same records"
        f"{', apart from a stated rescaling' if rescaled else ''}."
    )


def _columns(system: System, privacy: Privacy) -> dict[str, Array]:
    """The arms by heading. A few who are in none join the smallest, or the total would tell."""
    everyone = {"Everyone": np.ones(system.panel.subjects, dtype=bool)}
    found = arms(system, max(privacy.limit, 2))
    if not found:
        return everyone
    columns = {capital(arm_name(name, system)): members for name, members in found.items()}
    if len(columns) < len(found):  # labels made two headings alike
        columns = found
    rest = ~np.any(list(columns.values()), axis=0)
    if privacy.small(rest.sum()):
        smallest = min(columns, key=lambda name: columns[name].sum())
        joined = columns.pop(smallest) | rest
        if joined.sum() < 2 * privacy.limit - 1:  # then its size would bound the few
            return everyone
        columns[f"{smallest}, and a few others"] = joined
    return columns


def baseline(system: System, privacy: Privacy) -> tuple[Titled, set[str]]:
    """By first treatment. Also the columns of which it hides something."""
    panel, words, groups = system.panel, system.spec.report, _columns(system, privacy)
    sizes = [privacy.count(members.sum()) for members in groups.values()]
    rows: list[list[Cell]] = [["Patients", *sizes, ""]]
    first = {name: panel.varying[name][0] for name in system.spec.columns("confounder")}
    concealed = set()
    covariates = {k: x for k, x in panel.fixed.items() if k not in system.spec.site_columns}
    for name, values in (covariates | first).items():
        label = words.label(system.spec.at_visit.get(name, name))
        if name in system.spec.at_visit:
            label += " at the baseline visit"
        for ending, cells in _characteristic(name, values, list(groups.values()), panel, privacy):
            rows.append([label + ending, *cells])
            if any(cell is HIDDEN for cell in cells):
                concealed.add(name)
    headings = ["Characteristic", *groups]
    notes = ["It describes the patients at the start, before any adjustment."]
    if len(groups) > 1:
        headings.append("Standardised difference")
        notes.append(
            "The standardised difference is the largest gap between two groups, in standard "
            "deviations. Above 0.1 the groups differ, which the analysis has to adjust for."
        )
    else:
        rows = [row[:-1] for row in rows]
    if panel.weight is not None:
        notes.append("Means and percentages are weighted.")
    if panel.incomplete:
        notes.append("Missing values are filled in as in one completed copy.")
    title = "Patients at baseline, by first treatment"
    return Titled("Baseline", title, headings, rows, " ".join(notes)), concealed


def _characteristic(
    name: str, values: Array, groups: list[Array], panel: Panel, privacy: Privacy
) -> Iterator[tuple[str, list[Number]]]:
    """Its rows: how the label ends, a cell for each group, and the standardised difference."""
    known, levels, weight = ~np.isnan(values), panel.levels.get(name), panel.units.weight
    few_unknown = [privacy.small(int(np.sum(members & ~known))) for members in groups]
    if levels is None and not np.isin(values[known], (0, 1)).all():
        moments = [_moments(values, weight, members) for members in groups]
        hidden = [privacy.reveals(values[members]) for members in groups]
        cells = [
            HIDDEN if hide else Number(f"{measured(mean, sd)} ({measured(sd, sd)})")
            for (mean, sd), hide in zip(moments, hidden, strict=True)
        ]
        yield ", mean (SD)", [*cells, HIDDEN if any(hidden) else _difference(moments)]
        return
    if levels is None:
        kinds = {": no": values == 0, "": values == 1}
    else:
        kinds = {f": {levels.label_of(x)}": values == x for x in levels.values}
        if rare := [ending for ending, has in kinds.items() if privacy.small(has.sum())]:
            kinds[": rare levels"] = np.any([kinds.pop(ending) for ending in rare], axis=0)
    counts = [
        [HIDDEN] * len(kinds)
        if unknown
        else privacy.parts([np.sum(members & has) for has in kinds.values()])
        for members, unknown in zip(groups, few_unknown, strict=True)
    ]
    for place, (ending, has) in enumerate(kinds.items()):
        if levels is None and place == 0:  # a flag has a row for 1 alone
            continue
        moments = [_moments(np.where(known, has, np.nan), weight, members) for members in groups]
        own = [row[place] for row in counts]
        cells = [
            count if count.value is None else Number(f"{count} ({share:.0%})")
            for count, (share, _) in zip(own, moments, strict=True)
        ]
        hide = any(count.value is None for count in own)
        yield ending, [*cells, HIDDEN if hide else _difference(moments)]


def _moments(values: Array, weight: Array, members: Array) -> tuple[float, float]:
    known = members & ~np.isnan(values)
    if not known.any():
        return np.nan, np.nan
    mean = np.average(values[known], weights=weight[known])
    variance = np.average((values[known] - mean) ** 2, weights=weight[known])
    return float(mean), float(np.sqrt(variance * known.sum() / max(known.sum() - 1, 1)))


def _difference(moments: list[tuple[float, float]]) -> Number:
    pairs = combinations(moments, 2)
    largest = max(
        (abs(a - b) / (np.hypot(s, t) / 2**0.5 or np.inf) for (a, s), (b, t) in pairs),
        default=np.nan,
    )
    return Number.written(largest, ".2f")


def missing(shares: pd.DataFrame, system: System, privacy: Privacy, period: Period) -> Titled:
    panel, shares = system.panel, shares.loc[:, shares.max() > 0]
    rows: list[list[Cell]] = []
    for interval, row in shares.dropna(how="all").iterrows():
        cells: list[Cell] = []
        for name, share in row.items():
            size = panel.subjects
            if interval != "baseline" and name in panel.varying:
                due = drawn_rows(panel, system.variable(name), interval == 1)
                size = int(due[interval - 1].sum())
            cells.append(privacy.share(share, size))
        rows.append([str(interval), *cells])
    headings = [period.heading, *map(system.spec.report.label, shares)]
    note = (
        "Each cell is the share of the values that were due and not recorded. The larger it is, "
        "the more the answer rests on how they were filled in."
    )
    return Titled("Missing", "Share of values that were missing and imputed", headings, rows, note)


def followers(
    table: pd.DataFrame, system: System, privacy: Privacy, concealed: bool, period: Period
) -> Titled:
    """``concealed`` says whether the baseline table hides something."""
    rows: list[list[Cell]] = [
        [
            system.spec.report.label(regime),
            str(interval),
            *(privacy.rounded(row[key]) for key in ("observed", "following", "unlikely")),
            *_chances(row, privacy, concealed),
        ]
        for (regime, interval), row in table.iterrows()
    ]
    headings = ["Strategy", period.heading, "Still observed", "Following it", "Very unlikely to"]
    headings += ["Chance, 5th percentile", "Chance, median"]
    note = (
        "“Following it” counts those whose treatment has agreed with the strategy so far. The "
        "chance is that of getting its treatment in usual care, and “Very unlikely to” counts "
        "those for whom it is near 0. Where few follow or many are unlikely to, the answer rests "
        "more on the model than on the data."
    )
    if privacy.on:
        note += " Counts are approximate, so that their differences give no small count."
    return Titled("Followers", "Patients who followed each strategy", headings, rows, note, 2)


def _chances(row: pd.Series, privacy: Privacy, concealed: bool) -> list[Number]:
    """The median is close to the share who go on following. Where many patients have the same
    chance, it is the share in a cell of their covariates."""
    low, median = row["p_05"], row["p_median"]
    if not privacy.on or np.isnan(median):
        return [Number.written(low, ".2f"), Number.written(median, ".2f")]
    quantiles = row[["p_min", "p_05", "p_median", "p_95"]].to_numpy(float)
    tied = np.isclose(np.diff(quantiles), 0, atol=1e-9).any()
    middle = privacy.share(median, row["eligible"])
    if concealed:  # the few who are hidden there may be the lowest twentieth
        return [HIDDEN, HIDDEN if tied else middle]
    if tied or middle.value is None:
        return [privacy.share(low, row["eligible"]), middle]
    return [Number.written(low, ".0%"), middle]
