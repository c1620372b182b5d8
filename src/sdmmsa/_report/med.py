"""What the reports of an analysis say: of one result, of several procedures, of many endpoints."""

import math
from collections.abc import Sequence

import numpy as np

from sdmmsa._inference.findings import Findings
from sdmmsa._procedures import PROCEDURES
from sdmmsa._report.words import counted, effect_phrase, med_text, ordinal
from sdmmsa._study.study import Study
from sdmmsa._study.words import dose_text
from sdmmsa._text.layout import Block, TextTable, short_labels
from sdmmsa._text.rounding import apart, beside, exact, pvalue_text, rounding_for

CHOOSE_BEFOREHAND = (
    "Choose one procedure before seeing the data. Picking the most favourable one afterwards "
    "raises the error rate above alpha."
)
NO_CORRECTION = (
    "Each endpoint and subgroup is tested at level alpha by itself: no correction across "
    "endpoints is made."
)


def report(result: Findings) -> list[Block]:
    """The conclusion in words, a table of the doses, how it was reached, and the warnings."""
    facts = [
        *_how_to_read(result),
        _spread(result.study),
        f"Critical values: {_method(result)}.",
        *result.study.notes,
    ]
    return [*_conclusion(result), _dose_table(result), facts, _as_warnings(warnings_of([result]))]


def comparison(results: Sequence[Findings]) -> list[Block]:
    """One study under several procedures, side by side."""
    first, study = results[0], results[0].study
    question = (
        f"{_prefix(study)}Minimum effective dose by each procedure, at familywise level "
        f"{exact(first.alpha)}: the lowest dose with a mean {effect_phrase(first)}."
    )
    names = [result.procedure for result in results]
    meds = [(r.procedure, _med_cell(r), r.method, r.device) for r in results]
    pvalues = [
        [text + ("*" if yes else " ") for text, yes in zip(_pvalues(r), r.rejected, strict=True)]
        for r in results
    ]
    header = [_dose_header(study), *(f"{name} " for name in names)]
    bounds = zip(study.labels[1:], *map(_bounds, results), strict=True)
    return [
        question,
        TextTable(("procedure", "MED", "critical values", "device"), meds),
        "Adjusted p-values (* effective):",
        TextTable(header, list(zip(study.labels[1:], *pvalues, strict=True))),
        f"{_bounds_meaning(first)}:",
        TextTable([header[0], *names], list(bounds)),
        [_spread(study), *study.notes],
        _as_warnings(warnings_of(results)),
    ]


def overview(endpoints: Sequence[Sequence[Findings]]) -> list[Block]:
    """One row for each endpoint, with its MED under each procedure."""
    names = list(dict.fromkeys(result.procedure for results in endpoints for result in results))
    rows = []
    for results in endpoints:
        meds = {result.procedure: _med_cell(result) for result in results}
        cells = (meds.get(name, "-") for name in names)
        rows.append([results[0].study.name or "-", *cells, str(len(warnings_of(results)))])
    return ["Minimum effective doses:", TextTable(["endpoint", *names, "warnings"], rows)]


def warnings_of(results: Sequence[Findings]) -> list[str]:
    """Everything that casts doubt on the results of one study."""
    borderline = [_borderline(result) for result in results if result.borderline.any()]
    return [*borderline, *results[0].diagnostics.warnings]


def _as_warnings(sentences: list[str]) -> list[str]:
    return [f"Warning: {sentence}" for sentence in sentences]


def _prefix(study: Study) -> str:
    return "" if study.name in (None, "", "response") else f"[{study.name}] "


def _conclusion(result: Findings) -> list[str]:
    study, count = result.study, len(result.doses)
    test = (
        f"at familywise level {exact(result.alpha)} (one-sided; "
        f"{PROCEDURES[result.procedure].title})"
    )
    if result.med_index is None:
        headline = "No effective dose was found"
        meaning = (
            f"No dose is shown to have a mean {effect_phrase(result)}, {test}. "
            "That is not evidence that the doses have no effect."
        )
    else:
        position = (
            f"the {ordinal(result.med_index)} of {count} doses" if count > 1 else "the only dose"
        )
        headline = f"The minimum effective dose is {med_text(result)} ({position})"
        subject = "This dose has" if result.med_index == count else "This and all higher doses have"
        meaning = f"{subject} a mean {effect_phrase(result)}, {test}."
    if result.borderline.any():
        headline += "; the decision is borderline"
    return [f"{_prefix(study)}{headline}.", meaning]


def _dose_table(result: Findings) -> TextTable:
    study = result.study
    rounding = rounding_for(study.means, _typical_error(study))
    statistics, constants = _statistics_and_constants(result)
    verdicts = [
        ("yes" if rejected else "no") + ("?" if borderline else "")
        for rejected, borderline in zip(result.rejected, result.borderline, strict=True)
    ]
    columns = {
        "n": [str(size) for size in study.sizes],
        "mean": [rounding(mean, 0) for mean in study.means],
        "fit": ["", *(rounding(mean, 0) for mean in result.isotonic_means)],
        "statistic": ["", *statistics],
        "critical": ["", *constants],
        "p-value": ["", *_pvalues(result)],
        "bound": ["", *_bounds(result)],
        "effective": ["control", *verdicts],
    }
    if PROCEDURES[result.procedure].crossed:  # Constant m belongs to m doses, not to dose m.
        del columns["critical"]
    rows = list(zip(study.labels, *columns.values(), strict=True))
    return TextTable([_dose_header(study), *columns], rows)


def _dose_header(study: Study) -> str:
    unsaid = study.unit and study.unit not in study.labels[-1]
    return short_labels([f"dose ({study.unit})"])[0] if unsaid else "dose"


def _med_cell(result: Findings) -> str:
    return short_labels([med_text(result)])[0] + ("?" if result.borderline.any() else "")


def _typical_error(study: Study) -> float:
    return study.pooled_sd / math.sqrt(study.sizes.mean())


def _statistics_and_constants(result: Findings) -> tuple[Sequence[str], Sequence[str]]:
    def rounding(value: float, extra: int) -> str:
        return f"{value:z.{3 + extra}{'f' if abs(value) < 1e6 else 'e'}}"

    pairs = zip(result.statistic, result.critical_values, strict=True)
    statistics, constants = zip(*(apart(*pair, rounding) for pair in pairs), strict=True)
    return statistics, constants


def _pvalues(result: Findings) -> list[str]:
    return [pvalue_text(p, result.alpha, result.pvalue_floor) for p in result.pvalue]


def _bounds(result: Findings) -> list[str]:
    margin = result.delta if result.alternative == "greater" else -result.delta
    rounding = rounding_for(result.confidence_bound, _typical_error(result.study))
    return [beside(bound, margin, rounding) for bound in result.confidence_bound]


def _bounds_meaning(result: Findings) -> str:
    side = "Lower" if result.alternative == "greater" else "Upper"
    confidence = f"{100 * (1 - result.alpha):.10g}%"
    return f"{side} {confidence} bounds on each dose's mean minus the control's, pointwise"


def _how_to_read(result: Findings) -> list[str]:
    lines = [f"{_bounds_meaning(result)}."]
    if PROCEDURES[result.procedure].crossed:
        constants = ", ".join(_statistics_and_constants(result)[1])
        lines.append(f"Constants by the number of doses compared, from 1 up: {constants}.")
    elif np.any((result.statistic > result.critical_values) != result.rejected):
        lines.append("Doses are tested in sequence, so a decision also rests on the other rows.")
    return lines


def _spread(study: Study) -> str:
    df = "infinite" if math.isinf(study.df) else f"{study.df:.10g}"
    degrees = "degree" if study.df == 1 else "degrees"
    return f"Pooled SD {study.pooled_sd:.4g} on {df} {degrees} of freedom."


def _method(result: Findings) -> str:
    if result.method == "exact":
        return f"exact, computed on {result.device}"
    return (
        f"simulation of {counted(result.draws, 'draw')} with seed {result.seed} on "
        f"{result.device}, standard error at most {result.standard_error.max():.1e}"
    )


def _borderline(result: Findings) -> str:
    groups = (np.flatnonzero(result.borderline) + 1).tolist()
    doses = ", ".join(dose_text(result.study, group) for group in groups)
    error, remedy = "numerical error", "Report it as a tie."
    if result.method != "exact":
        error, remedy = "simulation error", "The exact method, or more draws, would settle it."
    return (
        f"The {result.procedure} decision on dose{'s' * (len(groups) > 1)} {doses} is borderline "
        f"(marked ?): a statistic lies within {error} of its critical value. {remedy}"
    )
