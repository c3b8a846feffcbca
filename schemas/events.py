"""The `events` key of the study file."""

from steam.schemas.section import Location, Name
from steam.schemas.sources import TableSource


class Events(TableSource):
    """Count features built from a long table of coded events."""

    crosswalk: Location | None = None
    features: dict[Name, dict[Name, list[Name]]]

    @property
    def feature_names(self) -> tuple[str, ...]:
        return tuple(self.features)

    @property
    def sources(self) -> dict[str, TableSource]:
        """Every table that the counts depend on, by its role in the manifest."""
        found: dict[str, TableSource] = {"events": self}
        if self.crosswalk is not None:
            found["crosswalk"] = TableSource(path=self.crosswalk)
        return found
