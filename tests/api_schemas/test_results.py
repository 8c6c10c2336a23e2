import pytest

import integray
from integray.api_schemas.results import Progress, ResultWarning
from integray.service.display.tables import is_doubted


def test_a_warning_from_a_later_service_is_read_and_casts_doubt():
    warning = ResultWarning.model_validate_json('{"code": "new_kind", "message": "Try this.", "added": 1}')
    assert (warning.code, warning.message) == ("new_kind", "Try this.")
    assert is_doubted([warning])


def test_a_phase_from_a_later_service_is_read():
    assert Progress.model_validate_json('{"phase": "polishing"}').phase == "polishing"


@pytest.mark.parametrize("code", ["ambiguous_bounds", "unused_parameter"])
def test_a_saved_result_with_a_retired_warning_opens_and_is_not_doubted(code, tmp_path):
    result = integray.integrate("x", {"x": [0, 1]}, method="plain", evaluations=1000, seed=1)
    result.model_copy(update={"warnings": [ResultWarning(code=code, message="Check the job.")]}).save(tmp_path / "old")
    opened = integray.load(tmp_path / "old")
    assert [warning.code for warning in opened.warnings] == [code]
    assert "95% interval" in str(opened)
