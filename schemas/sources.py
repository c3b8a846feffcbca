"""Where a table lives, and how to read it when the file does not say."""

from typing import Any, Literal, Self

from pydantic import model_validator

from steam.schemas.section import Location, Name, Section


class SqlSource(Section):
    """A table or a query; `:year` in a query is bound. The URL comes from `env` or `block`."""

    env: Name | None = None
    block: Name | None = None
    table: Name | None = None
    query: Name | None = None


class TableSource(Section):
    """A file, folder, S3 object or SQL result. A bare string stands for `path`."""

    path: Location | None = None
    sql: SqlSource | None = None
    sheet: Name | None = None
    encoding: Name | None = None
    separator: Name | None = None
    decimal: Literal[".", ","] | None = None
    date_format: Name | None = None

    @model_validator(mode="before")
    @classmethod
    def _bare_path(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.path is None) == (self.sql is None):
            raise ValueError("give either 'path' or 'sql'")
        return self

    @property
    def per_year(self) -> bool:
        """Whether each year has a table of its own here."""
        if self.sql is not None:
            return ":year" in (self.sql.query or "")
        return "{year}" in (self.path or "")
