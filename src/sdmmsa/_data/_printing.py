"""A study as a table of text."""

import math
import textwrap
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sdmmsa._data._study import Study


def describe(study: "Study") -> str:
    # Enough digits to show the deviation in means that sit far from zero.
    spread = max(float(abs(study.means).max()) / study.pooled_sd, 1.0)
    digits = min(15, 4 + int(math.log10(spread)))
    rows = [("dose", "n", "mean", "sd")] + [
        (label, str(n), f"{mean:.{digits}g}", "-" if math.isnan(sd) else f"{sd:.4g}")
        for label, n, mean, sd in zip(
            study.labels, study.sizes, study.means, study.sds, strict=True
        )
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    doses = "1 dose" if len(study.doses) == 2 else f"{len(study.doses) - 1} doses"
    lines = [
        f"Study{f' of {study.name}' if study.name else ''}: a control and {doses}",
        *("  ".join(map(str.rjust, row, widths)) for row in rows),
        f"Pooled SD {study.pooled_sd:.4g} on {study.df:.10g} degrees of freedom.",
        *textwrap.wrap(" ".join(study.notes), 80),
    ]
    # A label from a file must not be able to steer the terminal.
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)
