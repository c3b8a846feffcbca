"""What an event's codes mean for the study's features. Asked once per distinct code."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from steam.schemas.codes import is_well_formed, plain_code
from steam.tasks.events.crosswalk import Crosswalk, Route, build_routes
from steam.tasks.events.patterns import Definitions, PatternIndex

_NONE: frozenset[str] = frozenset()


class Coding(NamedTuple):
    """One way in which an event is coded. An OMOP row has several; the recorded one is first."""

    system: str | None
    code: str | None


@dataclass(frozen=True)
class Meaning:
    """All that counting and coverage need to know of a code. Most codes share a few meanings.

    `coded_in` holds the systems in which the event has a well-formed code, and `translated_to`
    those that a crosswalk adds. `unsure` features take only some readings of a cut-short code.
    """

    system: str | None
    coded_in: frozenset[str]
    translated_to: frozenset[str]
    native: frozenset[str]
    mapped: frozenset[str]
    unsure: frozenset[str]

    @property
    def features(self) -> frozenset[str]:
        return self.native | self.mapped

    def without_features(self) -> "Meaning":
        return Meaning(self.system, self.coded_in, self.translated_to, _NONE, _NONE, _NONE)


class Codebook:
    """The study's feature definitions and crosswalks."""

    def __init__(self, definitions: Definitions, crosswalks: Sequence[Crosswalk]) -> None:
        self.definitions = definitions
        self.systems = frozenset(system for own in definitions.values() for system in own)
        self.linked = frozenset(name for one in crosswalks for name in (one.source, one.target))
        self.routes = [route for route in build_routes(crosswalks) if route.target in self.systems]
        self._index = PatternIndex(definitions)
        self._reached: dict[tuple[str, str], frozenset[str]] = {}

    def meaning(self, codings: Sequence[Coding]) -> Meaning:
        """A feature's own patterns for a system come before any crosswalk from that system."""
        codes = [
            (system, plain_code(system, code))
            for system, code in codings
            if system and code and is_well_formed(system, code)
        ]
        coded_in = frozenset(system for system, _ in codes)
        native = _NONE.union(*(self._index.features(*code) for code in codes))
        translated_to, sure, possible = set(), set[str](), set[str]()
        for system, code in codes:
            for route in self.routes:
                if route.source == system and (readings := route.translate(code)):
                    matches = [self._matched(route, targets) for targets in readings]
                    translated_to.add(route.target)
                    sure |= frozenset.intersection(*matches)
                    possible |= frozenset.union(*matches)
        foreign = frozenset(one for one in possible if coded_in.isdisjoint(self.definitions[one]))
        return Meaning(
            codings[0].system,
            coded_in,
            frozenset(translated_to),
            native,
            mapped=foreign & sure,
            unsure=foreign - sure,
        )

    def routes_to(self, feature: str, systems: frozenset[str]) -> list[Route]:
        """The routes from any of `systems` to one in which the feature is defined."""
        own = self.definitions[feature]
        return [route for route in self.routes if route.source in systems and route.target in own]

    def reaches(self, route: Route, feature: str) -> bool:
        """Whether any entry of the route leads to the feature."""
        link = (route.source, route.target)
        if link not in self._reached:
            targets = {target for found in route.entries.values() for target in found}
            self._reached[link] = self._matched(route, tuple(targets))
        return feature in self._reached[link]

    def _matched(self, route: Route, targets: Sequence[str]) -> frozenset[str]:
        return _NONE.union(*(self._index.features(route.target, code) for code in targets))
