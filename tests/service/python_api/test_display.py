import pytest

import integray
from integray.service.display.figures import interval, with_error


@pytest.mark.parametrize(
    ("figures", "shown"),
    [
        ((1.7724538, 0.000123), "1.77245 ± 0.00012"),
        ((1.23456, 0.00996), "1.235 ± 0.010"),
        ((-1234.56, 21), "-1235 ± 21"),
        ((12345.6, 210), "(1.235 ± 0.021)e4"),
        ((9.8659e-10, 1.1e-11), "(9.87 ± 0.11)e-10"),
        ((-1e-9, 0.02), "0.000 ± 0.020"),
        ((0.5, 0.0), "0.5 ± 0"),
        ((0.0, 0.0), "0 ± 0"),
        ((1.0, 1e-300), "1.00000000000000000 ± 0.00000000000000000"),
        ((None, None), "-"),
        ((0.0, 0.0, -3000.0, 0.01), "(1.308 ± 0.013)e-1303"),
        ((None, None, 3000.0, 0.01), "(7.646 ± 0.076)e1302"),
        ((0.0, 0.0, -1e30, 0.01), "exp(-1e+30)"),
    ],
)
def test_an_estimate_has_the_digits_that_its_error_supports(figures, shown):
    assert with_error(*figures) == shown


def test_an_interval_is_rounded_as_its_estimate_is():
    assert interval((0.99931, 1.00089), 0.0004) == "[0.99931, 1.00089]"
    assert interval((9.6e-10, 1.01e-9), 1.1e-11) == "[0.960e-9, 1.010e-9]"


def test_an_underflowing_result_is_shown_from_its_logarithm():
    result = integray.integrate(log_integrand="x - 3000", variables={"x": [0, 1]}, method="plain", evaluations=1e5)
    assert result.estimate == 0
    assert ")e-1303" in repr(result) and "log estimate  -2999.4" in repr(result)


@pytest.mark.parametrize(
    ("figures", "shown"),
    [
        ((6.3512345e30, 1.3e22), "about 6.35e30"),
        ((690.12345, 0.0), "about 690"),
        ((690.12345, 81.0), "690 ± 81"),
        ((None, None, 3000.0, 1e-9), "about 7.65e1302"),
    ],
)
def test_a_doubted_error_bar_supports_few_digits(figures, shown):
    assert with_error(*figures, doubted=True) == shown


@pytest.mark.filterwarnings("ignore::integray.IntegrationWarning")
def test_only_a_warning_that_doubts_the_error_bar_takes_digits_away():
    result = integray.integrate("exp(x)", 0, 1, method="sobol", rtol=1e-12, evaluations=2**14, seed=1)
    assert [warning.code for warning in result.warnings] == ["tolerance_not_met"]
    assert "1.71828" in str(result) and "trusted" not in str(result)
    result.warnings[0].code = "heavy_tail"
    assert "about 1.72 (not to be trusted" in str(result) and "1.718" not in str(result)


@pytest.mark.filterwarnings("ignore::integray.IntegrationWarning")
def test_the_domain_is_shown_as_it_was_read_and_a_volume_is_called_one():
    variables = {"x": [(0, 1), 3], "y": {"bounds": [0, "x[0]"], "size": 3}, "z": {"distribution": "t", "df": 4}}
    shown = str(integray.integrate(event="x[0] > z", variables=variables, method="plain", evaluations=1000))
    for line in ["x[0] in [0, 3], x[1] in [1, 3]", "y[0..2] in [0, x[0]]", "z ~ t(df=4)", "For the probability"]:
        assert line in shown
    assert shown.startswith("volume")
    narrow = integray.integrate("t", {"t": (2458849.51, 2458849.515)}, method="plain", evaluations=100)
    assert "t in [2458849.51, 2458849.515]" in str(narrow)
    assert "volume" in str(integray.compare(event="x > 2", variables={"x": (0, 5)}, evaluations=100)).split()[:2]


def test_users_text_stays_text_and_warnings_are_shown():
    name = "<script>\x1b[2J"
    result = integray.integrate("0*x", {"x": [0, 1]}, expectations={name: "x"}, method="plain", evaluations=100)
    assert "<script>\\x1b[2J" in str(result) and "\x1b" not in str(result)
    assert "&lt;script&gt;" in result._repr_html_() and "<script>" not in result._repr_html_()
    assert "no_signal" in str(result) and "no_signal" in result._repr_html_()
