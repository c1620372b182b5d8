"""The table of procedures. Like the kernels, they are pure array code."""

from sdmmsa._errors import InputError
from sdmmsa._procedures.base import Procedure
from sdmmsa._procedures.dunnett import DUNNETT
from sdmmsa._procedures.hsu_berger import HSU_BERGER
from sdmmsa._procedures.sd1p import SD1P
from sdmmsa._procedures.step_up import STEP_UP
from sdmmsa._procedures.su1p import SU1P
from sdmmsa._procedures.williams import WILLIAMS

PROCEDURES = {each.name: each for each in (STEP_UP, WILLIAMS, HSU_BERGER, SD1P, SU1P, DUNNETT)}
# What `--procedure all` compares. Scripts count on it, so it does not grow.
COMPARED = ("step-up", "williams", "hsu-berger", "sd1p", "su1p")


def get_procedure(name: str) -> Procedure:
    if not isinstance(name, str) or name not in PROCEDURES:
        raise InputError(f"procedure must be one of {', '.join(PROCEDURES)}; got {name!r}")
    return PROCEDURES[name]
