"""A figure beside its threshold never reads as equal to it, or as on its other side."""

from decimal import Decimal
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.formats import load_network
from algorithms.advise import advise
from algorithms.model import Policy, Snapshot, Violation
from algorithms.model.wording import against, from_to


@pytest.mark.parametrize(
    ("value", "limit", "digits", "written"),
    [
        (0.5, 1.0, 2, ("0.50", "1")),
        (0.9962, 1.0, 2, ("0.996", "1")),
        (0.9999999, 1.0, 2, ("0.9999", "1")),
        (100.0000001, 100.0, 1, ("100.001", "100")),
        (0.956, 0.958, 2, ("0.956", "0.958")),  # Two digits would put it on the other side.
        (900.4, 900.0, 0, ("900.4", "900")),
        (2.0262, 2.02671234, 2, ("2.026", "2.027")),
        (2_000_000.01, 2e6, 1, ("2,000,000.01", "2,000,000")),
        (1.5, 1.5, 2, ("1.50", "1.5")),
        (-0.001, 1.0, 2, ("0.00", "1")),
    ],
)
def test_a_figure_gets_the_digits_that_it_needs(value, limit, digits, written):
    assert against(value, limit, digits) == written


@given(st.floats(0.01, 1e4), st.integers(0, 9), st.integers(-11, 0), st.sampled_from([-1, 1]), st.integers(0, 4))
def test_what_is_written_compares_as_the_figures_do(limit, limit_digits, exponent, side, digits):
    limit = round(limit, limit_digits)
    shown, bound = (Decimal(each.replace(",", "")) for each in against(limit + side * 10**exponent, limit, digits))
    assert shown.compare(bound) == side


def test_a_small_change_does_not_read_as_none():
    assert from_to(202.6771, 139.5513, 3) == "from 202.677 to 139.551"
    assert from_to(10.0004, 10.0001, 3) == "from 10.0004 to 10.0001"
    assert from_to(10.0, 10.0 - 1e-9, 3) == "by next to nothing, from 10.000"


@pytest.mark.parametrize("kind", sorted({*get_args(Violation.model_fields["kind"].annotation)} - {"backfeed"}))
def test_no_violation_reads_as_its_limit(kind):
    words = str(Violation(kind=kind, element="bus", id="x", value=1 - 1e-8, limit=1))
    assert " 0.999" in words
    assert "1.0" not in words


def test_a_saving_just_short_of_the_least_does_not_read_as_enough():
    snapshot = Snapshot(load_network("baran33").network)  # Its best plan saves 63.1258 kW, or 31.14599 %.
    by_share, by_size = (
        advise(snapshot, Policy(**least)) for least in ({"min_saving_pct": 31.15}, {"min_saving_kw": 63.13})
    )
    assert by_share.reason == "The best plan lowers loss by only 31.146 %; 31.15 % is required."
    assert by_size.reason == "The best plan saves only 63.126 kW; 63.13 kW is required."
