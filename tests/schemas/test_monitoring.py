import pytest
from pydantic import ValidationError

from steam.schemas.monitoring import Subgroup, VerdictRules


def test_entries_add_to_the_defaults_and_null_turns_one_off():
    rules = VerdictRules(tolerances={"ppv": None, "TPR": 0.2}, floors={"ppv": 0.8})
    assert rules.tolerances == {"auc": 0.05, "tpr": 0.2, "ppv": None}
    assert rules.floors == {"auc": 0.5, "ppv": 0.8}
    assert VerdictRules.model_validate(rules.model_dump(mode="json")) == rules


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"floors": {"pvv": 0.8}}, "did you mean 'ppv'"),
        ({"floors": {"sensitivity": 0.8}}, "did you mean 'tpr'"),
        ({"floors": {"ppv": 80}}, "write 80% as 0.80"),
        ({"tolerances": {"auc": -0.05}}, "above 0"),
        ({"tolerances": {"auc": None, "tpr": None, "ppv": None}}, "every tolerance is off"),
    ],
)
def test_bad_limits_are_refused_with_advice(keys, message):
    with pytest.raises(ValidationError, match=message):
        VerdictRules(**keys)


def test_a_subgroup_is_a_bare_column_or_has_rising_bands():
    assert Subgroup.model_validate("site") == Subgroup(column="site")
    assert Subgroup(column="age", bands=65).bands == (65,)
    with pytest.raises(ValidationError, match="rising order"):
        Subgroup(column="age", bands=[65, 18])
