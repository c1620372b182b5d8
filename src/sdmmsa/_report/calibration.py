"""Critical values as a table."""

import numpy as np

from sdmmsa._calibration.record import CalibrationRecord
from sdmmsa._procedures import PROCEDURES
from sdmmsa._text.tables import html_table, html_text, text_table


def columns_of(record: CalibrationRecord, designs: int | None) -> dict[str, np.ndarray]:
    k = record.critical_values.shape[-1]
    sizes = record.sizes.reshape(-1, k + 1)[:designs]
    design, dose = np.nonzero(np.isfinite(sizes[:, 1:]))
    count = np.int64 if record.covariance is None else float
    return {
        "design": design,
        "alpha": record.alpha.ravel()[design],
        "df": record.df.ravel()[design],
        "control_size": sizes[design, 0].astype(count),
        "dose_index": dose + 1,
        "size": sizes[design, dose + 1].astype(count),
        "critical_value": record.critical_values.reshape(-1, k)[design, dose],
        "standard_error": record.standard_error.reshape(-1, k)[design, dose],
        "draws": record.draws.ravel()[design],
    }


def _display(
    record: CalibrationRecord, designs: int
) -> tuple[list[str], list[str], list[list[str]], list[str]]:
    """Lines above the table, its header and rows, and lines below it."""
    how = record.method
    if record.draws.any():
        how += f", {'up to ' if np.ptp(record.draws) else ''}{record.draws.max():,} draws"
        how += f", seed {record.seed}"
    own = "" if record.covariance is None else ", for the covariance given"
    above = [
        f"Critical values of {PROCEDURES[record.procedure].title}{own}",
        f"({how}; on {record.device})",
    ]
    header = ["design", "alpha", "df", "control n", "dose", "n", "critical value", "error"]
    formats = ["d", "g", "g", ".10g", "d", ".10g", ".6f", ".1e"]
    columns = list(columns_of(record, designs).values())[: len(header)]
    rows = [list(map(format, row, formats)) for row in zip(*columns, strict=True)]
    if record.alpha.ndim == 0:
        header, rows = header[1:], [row[1:] for row in rows]
    more = record.alpha.size - designs
    return above, header, rows, [f"... and {more:,} more designs"] if more > 0 else []


def as_text(record: CalibrationRecord, designs: int) -> str:
    above, header, rows, below = _display(record, designs)
    return "\n".join([*above, "", text_table(header, rows), *below])


def as_html(record: CalibrationRecord, designs: int) -> str:
    above, header, rows, below = _display(record, designs)
    top, bottom = (f"<p>{html_text(' '.join(lines))}</p>" for lines in (above, below))
    return top + html_table(header, rows) + bottom
