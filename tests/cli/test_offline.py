import csv
import re

import pytest
from pytest import approx

from tests.formats.test_cases import CASE
from tests.support.system import json_of, refusal, seamwatch

LOADING = ["branch", "flow_mw", "limit_mw", "outage_regions", "branch_regions"]


def test_analyze_prints_the_contracted_json():
    (found,) = json_of("analyze", "case_ACTIVSg2000", "--balance", "slack", "--out", "3047-3129")
    assert found["case"] == {"buses": 2000, "branches": 3206}
    assert (found["overloads"], found["saturated_cutsets"]) == ([], [])
    assert found["islands"][0].keys() >= {"buses", "load_mw", "unserved_mw"}
    assert found["critical_lines"][0].items() >= {("branch", "3121-3129-1"), ("new", True)}
    assert found["critical_lines"][0]["island_buses"] == 1
    asset = found["special_assets"][0]
    assert (asset["branch"], asset["margin_mw"]) == (asset["cutset"][0], approx(-95.6, abs=0.1))
    assert len(found["n1"]["violations"]) == 38
    assert list(found["n1"]["violations"][0]) == ["outage", *LOADING]
    assert found["n2"]["pair_count"] == len(found["n2"]["pairs"])
    assert found["n2"]["islanding_pair_count"] == 820
    assert list(found["n2"]["pairs"][0]) == ["outages", *LOADING]
    assert list(found["seconds"]) == [
        "read",
        "startup",
        "connectivity",
        "cutsets",
        "n1",
        "n2",
        "cascades",
        "contingencies",
        "ac_n1",
    ]


def test_parts_not_asked_for_are_absent():
    (found,) = json_of("analyze", "case39", "--dispatch", "opf", "--only", "cutsets")
    assert len(found["special_assets"]) == 7
    assert not found.keys() & {"critical_lines", "overloads", "n1", "n2"}


def test_correct_prints_the_contracted_json():
    (action,) = json_of("correct", "case39", "--method", "opf")
    assert action["objective"] == action["generation_cost"] == approx(41263.94, rel=1e-6)
    assert (action["method"], action["shed"], len(action["units"])) == ("opf", [], 10)
    assert action["load_shed_mw"] == action["curtailed_mw"] == action["residual_overload_mw"] == 0
    assert list(action["units"][0]) == ["unit", "before_mw", "after_mw", "region"]
    assert list(action["seconds"]) == ["solve", "total"]


def test_tables_come_worst_first_and_say_when_they_are_cut():
    text = seamwatch("analyze", "case39", "--dispatch", "opf", "--top", "2").stdout
    assert text.index("21-22-1") < text.index("13-14-1") < text.index("and 5 more")


def test_a_case_without_ratings_is_never_shown_as_secure():
    assert seamwatch("analyze", "case118").stdout.count("NOT CHECKED: no branch has a rating") == 4
    assert "no limit was checked" in seamwatch("correct", "case118").stdout


def test_a_bus_name_stays_text(tmp_path):
    (tmp_path / "case.m").write_text(CASE.replace("'B'", "'[/b]\x1b[2J:zap:'"))
    text = seamwatch("analyze", tmp_path / "case.m", "--rating-scale", "0.3").stdout
    assert "[/b] [2J:zap:" in text
    assert "\x1b" not in text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["analyze", "absent.m"], "absent.m: no such file"),
        (["analyze", "case118", "--out", "42-49"], "ambiguous; name one of 42-49-1, 42-49-2"),
        (["correct", "case118", "--out", "1-99", "--json"], "unknown branch 1-99"),
        (["analyze", "case9", "--only", "n3"], "unknown part 'n3'"),
        (["analyze", "case9", "--rating-scale", "0"], "must be a positive number"),
        (["replay", "case9", "absent.csv"], "absent.csv: no such file"),
        (["report", "1-2"], "give a status after each branch"),
        (["report", "--load", "x=3"], "'x' is not a bus number"),
        (["watch", "--coordinator", "nowhere"], "not an address"),
    ],
)
def test_bad_input_gets_one_message(arguments, cause):
    assert cause in refusal(*arguments)


def test_a_region_sees_outside_threats_first_and_what_it_does_to_others():
    (found,) = json_of("analyze", "case39", "--region", "1", "--rating-scale", "0.8")
    sides = [
        ("1" in v["branch_regions"], v["outage_regions"] != ["1"])
        for v in found["n1"]["violations"]
    ]
    assert all(
        harmed or "1" in v["outage_regions"]
        for (harmed, _), v in zip(sides, found["n1"]["violations"], strict=True)
    )
    assert sides[0] == (True, True)
    assert all("1" in pair["branch_regions"] for pair in found["n2"]["pairs"])
    others = found["n2_on_others"]["pairs"]
    assert others
    assert all("1" in p["outage_regions"] and "1" not in p["branch_regions"] for p in others)
    assert (
        "Outside outages that threaten 1" in seamwatch("analyze", "case39", "--region", "1").stdout
    )


def test_csv_has_every_pair_and_nothing_that_a_spreadsheet_would_run_or_take_for_a_date(tmp_path):
    (tmp_path / "regions.csv").write_text("region,area\n=1+1,1\n")
    (tmp_path / "list.csv").write_text("contingency,branch\n@SUM(1),21-22\n")
    arguments = ["analyze", "case39", "--max-pairs", "3", "--csv", tmp_path / "out"]
    (found,) = json_of(
        *arguments, "--regions", tmp_path / "regions.csv", "--contingencies", tmp_path / "list.csv"
    )
    assert (len(found["n2"]["pairs"]), found["n2"]["pairs_cut"]) == (3, True)
    tables = {
        p.stem: list(csv.reader(p.read_text("utf-8-sig").splitlines()))
        for p in (tmp_path / "out").iterdir()
    }
    assert len(tables["n2"]) == found["n2"]["pair_count"] + 1
    assert tables["contingencies"][1][0] == "'@SUM(1)"
    cells = [cell for table in tables.values() for row in table for cell in row]
    assert not [cell for cell in cells if re.match(r"[=@+]|\d+-\d+", cell)]
    assert "--force" in refusal(*arguments)


def test_a_sweep_shows_the_dangers_growing_with_load():
    (found,) = json_of(
        "sweep", "case39", "--make-n1-secure", "--from", "0.8", "--to", "1", "--steps", "3"
    )
    counts = [step["pair_count"] for step in found["steps"]]
    assert counts[0] < counts[1] < counts[2]
    assert found["steps"][2]["violation_count"] == 0


def test_reach_prints_its_regions_and_draws_its_plot(tmp_path):
    (found,) = json_of("reach", "case39", "16-17", "--plot", tmp_path / "reach.png")
    assert found["regions"] == ["1", "2", "3"]
    assert (tmp_path / "reach.png").read_bytes().startswith(b"\x89PNG")
