from integray.api_schemas.results import Progress, ResultWarning
from integray.service.display.tables import is_doubted


def test_a_warning_from_a_later_service_is_read_and_casts_doubt():
    warning = ResultWarning.model_validate_json('{"code": "new_kind", "message": "Try this.", "added": 1}')
    assert (warning.code, warning.message) == ("new_kind", "Try this.")
    assert is_doubted([warning])


def test_a_phase_from_a_later_service_is_read():
    assert Progress.model_validate_json('{"phase": "polishing"}').phase == "polishing"
