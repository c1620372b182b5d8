"""One dose-response study."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from functools import lru_cache
from numbers import Real
from typing import Any, Self

import numpy as np

from sdmmsa._data._cells import Column, as_column, label_of, quote, require_same_order
from sdmmsa._data._groups import Groups, group_rows, too_many_groups
from sdmmsa._data._moments import (
    LARGEST_SIZE,
    NO_RESIDUAL_DF,
    ZERO_VARIANCE,
    Summary,
    from_figures,
    from_responses,
)
from sdmmsa._data._numbers import NumberReader
from sdmmsa._errors import InputError
from sdmmsa._limits import MAX_DOSES

# A deviation this small beside the means is rounding error. Spreadsheets keep 15 digits.
_ROUNDING_NOISE = 1e-14
_LONGEST_REMEMBERED = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The groups of a dose-response study: a control, then k doses in rising order.

    Make one with `from_observations`, `from_summary` or `read_study`. Its arrays are read-only.

    Attributes:
        doses: (k+1,) numbers, with 0 for a named control such as placebo; or text, where the
            groups have an order but no common scale.
        sizes: (k+1,) the number of observations in each group.
        means: (k+1,) the mean response of each group.
        sds: (k+1,) standard deviations; NaN where unknown, and for a group of one.
        pooled_sd: the deviation S that the tests use.
        df: its degrees of freedom, at least 1 and possibly infinite.
        labels: the doses as the user wrote them.
        unit: the unit that the dose labels share, if any.
        observations: the responses of each group, or None for a summary.
        name: the endpoint, and the subgroup if there is one.
        dose_name, response_name: what the user called them.
        notes: sentences on how the data were read.
    """

    doses: np.ndarray
    sizes: np.ndarray
    means: np.ndarray
    sds: np.ndarray
    pooled_sd: float
    df: float
    _: KW_ONLY
    labels: tuple[str, ...] = ()
    unit: str | None = None
    observations: tuple[np.ndarray, ...] | None = None
    name: str | None = None
    dose_name: str | None = None
    response_name: str | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def from_observations(
        cls,
        dose: Any,
        response: Any,
        *,
        control: Any = None,
        order: Sequence[Any] | None = None,
        name: str | None = None,
    ) -> Self:
        """Make a study from one dose and one response for each subject.

        Args:
            dose, response: lists, arrays or series of equal length, paired by position. Missing
                responses are dropped and counted in `notes`.
            control: the control group. By default a group called control, placebo or vehicle,
                or else the lowest dose.
            order: every group, control first, where the labels do not show the order.
            name: what reports call the study.

        >>> Study.from_observations([0, 0, 5, 5], [1.0, 3.0, 6.0, 8.0]).means
        array([2., 7.])
        """
        doses = as_column(dose, "dose")
        responses = _column_like(doses, response, "response")
        require_same_order({"dose": dose, "response": response})
        numbers = NumberReader([doses.cells, responses.cells], delimiter=None)
        groups = _groups_of(doses, numbers, control, order)
        return cls(
            **from_responses(groups, responses, numbers),
            name=name or responses.name,
            dose_name=doses.name,
            response_name=responses.name,
        )

    @classmethod
    def from_summary(
        cls,
        dose: Any,
        n: Any,
        mean: Any,
        sd: Any = None,
        *,
        pooled_sd: float | None = None,
        df: float | None = None,
        control: Any = None,
        order: Sequence[Any] | None = None,
        name: str | None = None,
    ) -> Self:
        """Make a study from the size, mean and standard deviation of each group.

        Args:
            dose, n, mean, sd: one entry for each group. One number for `n` or `sd` serves all
                groups. The `sd` of a group of one may be missing.
            pooled_sd: the deviation to test with, in place of the one pooled from `sd`.
            df: its degrees of freedom. By default, observations less groups.
            control, order, name: as in `from_observations`.

        >>> Study.from_summary([0, 5], [6, 6], [2.0, 7.0], pooled_sd=1.5).df
        10.0
        """
        if sd is None and pooled_sd is None:
            raise InputError("A summary needs the spread: give sd for each group, or pooled_sd.")
        doses = as_column(dose, "dose")
        summary = Summary(
            n=_column_like(doses, n, "n", repeat=True),
            mean=_column_like(doses, mean, "mean"),
            sd=None if sd is None else _column_like(doses, sd, "sd", repeat=True),
        )
        figures = {"n": n, "mean": mean, "sd": sd}
        require_same_order({"dose": dose, **figures})
        if not hasattr(dose, "iloc"):
            _require_order_of_doses(doses, figures)
        context = [column.cells for column in (doses, *summary) if column is not None]
        numbers = NumberReader(context, delimiter=None)
        groups = _groups_of(doses, numbers, control, order)
        figures = from_figures(groups, summary, numbers, pooled_sd=pooled_sd, df=df)
        return cls(**figures, name=name, dose_name=doses.name)

    def __post_init__(self) -> None:
        doses = _checked_doses(self.doses)
        sizes, means, sds = (
            _frozen(getattr(self, name), name, len(doses)) for name in ("sizes", "means", "sds")
        )
        labels = tuple(map(str, self.labels)) or tuple(map(label_of, doses.tolist()))
        if len(labels) != len(doses):
            raise InputError(f"There are {len(doses)} doses but {len(labels)} labels.")
        whole = (sizes >= 1) & (sizes <= LARGEST_SIZE) & (sizes == np.floor(sizes))
        for valid, problem in (
            (sizes != 0, "is an empty group. Remove it"),
            (whole, "needs a size that is a whole number, at least 1"),
            (np.isfinite(means), "has a missing or infinite mean. Correct it"),
            (~(np.isinf(sds) | (sds < 0)), "has a negative or infinite deviation. Correct it"),
        ):
            if not valid.all():
                raise InputError(f"Dose {quote(labels[valid.argmin()])} {problem}.")
        pooled_sd, df = _checked_spread(self.pooled_sd, self.df, sizes, means)
        vars(self).update(
            doses=doses,
            sizes=_frozen(sizes, "sizes", len(doses), np.int64),
            means=means,
            sds=sds,
            pooled_sd=pooled_sd,
            df=df,
            labels=labels,
            observations=_checked_observations(self.observations, sizes, means, pooled_sd),
            notes=tuple(self.notes),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickling and deep copies would otherwise make the arrays writable.
        vars(self).update(state)
        self.__post_init__()

    def to_dict(self) -> dict[str, Any]:
        """The fields as strict JSON values: None for an unknown deviation, "inf" for such a df."""
        content = {field.name: _listed(getattr(self, field.name)) for field in fields(self)}
        content["sds"] = [None if np.isnan(sd) else sd for sd in content["sds"]]
        content["df"] = "inf" if np.isinf(self.df) else self.df
        return content

    def to_frame(self) -> Any:
        """A pandas frame with the columns dose, n, mean and sd, control first."""
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError("to_frame() needs pandas: pip install pandas") from error
        doses = self.doses
        if doses.dtype.kind == "U":
            doses = pd.Categorical(doses, categories=doses, ordered=True)
        return pd.DataFrame({"dose": doses, "n": self.sizes, "mean": self.means, "sd": self.sds})

    def __repr__(self) -> str:
        from sdmmsa._data._printing import describe

        return describe(self)


def _groups_of(doses: Column, numbers: NumberReader, control: Any, order: Any) -> Groups:
    """A screen makes thousands of studies from the same doses, so plain ones are remembered."""
    cells = doses.cells
    usual = control is None and order is None and doses.categories is None
    if usual and len(cells) <= _LONGEST_REMEMBERED:
        if isinstance(cells, list) and set(map(type, cells)) <= {int, float}:
            cells = np.array(cells)
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
            return _numeric_groups(cells.tobytes(), cells.dtype.str)._replace(column=doses)
    return group_rows(doses, numbers, control=control, order=order)


@lru_cache(maxsize=32)
def _numeric_groups(content: bytes, dtype: str) -> Groups:
    doses = as_column(np.frombuffer(content, dtype), "dose")
    return group_rows(doses, NumberReader(), control=None, order=None)


def _column_like(doses: Column, values: Any, argument: str, *, repeat: bool = False) -> Column:
    if repeat and (isinstance(values, Real) or getattr(values, "shape", None) == ()):
        values = [values] * len(doses.cells)
    column = as_column(values, argument)
    if len(column.cells) != len(doses.cells):
        raise InputError(
            f"dose has {len(doses.cells)} entries but {argument} has {len(column.cells)}. "
            "They must have the same length."
        )
    return column


def _require_order_of_doses(doses: Column, figures: dict[str, Any]) -> None:
    """groupby sorts the doses in its index, and unique() does not."""
    for name, series in figures.items():
        if hasattr(series, "iloc") and series.index.name is not None:
            given, own = (
                [label_of(cell) for cell in _listed(column.cells)]
                for column in (doses, as_column(series.index.to_list(), name))
            )
            if given != own and sorted(given) == sorted(own):
                raise InputError(
                    f"The index of {name} has the doses in another order than dose does. Give "
                    f"{name}.index as dose, or pair them by position with to_numpy()."
                )


def _frozen(values: Any, name: str, length: int, dtype: type = np.float64) -> np.ndarray:
    try:
        array: np.ndarray = np.array(values, dtype=dtype)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold numbers, not {quote(values)}.") from None
    if array.shape != (length,):
        raise InputError(f"{name} must have the shape ({length},), not {array.shape}.")
    array.flags.writeable = False
    return array


def _checked_doses(values: Any) -> np.ndarray:
    cells = as_column(values, "doses").cells
    if len(cells) < 2:
        found = f"only {quote(label_of(_listed(cells)[0]))}" if len(cells) else "none"
        raise InputError(f"A study needs a control and at least one dose, but has {found}.")
    if len(cells) > MAX_DOSES + 1:
        raise too_many_groups(len(cells))
    if isinstance(cells[0], str):
        doses = _frozen(cells, "doses", len(cells), str)
    else:
        doses = _frozen(cells, "doses", len(cells))
        if not (np.isfinite(doses).all() and (doses[2:] > doses[1:-1]).all()):
            raise InputError(
                "doses must be finite, and rise after the control. Study.from_summary sorts them."
            )
    if len(set(doses.tolist())) < len(doses):
        raise InputError("doses must all differ. Give each group once.")
    return doses


def _checked_spread(
    pooled_sd: Any, df: Any, sizes: np.ndarray, means: np.ndarray
) -> tuple[float, float]:
    try:
        pooled_sd, df = _frozen([pooled_sd, df], "", 2).tolist()
    except InputError:
        raise InputError(
            f"pooled_sd and df must be single numbers, not {quote(pooled_sd)} and {quote(df)}."
        ) from None
    if (df == 0 or np.isnan(pooled_sd)) and (sizes == 1).all():
        raise InputError(NO_RESIDUAL_DF)
    if not df >= 1:
        raise InputError(f"df, the residual degrees of freedom, must be at least 1, not {df:g}.")
    if not 0 <= pooled_sd < np.inf:
        raise InputError(f"pooled_sd must be positive and finite, not {pooled_sd:g}.")
    if pooled_sd <= _ROUNDING_NOISE * np.abs(means).max():
        raise InputError(ZERO_VARIANCE)
    return pooled_sd, df


def _checked_observations(
    groups: Any, sizes: np.ndarray, means: np.ndarray, pooled_sd: float
) -> tuple[np.ndarray, ...] | None:
    if groups is None:
        return None
    if len(groups) != len(sizes):
        raise InputError(f"observations must hold {len(sizes)} groups, not {len(groups)}.")
    frozen = tuple(
        _frozen(group, f"observations[{i}]", int(sizes[i])) for i, group in enumerate(groups)
    )
    values, counts = np.concatenate(frozen), sizes.astype(np.intp)
    if not np.isfinite(values).all():
        raise InputError("observations must be finite. Study.from_observations drops missing ones.")
    own_means = np.add.reduceat(values / np.repeat(counts, counts), np.cumsum(counts) - counts)
    if np.abs(own_means - means).max() > 1e-6 * max(pooled_sd, np.abs(values).max()):
        raise InputError("The means are not those of the observations. Use from_observations.")
    return frozen


def _listed(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_listed(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value
