"""Check result tables against their schemas, before they are written and in `verify`."""

from collections.abc import Mapping

import polars as pl


def schema_faults(tables: Mapping[str, pl.DataFrame]) -> list[str]:
    """What is wrong with each table, by column and rule, without any of its values."""
    from pandera.config import ValidationDepth, config_context
    from pandera.errors import SchemaErrors

    from steam.schemas.results import TABLES

    faults = []
    for name, table in tables.items():
        if name not in TABLES:
            faults.append(f"table {name!r} has no schema")
            continue
        try:
            # The user's own pandera settings must not switch these checks off.
            with config_context(
                validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA
            ):
                TABLES[name].validate(table, lazy=True)
        except SchemaErrors as errors:
            rules = {
                f"{error.schema.name or 'columns'}: {getattr(error.check, 'name', error.check)}"
                for error in errors.schema_errors
            }
            faults.append(f"table {name!r} breaks its schema ({'; '.join(sorted(rules))})")
    return faults
