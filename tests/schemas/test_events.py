import pytest
from pydantic import ValidationError

from steam.schemas.codes import system_name
from steam.schemas.events import Events

FEATURES = {"diabetes": {"ICD9CM": ["250*"]}}


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("ICD9CM", ["ICD-9-CM", "icd9", " ICD 9 ", "9", "9.0", "http://hl7.org/fhir/sid/icd-9-cm"]),
        ("ICD10CM", ["ICD-10-CM", "icd_10", "10", "urn:oid:2.16.840.1.113883.6.90"]),
        ("ICD10PCS", ["ICD-10-PCS"]),
        ("SNOMED", ["SNOMED CT", "http://snomed.info/sct"]),
        ("MULTUM_CLASS", ["Multum class", "multum-class"]),
    ],
)
def test_spellings_of_a_system_share_one_name(name, spellings):
    assert {system_name(spelling) for spelling in spellings} == {name}


@pytest.mark.parametrize(
    ("definition", "message"),
    [
        ({"ICD9CM": [250.10]}, "must be in quotes"),
        ({"LOCAL": [0o70]}, "must be in quotes"),
        ({"ICD9CM": ["E11.9", "I10*"]}, r"'I10\*' is not an ICD9CM code"),
        ({"ICD10CM": ["250*"]}, "not an ICD10CM code"),
        ({"ICD9CM": ["401-405"]}, "one by one"),
        ({"ICD9CM": ["42"]}, "leading zeros"),
        ({"ICD9CM": ["8.4*"]}, "leading zeros"),
        ({"ICD9CM": ["250.xx"]}, r"write \* for any ending"),
        ({"ICD10CM": ["E11.x"]}, r"write \* for any ending"),
        ({"LOCAL": ["250%"]}, r"with \* for any ending"),
        ({"OMOP": ["2018*"]}, "without wildcards"),
        (["250*"], "name the code system"),
        ({"ICD9CM": []}, "at least 1"),
    ],
)
def test_a_pattern_that_would_be_misread_is_refused(definition, message):
    with pytest.raises(ValidationError, match=message):
        Events(path="events.csv", features={"feature": definition})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "give one of"),
        ({"path": "a.csv", "tables": ["b.csv"]}, "give one of"),
        ({"path": "a.csv", "system": "ICD9CM", "system_column": "kind"}, "give either"),
        ({"path": "a.csv", "concepts": "CONCEPT.csv"}, "does not apply to format 'long'"),
        ({"path": "a.csv", "format": "mimic"}, "has no dates"),
        ({"path": "a.csv", "format": "omop"}, "which system a source code is in"),
        ({"path": "a.csv", "crosswalk": "gem_{year}.txt"}, "serves every year"),
        ({"path": "a.csv", "crosswalk": {"path": "b", "systems": [9, "ICD9"]}}, "two different"),
    ],
)
def test_keys_that_do_not_fit_together_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        Events(features=FEATURES, **keys)


def test_tables_inherit_defaults_and_survive_the_manifest():
    events = Events(
        format="omop",
        concepts="CONCEPT.csv",
        tables=["conditions.csv", {"path": "drugs.csv", "concepts": "DRUGS.csv"}],
        crosswalk="gem.txt",
        features={"diabetes": {"icd-9": "250*", "ICD9CM": ["249*"], "concept_id": [201826]}},
    )
    assert events.features["diabetes"] == {"ICD9CM": ("250*", "249*"), "OMOP": ("201826",)}
    assert {role: source.path for role, source in events.sources.items()} == {
        "events": "conditions.csv",
        "events_2": "drugs.csv",
        "crosswalk": "gem.txt",
        "events_concepts": "CONCEPT.csv",
        "events_2_concepts": "DRUGS.csv",
    }
    assert Events.model_validate(events.model_dump(mode="json")) == events


def test_a_table_inherits_no_key_that_its_own_rule_out():
    tables = [{"path": "a", "system": "ATC"}, {"path": "b", "format": "omop", "concepts": "c"}, "d"]
    events = Events(system_column="kind", tables=tables, features=FEATURES)
    assert [table.system_column for table in events.event_tables.values()] == [None, None, "kind"]
