"""Formulas against the units and time steps of their series: either the correct value or an error."""

from dataclasses import replace

import numpy as np
import pytest

from rea_sim import StudyError
from rea_sim.formulas.formula import Formula
from rea_sim.formulas.time_checks import PartialYearError
from rea_sim.series import Series, SeriesInfo, build_timeline
from tests.scorings import (
    build_constant_series,
    build_data_series,
    build_metric_evaluator,
    build_run_timeline,
    evaluate_metric,
)

THREE_DAYS = build_run_timeline(("2021-07-05", 3))
TWO_WEEKS = build_run_timeline(("2021-01-11", 7), ("2021-07-05", 7))


def make_readings(hours):
    """Return 28 days at 20 C and 1 kW."""
    times = build_run_timeline(("2021-01-18", 28), hours=hours)
    return {
        "t": build_constant_series(times, 20.0, "C"),
        "watts": build_constant_series(times, 1000.0, "W"),
        "joules": build_constant_series(times, 3.6e6 * hours, "J"),
        "litres": build_constant_series(times, hours),
    }


def score_metrics(metrics, readings, data=(), **options):
    """Return the values of ``metrics``, each a formula or a pair of a formula and its unit."""
    pairs = {name: (entry, "") if isinstance(entry, str) else entry for name, entry in metrics.items()}
    formulas = {
        name: replace(Formula.from_text(f"metrics.{name}", text), unit=unit) for name, (text, unit) in pairs.items()
    }
    scoring = build_metric_evaluator(formulas, readings, data, **options)
    return scoring.score_run(scoring.build_context({}), readings).metrics


@pytest.mark.parametrize(
    ("formula", "hours", "message"),
    [
        ("max(daily(t))", 1, r"mean\(\.\.\., per = 'day'\)"),
        ("sum(watts) / 1000", 0.25, "Write integral"),
        ("sum(watts) / 1000", 1 / 60, "Write integral"),
        ("0.25 * sum(watts) / 1000", 0.25, "Write integral"),
        ("sum(watts * (t > 4)) / 1000", 0.25, "Write integral"),
        ("sum(watts * (t - 10))", 0.25, "Write integral"),
        ("sum(watts * where(hour < 8, 0.25, 0.3))", 0.25, "Write integral"),
        ("sum(watts) / 1000 + sum(joules) / 3.6e6", 0.25, "Write integral"),
        ("sum(watts) / sum(joules)", 0.25, "Write integral"),
        ("sum(rate(joules))", 0.25, "Write integral"),
        ("sum(mean(watts, per = 'day'))", 1, "Write integral"),
        ("sum(max(t - 26, 0))", 0.25, "Write integral"),
        ("sum(t > 26)", 0.25, "Write hours"),
        ("max(monthly(where(t > 0, watts, 0)))", 24, r"Write integral\(\.\.\., per = 'month'\)"),
        ("integral(joules / 3.6e6)", 0.25, "Write sum"),
        ("integral(daily(joules))", 1, "Write sum"),
        ("max(rate(watts))", 0.25, "already rates"),
        (("max(joules) / 3.6e6", "kW"), 0.25, r"Write max\(rate"),
        ("hours(t > 26)", 24, "only means over intervals of 24 h"),
        ("max(watts)", 24, "only means over intervals of 24 h"),
        ("max(max(t, per = 'day'))", 24, "only means over intervals of 24 h"),
        ("max(t)", 28 * 24, "only means over intervals of 672 h"),
        ("sum(max(rate(joules), per = 'month'))", 24, "only means over intervals of 24 h"),
        ("max(monthly(joules))", 4 * 24, "reach into the next month"),
        ("sum(joules * (hour < 8))", 3, "too coarse"),
        ("percentile(t, 0.95)", 1, "Write 95"),
    ],
)
def test_a_formula_that_is_wrong_for_these_rows_is_refused(formula, hours, message):
    with pytest.raises(StudyError, match=rf"metrics\.m: .*{message}"):
        score_metrics({"m": formula}, make_readings(hours))


@pytest.mark.parametrize(
    ("formula", "hours", "expected"),
    [
        ("sum(watts) / 1000 + integral(joules) / 3.6e6", 1, 2 * 672),
        ("max(daily(t) / 24)", 1, 20),
        ("max(daily(t) / 96)", 0.25, 20),
        ("sum(watts) / 4000", 0.25, 672),
        ("sum(watts * 900) / 3.6e6", 0.25, 672),
        ("0.2 * sum(watts) * 10 / 60 / 1000", 1 / 6, 134.4),
        ("sum(watts) * step / 1000", 0.25, 672),
        (("0.25 * sum(watts) / 1000", "kWh"), 0.25, 672),
        ("sum(watts * (t > 0)) / sum(watts)", 0.25, 1),
        ("sum(litres * (60 - t))", 0.25, 40 * 672),
        ("integral(watts) / 1000 + hours(t > 18)", 0.25, 2 * 672),
        (("max(rate(joules)) / 3.6e6", "kW"), 0.25, 1),
        (("max(joules) / 900", "W"), 0.25, 1000),
        ("sum(max(22 - t, 0)) + hours(weekday == 0)", 24, 56 + 96),
        ("hours(mean(t, per = 'day') > 18) + max(mean(t, per = 'day'))", 24, 692),
        ("max(t) + percentile(t, 1) + max(min(t, per = 'month'))", 24, 60),
        ("sum(max(t, per = 'day') > 18)", 0.25, 28),
        ("sum(max(watts, per = 'month'))", 0.25, 2000),
        (("mean(daily(joules)) / 3.6e6", "kWh/day"), 1, 24),
        (("max(joules) / 3.6e6", "kWh/day"), 24, 24),
        ("24 * sum(watts) / 1000", 24, 672),
        ("900 * sum(watts) / 3.6e6", 0.25, 672),
        ("10 / 60 * sum(watts) / 1000", 1 / 6, 672),
        ("(1 / 6) * sum(watts) / 1000", 1 / 6, 672),
        ("sum(max(22 - t, 0)) / 96", 0.25, 56),
        ("sum(t) / hours(t > 0)", 1, 20),
        ("-percentile(-t, 99.5) + percentile(t, 0.4)", 1, 40),
    ],
)
def test_a_correct_formula_gives_its_value_with_no_warning(formula, hours, expected, caplog):
    metrics = score_metrics({"m": formula}, make_readings(hours), parameters={"step": "1 / 4"})
    assert metrics["m"] == pytest.approx(expected)
    assert not caplog.text


def test_the_kind_is_followed_through_metrics_and_every_new_time_step_is_checked():
    scoring = build_metric_evaluator({"kw": "watts / 1000", "kwh": "sum(kw)"}, make_readings(1))
    assert scoring.score_run(scoring.build_context({}), make_readings(1)).metrics["kwh"] == 672
    for _ in range(2):
        with pytest.raises(StudyError, match=r"metrics\.kwh: .*Write integral"):
            scoring.score_run(scoring.build_context({}), make_readings(0.5))


@pytest.mark.parametrize(
    ("formula", "info", "message"),
    [
        ("sum(q)", SeriesInfo("rate", build_run_timeline(("2021-01-01", 1), hours=0.25)), "Write integral"),
        ("sum(2 * q)", SeriesInfo("running total", THREE_DAYS), r"running total.*write last"),
        ("sum(q * (hour < 8))", SeriesInfo(None, build_run_timeline(("2021-01-01", 2), hours=24)), "too coarse"),
        ("present_worth(20, 0.03) * last(q)", SeriesInfo("running total", THREE_DAYS), "cover 72 h"),
        ("present_worth(20, 3) * sum(q)", SeriesInfo(), r"write 0\.03"),
    ],
)
def test_what_the_simulator_describes_is_checked_before_any_run(formula, info, message):
    scoring = build_metric_evaluator({"m": formula}, {"q": None})
    with pytest.raises(StudyError, match=message):
        scoring.check_outputs({}, {"q": info})


@pytest.mark.parametrize(
    ("metrics", "times"),
    [
        ({"m": ("0.16 * sum(kwh)", "$/yr")}, THREE_DAYS),
        ({"total": "sum(kwh)", "m": ("total / 80", "kWh/(m2 a)")}, THREE_DAYS),
        ({"m": ("hours(kwh > 0)", "h/year")}, TWO_WEEKS),
        ({"factor": "present_worth(25, 0.03)", "m": "500 + factor * 0.16 * sum(kwh)"}, TWO_WEEKS),
        ({"m": "500 / present_worth(25, 0.03) + 0.16 * sum(kwh)"}, THREE_DAYS),
        ({"m": ("500 / (0.16 * sum(monthly(kwh)))", "years")}, THREE_DAYS),
        ({"m": ("sum(kwh * (month == 7))", "kWh/yr")}, THREE_DAYS),
        ({"payback": "500 / sum(kwh)"}, THREE_DAYS),
        ({"annual_cost": "365 * sum(kwh)"}, THREE_DAYS),
        ({"m": ("122 * sum(kwh) + sum(max(kwh, per = 'month'))", "$/yr")}, THREE_DAYS),
        ({"m": ("2 * kwh", "$/yr")}, build_run_timeline(("2021-07-05", 3), hours=72)),
        ({"m": ("sum(kwh)", "kWh/yr")}, build_run_timeline(("2021-01-01", 396))),
        ({"m": ("sum(kwh)", "kWh/yr")}, build_run_timeline(("2021-01-01", 730))),
    ],
)
def test_a_total_of_another_period_is_not_taken_for_that_of_a_year(metrics, times):
    with pytest.raises(StudyError, match=rf"cover {times.hours.sum():g} h.*annual = true"):
        score_metrics(metrics, {"kwh": build_constant_series(times, unit="kWh")})


@pytest.mark.parametrize(
    ("formula", "times", "expected"),
    [
        ("sum(kwh)", build_run_timeline(("2024-01-01", 366)), 8784),
        ("sum(kwh)", build_run_timeline(("2021-07-01", 365)), 8760),
        ("sum(kwh) * 8760 / 72", THREE_DAYS, 8760),
        ("sum(365 / 3 * kwh)", THREE_DAYS, 8760),
        ("8760 * mean(rate(kwh))", THREE_DAYS, 8760),
        ("8760 * sum(kwh) / hours(kwh > 0)", THREE_DAYS, 8760),
        ("sum(kwh * weight)", THREE_DAYS, 72 * 120),
        ("26 * sum(kwh)", TWO_WEEKS, 8736),
        ("sum(where(month == 1, 17, 35) * kwh)", TWO_WEEKS, 8736),
        ("17 * sum(kwh * (month == 1)) + 35 * sum(kwh * (month == 7))", TWO_WEEKS, 8736),
        ("sum(kwh) / 2", build_run_timeline(("2021-01-01", 730)), 8760),
        ("250 * sum(kwh)", build_run_timeline(("2021-07-05", 1)), 6000),
        ("sum(kwh * (6 <= month <= 8))", build_run_timeline(("2021-06-01", 92)), 2208),
        ("sum(where(month == 7 and day <= 3, kwh, 0))", build_run_timeline(("2021-07-01", 3)), 72),
        ("12 * max(kwh)", THREE_DAYS, 12),
    ],
)
def test_a_year_or_a_period_that_is_scaled_to_one_is_accepted(formula, times, expected):
    metrics = {"m": (formula, "kWh/yr"), "worth": "present_worth(10, 0) * m", "payback": "1e4 / m"}
    data = {"weight": build_data_series([120] * 72)} if "weight" in formula else {}
    actual = score_metrics(metrics, {"kwh": build_constant_series(times, unit="kWh")}, data)
    assert actual == pytest.approx({"m": expected, "worth": 10 * expected, "payback": 1e4 / expected})


@pytest.mark.parametrize("hours", [1, 24])
def test_the_condition_that_is_suggested_for_a_season_makes_its_total_that_of_a_year(hours):
    readings = {"kwh": build_constant_series(build_run_timeline(("2021-10-01", 212), hours=hours), hours, "kWh")}
    with pytest.raises(StudyError, match=r"the rows by \(month >= 10 or month <= 4\)") as refusal:
        score_metrics({"annual": "sum(kwh)"}, readings)
    assert not isinstance(refusal.value, PartialYearError)
    assert score_metrics({"annual": "sum(kwh * (month >= 10 or month <= 4))"}, readings)["annual"] == 5088


@pytest.mark.parametrize(("unit", "hours"), [("kWh/day", 24), ("L/min", 1 / 60)])
def test_a_rate_is_summed_on_rows_that_last_the_time_in_its_unit(unit, hours):
    assert (
        evaluate_metric(
            "sum(x) / max(x)", x=build_constant_series(build_run_timeline(("2021-01-01", 2), hours=hours), 3, unit)
        )
        == 48 / hours
    )


def test_an_output_that_is_named_as_a_peak_holds_no_means():
    peaks = Series(np.arange(12.0), build_timeline(12, "monthly"), "kW")
    assert evaluate_metric("10 * sum(peak_kw) + max(peak_kw)", peak_kw=peaks) == 671
    with pytest.raises(StudyError, match="Write integral"):
        evaluate_metric("sum(off_peak_kw)", off_peak_kw=peaks)


def test_a_payback_that_counts_the_months_of_a_long_run_is_accepted():
    balance = Series(np.arange(240.0) - 90, build_timeline(240, "monthly"))
    metrics = {"payback": ("sum(balance < 0) / 12", "years")}
    assert score_metrics(metrics, {"balance": balance})["payback"] == 7.5


def test_undated_rows_are_a_part_of_a_year_only_if_they_make_whole_days():
    metrics = {"m": ("sum(kwh)", "kWh/yr")}
    assert score_metrics(metrics, {"kwh": Series(np.ones(12))})["m"] == 12
    with pytest.raises(StudyError, match="cover 168 h"):
        score_metrics(metrics, {"kwh": Series(np.ones(168))})


@pytest.mark.parametrize("arguments", ["25, 3", "25, 1", "25, 0.03, 2", "25, 0.03, 0.5", "0.03, 25"])
def test_a_rate_in_per_cent_is_refused(arguments):
    with pytest.raises(StudyError, match="as fractions"):
        Formula.from_text("metrics.m", f"present_worth({arguments})").compute_value({})


def test_undated_data_take_the_calendar_of_the_rows_that_they_meet():
    data, x = {"d": build_data_series(range(12))}, build_constant_series(build_run_timeline(("2021-01-01", 365)))
    assert evaluate_metric("sum(where(month == 3, d, 0) * monthly(x))", data, x=x) == 2 * 744


def test_a_refusal_after_the_run_keeps_the_run(bench):
    tables = '[outputs]\nkwh = {}\n[metrics]\nuse = { formula = "sum(kwh)", unit = "kWh/yr" }'
    bench.python(tables, 'return {"kwh": [1] * 72}')
    assert "8760 / 72" in bench.error("eval")
    bench.edit("study.toml", "sum(kwh)", "sum(kwh) * 8760 / 72")
    assert bench.json("eval")["metrics"] == {"use": 8760}
    assert len(bench.calls) == 1


def test_twelve_undated_rows_need_a_frequency_to_meet_the_calendar():
    formula = "sum(where(month <= 3, gas, 0))"
    assert evaluate_metric("sum(gas)", gas=Series(np.ones(12))) == 12
    with pytest.raises(StudyError, match='frequency = "monthly"'):
        evaluate_metric(formula, gas=Series(np.ones(12)))
    assert evaluate_metric(formula, gas=Series(np.ones(12), build_timeline(12, "monthly"))) == 3
