"""What tests ask of a result."""


def assert_right(result, exact, within=0.05):
    """The interval holds the answer, the relative error is below `within`, and nothing was warned of."""
    assert result.interval[0] <= exact <= result.interval[1], (exact, result.interval)
    assert result.relative_error < within, result.relative_error
    assert not result.warnings, result.warnings


def assert_mostly_right(results, exact, within, fewest):
    """Every run is right unless it warns, and at least `fewest` do not warn. Which ones do depends on rounding."""
    unwarned = [result for result in results if not result.warnings]
    assert len(unwarned) >= fewest
    for result in unwarned:
        assert_right(result, exact, within)


def codes(result):
    return [warning.code for warning in result.warnings]
