"""The `verdict` and `subgroups` keys of the study file."""

from steam.schemas.section import Name, Section


class VerdictRules(Section):
    """How large a drop matters, and the levels that a metric must stay above."""

    tolerances: dict[str, float] = {}
    floors: dict[str, float] = {}


class Subgroup(Section):
    """A column whose levels, or numeric bands, are evaluated side by side."""

    column: Name
    bands: tuple[float, ...] = ()
