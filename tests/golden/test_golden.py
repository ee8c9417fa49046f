import pytest

from tests.golden.cases import LARGE, NETWORKS, differences, outcomes_of, recorded
from tests.support import needs
from tests.support.networks import load


@pytest.mark.parametrize("name", [name for name in NETWORKS if name not in LARGE])
def test_plans_are_as_recorded(name):
    assert differences(outcomes_of(load(needs.shared(NETWORKS[name]))), recorded(name)) == []
