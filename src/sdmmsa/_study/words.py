"""How a sentence names a group."""

from sdmmsa._study.study import Study


def dose_text(study: Study, group: int) -> str:
    """A group's label, with the study's unit if it is a bare number."""
    label = study.labels[group]
    bare = study.unit and label[-1:].isdigit() and study.unit not in label
    return f"{label} {study.unit}" if bare else label


def dose_phrase(study: Study, group: int) -> str:
    """A group as a sentence names it."""
    return "the control" if group == 0 else f"dose {dose_text(study, group)}"
