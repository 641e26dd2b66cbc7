"""Criteria, rules and counts, from their text."""

import re

import pytest

import farflung as ff
from farflung.cli.counts import count_in, counts_in
from farflung.cli.spelling import CriterionParser

ODD = ["Cost (EUR)", "a-b", "x, y", "smile :)", "(open", 'say "so"', "it's", "2020", 7, "count"]
SITES = ff.Sites.from_points([0, 1, 5], attributes={name: [1, 2, 3] for name in [*ODD, "people"]})
PARSER = CriterionParser(SITES)
SPREAD, COST, COUNT = ff.Spread(), ff.Total("Cost (EUR)"), ff.Count()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (" MaxSum ", ff.Spread("maxsumsum")),
        ("p-dispersion-0.5*total(cost)", SPREAD - 0.5 * COST),
        ("remote-edge-count()", SPREAD - COUNT),
        ("-total( 'cost' )", -COST),
        ('total("SAY ""so""")', ff.Total('say "so"')),
        ("total(cost (usd))/4 + 1e3", COST / 4 + 1000),
        ("2*(maxmin - count*3) - -1", 2 * SPREAD - 6 * COUNT + 1),
        ("1 - 2 - count/2/4", -COUNT / 8 - 1),
        ("covered(1_500, People)", ff.Covered(1500, "people")),
        ("covered(.5) - travel() - travel(people)",
         ff.Covered(0.5) - ff.Travel() - ff.Travel("people")),
    ],
)  # fmt: skip
def test_a_text_is_the_criterion_of_python(text, expected):
    assert PARSER.objective(text, "--objective") == expected


@pytest.mark.parametrize("column", ODD)
def test_what_is_printed_parses_back(column):
    whole = (
        1e-7 * SPREAD - ff.Total(column) + 2.5 * ff.Covered(7e20, column) - ff.Travel(column) - 3
    )
    assert PARSER.objective(str(whole), "--objective") == whole
    for rule in (whole >= -7e7, ff.Total(column) <= SPREAD + 1):
        assert PARSER.rules(str(rule), "--rule") == [rule]


def test_equations_ranges_and_lists():
    assert PARSER.rules("count = 2", "") == [COUNT >= 2, COUNT <= 2]
    assert PARSER.rules("1<=total(cost)<=3", "") == [COST >= 1, COST <= 3]
    assert PARSER.objectives("covered(3, x, y),maxmin", "") == [ff.Covered(3, "x, y"), SPREAD]


@pytest.mark.parametrize(
    ("text", "place", "mend"),
    [
        ("", "the end", "expected a number or a criterion"),
        ("maxmin +", "the end", "expected a number or a criterion"),
        ("5", "character 1 ", "a number alone"),
        ("maxminmn", "character 1 ", "did you mean 'maxminmin'"),
        ("p-dispersal", "character 1 ", "did you mean 'p-dispersion'"),
        ("maxmin - people", "character 10 ", "write total(people)"),
        ("2 count", "character 3 ", "expected +, -, * or /"),
        ("0,5*count", "character 2 ", "decimal point"),
        ("count*maxmin", "character 7 ", "only by numbers"),
        ("1/count", "character 3 ", "only by numbers"),
        ("count/(1-1)", "character 7 ", "divides by zero"),
        ("1e999*count", "character 1 ", "too large"),
        ("total", "the end", "as in total(cost)"),
        ("total()", "character 7 ", "a column's name"),
        ("total(people", "the end", "expected ')'"),
        ("total(price)", "character 7 ", "unknown column in the sites: 'price'"),
        ("covered(people)", "character 9 ", "a radius first"),
        ("count)", "character 6 ", "closes nothing"),
        ("count >= 3", "character 7 ", "--rule"),
        ("maxmin + travel", "character 10 ", "as in '-travel'"),
        ("count - maxsum", "character 9 ", "drop its minus"),
        ("(" * 2000, "character 51 ", "too many brackets"),
        ("__import__('os').getcwd()", "character 1 ", "unknown criterion '__import__'"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_in_an_objective_has_a_place_and_a_mend(text, place, mend):
    with pytest.raises(ff.InputError, match=f"^--then .*, at {place}.*{re.escape(mend)}"):
        PARSER.objective(text, "--then")


@pytest.mark.parametrize(
    ("text", "mend"),
    [
        ("count", "needs <=, >= or ="),
        ("count < 3", "no other comparison"),
        ("count => 3", "no other comparison"),
        ("1 <= 2", "two numbers"),
        ("travel >= 3", "'travel <= ...'"),
        ("covered(2) = 3", "'covered(2) >= ...'"),
        ("count <= 1,000", "no commas"),
    ],
)
def test_a_fault_in_a_rule_has_a_mend(text, mend):
    with pytest.raises(ff.InputError, match=re.escape(mend)):
        PARSER.rules(text, "--rule")


def test_counts():
    texts = "5", "5..20", "5..", "..20", "Any"
    assert list(map(count_in, texts)) == [5, (5, 20), (5, None), (None, 20), (None, None)]
    assert counts_in("4-6,9,4..6,any") == [4, 5, 6, 9, (4, 6), (None, None)]


@pytest.mark.parametrize(
    ("text", "mend"), [("5-20", "write 5..20"), ("9..3", "as in 3..9"), ("2.5", "whole number")]
)
def test_a_fault_in_a_count_has_a_mend(text, mend):
    with pytest.raises(ff.InputError, match=mend):
        count_in(text)
