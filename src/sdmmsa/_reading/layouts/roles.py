"""Decide the form of a table, and what each of its columns is for."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sdmmsa._errors import InputError
from sdmmsa._reading import names as _names
from sdmmsa._reading.formats.table import Table
from sdmmsa._reading.layouts.wide import dose_columns, looks_wide, refuse_more_headers
from sdmmsa._study.cells import factorize, folded, is_missing, label_of, option, quote
from sdmmsa._study.labels import is_zero_dose

LAYOUTS = ("long", "summary", "wide")
_NO_MEANS = ("ci", "median", "min", "max")


class Request(NamedTuple):
    """What the user said about the table."""

    layout: str | None
    dose: Any
    responses: list[Any]
    by: list[Any]
    statistics: dict[str, Any]  # the columns named for n, mean, sd and se
    header_is_given: bool


class Endpoint(NamedTuple):
    name: str | None
    columns: dict[str, int]  # by role: response; or n, mean, and sd or se


class Roles(NamedTuple):
    """The positions of the columns to read."""

    layout: str
    by: list[int]
    dose: list[int]  # one column; in wide form, one for each dose
    endpoints: list[Endpoint]

    @property
    def figures(self) -> list[int]:
        """The columns that hold doses or numbers."""
        return [*self.dose, *(p for endpoint in self.endpoints for p in endpoint.columns.values())]


def find_roles(table: Table, request: Request) -> Roles:
    if request.layout not in (None, *LAYOUTS):
        raise InputError(
            f"{option('layout')} must be 'long', 'summary' or 'wide', not {quote(request.layout)}."
        )
    by = [table.find(name, "by") for name in request.by]
    free = [position for position in range(len(table.names)) if position not in by]
    named = request.dose is not None or request.responses or request.statistics
    if request.layout == "wide" and named:
        raise InputError(
            "In wide form each column is a dose, so there is no dose, response or summary column "
            "to name. Leave those options out."
        )
    if request.layout == "wide" or (not request.layout and not named and looks_wide(table, free)):
        doses = dose_columns(table, free)
        if not request.header_is_given:
            refuse_more_headers(table, doses)
        return Roles("wide", by, doses, [Endpoint(None, {})])
    if request.layout == "long" and request.statistics:
        raise InputError(f"Long form has no n, mean, sd or se. Use {option('response')} instead.")

    dose = _dose_column(table, request, free, by)
    free = [position for position in free if position != dose]
    statistics = _statistic_columns(table, free)
    if request.layout == "summary" or (
        request.layout is None and _looks_summarised(table, request, statistics)
    ):
        plan = Roles("summary", by, [dose], _summary_endpoints(table, request, free, statistics))
    else:
        responses = _response_columns(table, request, free)
        plan = Roles(
            "long", by, [dose], [Endpoint(table.names[p], {"response": p}) for p in responses]
        )
    for endpoint in plan.endpoints:
        used = [*by, dose, *endpoint.columns.values()]
        if twice := [position for position in used if used.count(position) > 1]:
            raise InputError(
                f"The column {table.listing(twice[:1])} is named for two purposes. Name another."
            )
    return plan


def _dose_column(table: Table, request: Request, free: list[int], by: list[int]) -> int:
    if request.dose is not None:
        return table.find(request.dose, "dose")
    responses = {folded(label_of(name)) for name in request.responses}
    free = [position for position in free if folded(table.names[position]) not in responses]
    doses = [position for position in free if _names.is_dose(table.names[position])]
    groups = [position for position in free if _names.is_group(table.names[position])]
    if len(doses) == 1:
        # A group column is no rival if it only says again what the doses say.
        groups = [position for position in groups if _disagrees(table, position, doses[0], by)]
    elif not doses and len(groups) == 1:
        # Groups are not always numbered in the order of their doses.
        doses = [p for p in free if p != groups[0] and _may_be_doses_of(table, p, groups[0])]
    candidates = sorted(doses + groups)
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        raise InputError(
            f"Each of the columns {table.listing(candidates)} could hold the doses. Name one with "
            f"{option('dose')}. If another marks subgroups, name it with {option('by')}."
        )
    raise InputError(
        f"No column is recognised as the dose. {table.overview()} Name it with {option('dose')}. "
        f"If each column is one dose, set {option('layout')} to 'wide'. If these are not the "
        f"names, add a header or give its row with {option('header_row')}."
    )


def _disagrees(table: Table, group: int, dose: int, by: list[int]) -> bool:
    """Whether a column groups the rows of some subgroup otherwise than the doses do."""
    if _splits(table, group, dose, by):
        return True
    if not _splits(table, dose, group, by):
        return False
    # One substance may cover all the active doses. Anything more is another grouping.
    codes, doses, _ = factorize(table.columns[dose])
    active = np.array([not (is_missing(d) or is_zero_dose(label_of(d))) for d in doses])[codes]
    return len(np.unique(_codes(table, group)[active])) > 1


def _may_be_doses_of(table: Table, position: int, group: int) -> bool:
    """Whether a column has one number for each group, and not because it is a summary."""
    name = table.names[position]
    if not table.holds_measurements(position) or _splits(table, position, group):
        return False
    if _names.mentions_dose(name):
        return True
    repeated = 2 * len(factorize(table.columns[group])[1]) <= len(table.columns[group].cells)
    ordinary = _names.statistic_of(name) or _names.is_response(name)
    return repeated and not ordinary and not _splits(table, group, position)


def _splits(table: Table, group: int, dose: int, by: Sequence[int] = ()) -> bool:
    """Whether, within some subgroup, some dose has rows in more than one group."""
    doses = _codes(table, dose)
    for position in by:
        doses = np.unique(doses * len(doses) + _codes(table, position), return_inverse=True)[1]
    _, first, doses = np.unique(doses, return_index=True, return_inverse=True)
    groups = _codes(table, group)
    return bool((groups != groups[first][doses]).any())


def _codes(table: Table, position: int) -> np.ndarray:
    """(rows,) equal where the cells are, in any letter case."""
    codes, cells, _ = factorize(table.columns[position])
    seen: dict[str, int] = {}
    return np.array([seen.setdefault(folded(label_of(c)), len(seen)) for c in cells])[codes]


def _response_columns(table: Table, request: Request, free: list[int]) -> list[int]:
    if request.responses:
        return list(dict.fromkeys(table.find(name, "response") for name in request.responses))
    usual = [position for position in free if _names.is_response(table.names[position])]
    found = [position for position in usual if table.holds_numbers(position)] or usual
    if not found:
        found = [position for position in free if table.holds_measurements(position)]
        found = [position for position in found if not table.counts_rows(position)] or found
    if not found:
        raise InputError(
            f"No column of numbers is recognised as the response. {table.overview()} "
            f"Name it with {option('response')}."
        )
    # Two columns of one name would give results that cannot be told apart.
    return [table.find(table.names[position], "response") for position in found]


Statistics = dict[str, dict[str, list[int]]]
"""For each of n, mean, sd and se, its columns by the endpoint that their names mention."""


def _statistic_columns(table: Table, free: list[int]) -> Statistics:
    statistics: Statistics = {role: defaultdict(list) for role in ("n", "mean", "sd", "se")}
    for position in free:
        if statistic := _names.statistic_of(table.names[position]):
            role, endpoint = statistic
            statistics[role][endpoint].append(position)
    sizes = [position for found in statistics["n"].values() for position in found]
    plain = [position for position in sizes if _names.words(table.names[position]) == "n"]
    if len(plain) == 1 and not statistics["mean"]:
        # Beside N, a "len" or a "count" is what was measured, as R's summarySE names its means.
        statistics["n"] = {"": plain}
    return statistics


def _looks_summarised(table: Table, request: Request, statistics: Statistics) -> bool:
    if request.statistics:
        return True
    spread = statistics["sd"] or statistics["se"]
    if not statistics["mean"]:
        return bool(spread and "" in statistics["n"])
    if request.responses and not all(_means_of(table, r, statistics) for r in request.responses):
        return False
    return bool(spread or "" in statistics["n"])


def _means_of(table: Table, response: Any, statistics: Statistics) -> list[int]:
    """The mean columns that a response names, by their endpoint or in full."""
    name = label_of(response)
    _, endpoint = _names.statistic_of(name) or (None, None)
    means = statistics["mean"]
    in_full = [p for p in means.get(endpoint or "", []) if folded(table.names[p]) == folded(name)]
    return in_full or means.get(_names.words(name), [])


def _summary_endpoints(
    table: Table, request: Request, free: list[int], statistics: Statistics
) -> list[Endpoint]:
    given = {role: table.find(name, role) for role, name in request.statistics.items()}
    if "sd" in given and "se" in given:
        raise InputError(f"Give {option('sd')} or {option('se')}, not both.")
    if "mean" in given and request.responses:
        raise InputError(f"Give {option('mean')} or {option('response')}, not both.")
    taken = set(given.values())
    if "mean" in given:
        means = [given["mean"]]
    elif request.responses:
        means = [
            position
            for name in request.responses
            for position in _means_of(table, name, statistics) or [table.find(name, "response")]
        ]
    else:
        means = [p for found in statistics["mean"].values() for p in found if p not in taken]
        taken.update(p for role in statistics.values() for found in role.values() for p in found)
        others = [
            p for p in free if p not in taken and _names.words(table.names[p]) not in _NO_MEANS
        ]
        means = means or _response_columns(table, request, others)

    endpoints = []
    for mean in means:
        name = table.names[mean]
        role, subject = _names.statistic_of(name) or ("mean", _names.words(name))
        subject = _names.words(name) if role == "n" else subject
        columns = {"mean": mean}
        for roles in (("n",), ("sd", "se")):
            # One n may serve every endpoint, but one deviation cannot.
            shared = roles == ("n",) or len(means) == 1
            chosen = [(role, given[role]) for role in roles if role in given]
            if chosen and not shared:
                raise InputError(
                    f"One deviation cannot serve the means {table.listing(means)}. "
                    f"Name one of them with {option('mean')}."
                )
            shared = shared and (roles == ("n",) or len(statistics["mean"]) <= 1 or bool(given))
            subjects = [subject, ""] if shared else [subject]
            role, position = (
                chosen[0] if chosen else _partner(table, name, roles, subjects, statistics)
            )
            if not chosen and role != "n" and "%" in table.names[position] and "%" not in name:
                raise InputError(
                    f"The column {table.listing([position])} may be a coefficient of variation. If "
                    f"it is in the units of {quote(name)}, name it with {option(role)}."
                )
            columns[role] = position
        endpoints.append(Endpoint(name if subject else None, columns))
    if len(
        {endpoint.columns.get("sd", endpoint.columns.get("se")) for endpoint in endpoints}
    ) < len(means):
        raise InputError(
            f"Each of the columns {table.listing(means)} could hold the means. "
            f"Name one with {option('mean')}."
        )
    return endpoints


def _partner(
    table: Table, mean: str, roles: tuple[str, ...], subjects: list[str], statistics: Statistics
) -> tuple[str, int]:
    """The column of sizes, or of deviations, that goes with a column of means."""
    for subject in subjects:
        for role in roles:
            found = statistics[role].get(subject, [])
            if len(found) == 1:
                return role, found[0]
            if found:
                raise InputError(
                    f"Each of the columns {table.listing(found)} could hold {role}. "
                    f"Name one with {option(role)}."
                )
    raise InputError(
        f"The table looks like a summary, but has no {' or '.join(roles)} to go with "
        f"{quote(mean)}. {table.overview()} Name it with {' or '.join(map(option, roles))}. "
        f"If each row is one observation, set {option('layout')} to 'long'."
    )
