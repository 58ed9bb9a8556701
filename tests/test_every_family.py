"""Every constructor of `families`, plain and shadowed, at every public entry."""

import pytest
from family_checks import ALL_CASES, CASES, AllChecks

from etamu_tf import families

pytestmark = pytest.mark.statistics


class TestFamily(AllChecks):
    @pytest.fixture(params=ALL_CASES)
    def case(self, request):
        return ALL_CASES[request.param]


def test_every_constructor_is_listed():
    assert {*CASES, "shadowed", "Family"} == set(families.__all__)
    assert all(case.family.name == name for name, case in CASES.items())
