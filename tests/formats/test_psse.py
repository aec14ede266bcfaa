import csv
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from seamwatch import InputError, assess, read_case
from seamwatch.contingency.screen import new_screen
from seamwatch.contingency.single_kernel import find_violations
from seamwatch.powerflow.flows import flows
from seamwatch.powerflow.mesh import factored_mesh
from tests.support.cases import REFERENCE
from tests.support.raw import BUSES, generator, load, raw, read

LINES = ["1,2,'A',0,0.1,0,50,60,70,0,0,0,0,1,1,0,2", "2,3,'1',0,0.1,0,0,0,0,0,0,0,0,1"]
SMALL = {
    "bus": BUSES,
    "load": [load(2, 40)],
    "generator": [generator(1, 40, "G7")],
    "branch": LINES,
}


def three_winding(status=1, codes="1,1,1", z=(0.2, 0.3, 0.2), base=100, windings=((1, 0),) * 3):
    return [
        f"1,2,3,'T',{codes},0,0,2,'BANK',{status},1,1",
        ",".join(f"0,{x},{base}" for x in z) + ",1,0",
        *(f"{volts},{nominal},0,200,0,0" for volts, nominal in windings),
    ]


def test_ids_names_areas_owners_and_ratings_reach_the_model(tmp_path):
    grid = read(tmp_path, raw(**SMALL, area=["1,1,0,10,'COAST'"], owner=["1,'ACME'", "2,'BETA'"]))
    assert (grid.branches.id, grid.units.id) == (("1-2-A", "2-3-1"), ("1-G7",))
    assert (grid.buses.name[0], grid.regions, grid.branches.owner) == (
        "NORTH",
        ["COAST"],
        ("BETA", "ACME"),
    )
    assert (grid.branches.rating_b_mw[0], grid.branches.rating_c_mw[0]) == (60, 70)


@pytest.mark.parametrize("name", ["A, B", "A/B", "O'NEIL"])
def test_a_comma_slash_or_apostrophe_in_a_name_and_no_closing_q_are_read(tmp_path, name):
    grid = read(tmp_path, raw(**SMALL, end="").replace("NORTH", name))
    assert (grid.buses.name[0], grid.buses.base_kv[0], flows(grid)[0]) == (name, 230, approx(40))


def test_a_header_without_a_base_and_empty_fields_take_their_defaults(tmp_path):
    text = raw(**{**SMALL, "generator": ["1,,40,,,"], "branch": ["1,2,,,0.1,,,", "2,3,,,0.1"]})
    grid = read(tmp_path, text.replace("0, 100, 33, 0, 0, 60", ",,33"))
    assert (grid.base_mva, flows(grid)[0]) == (100, approx(40))
    assert "no MVA base" in grid.notes[0]


def test_revision_30_is_read(tmp_path):
    buses = ["1,'A',230,3,0,0,1,1,1,0,1", "2 'B' 230 1 5.0 9.0 2 1 1 0 1"]
    lines = ["0, 100, 30", "", "", *buses, "0", load(2, 40), "0", generator(1, 45), "0"]
    grid = read(tmp_path, "\n".join([*lines, "1,-2,'1',0,0.1,0,50,0,0,0,0,0,0,1,9,3", *"0" * 12]))
    assert (flows(grid)[0], grid.regions, grid.branches.owner) == (approx(45), ["1", "2"], ("3",))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text[: text.index("2,3,'1'")], "ends in its branch data"),
        (lambda text: text.replace(", 33,", ", 29,"), "revision 29 cannot be read"),
        (lambda text: text.replace("2,3,'1'", "2,9,'1'"), "branch 2 references unknown bus 9"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, spoil, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, spoil(raw(**SMALL)))


@pytest.mark.parametrize(
    ("status", "closed"), [(0, "000"), (1, "111"), (2, "101"), (3, "110"), (4, "011")]
)
def test_only_the_winding_that_is_out_opens(tmp_path, status, closed):
    grid = read(tmp_path, raw(**SMALL, transformer=three_winding(status)))
    assert grid.branches.id[2:] == ("1-11-T", "2-11-T", "3-11-T")
    assert "".join(str(int(flag)) for flag in grid.branches.closed[2:]) == closed


@pytest.mark.parametrize("name", ["1-2-3", "3-1-2-t"])
def test_an_outage_of_the_whole_transformer_takes_all_three_windings(tmp_path, name):
    grid = read(tmp_path, raw(**SMALL, transformer=three_winding())).trip(name)
    assert grid.branches.closed.tolist() == [True, True, False, False, False]


@pytest.mark.parametrize("cm", [1, 2])
@pytest.mark.parametrize(("cz", "scale", "base"), [(1, 1, 100), (2, 0.5, 50), (3, 0.5, 50)])
@pytest.mark.parametrize(
    ("cw", "windings"),
    [
        (1, ((1.05, 0), (1, 0), (1, 0))),
        (2, ((241.5, 0), (115, 0), (13.8, 0))),
        (3, ((1.05, 230), (1, 0), (1, 13.8))),
    ],
)
def test_every_transformer_code_gives_the_same_star(tmp_path, cw, windings, cz, scale, base, cm):
    z = tuple(x * scale for x in (0.2, 0.3, 0.2))
    grid = read(
        tmp_path, raw(**SMALL, transformer=three_winding(1, f"{cw},{cz},{cm}", z, base, windings))
    )
    assert grid.branches.reactance_pu[2:] == approx([0.05 * 1.05, 0.15, 0.15])


def test_a_star_leg_of_zero_keeps_its_flow_and_its_outage(tmp_path):
    grid = read(tmp_path, raw(**SMALL, transformer=three_winding(z=(0.1, 0.3, 0.2)))).scale_ratings(
        0.6
    )
    assert "Zero reactance counts as 0.000001 p.u.: 1-11-T." in grid.notes
    assert [(v.outage, v.flow_mw) for v in assess(grid).n1.violations] == [("1-11-T", approx(40))]


@pytest.mark.reference
def test_every_reference_case_loads_but_the_one_with_an_unknown_bus(tmp_path):
    with zipfile.ZipFile(tmp_path / "mini.zip", "w") as archive:
        for file in (REFERENCE / "cgmes").iterdir():
            archive.write(file, file.name)
    paths = [*(REFERENCE / "psse").glob("*/*.raw*"), REFERENCE / "cgmes", tmp_path / "mini.zip"]
    assert len(paths) > 18
    for path in paths:
        if "badly_connected" in path.name:
            with pytest.raises(InputError, match="unknown bus 200"):
                read_case(path)
        else:
            grid = read_case(path)
            assert len(grid.branches), path
            assert not assess(grid).missing, path
    assert (grid.buses.load_mw.sum(), len(grid.stated.switches)) == (9, 90)


@pytest.mark.reference
@pytest.mark.parametrize("case", ["IEEE 14 bus", "IEEE 30 bus"])
def test_distribution_factors_agree_with_psses(case):
    path = REFERENCE / "psse" / "gridcal" / f"{case}.raw"
    grid = read_case(path)
    untapped = grid.branches.reactance_pu / grid.branches.tap
    grid = replace(grid, branches=replace(grid.branches, reactance_pu=untapped))
    mesh, rows = factored_mesh(grid)
    every = np.arange(len(rows), dtype=np.int32)
    found = find_violations(new_screen(mesh, np.ones(len(rows)), np.full(len(rows), -1.0)), every)
    ours = {(rows[r["branch"]], rows[r["outage"]]): abs(r["lodf"]) for r in found}

    header, *table = csv.reader(path.with_name(f"{case} LODF PSSe.csv").open())
    outages = [grid.branch_row(name.replace("_", "-").partition("(")[0]) for name in header[5:]]
    theirs = {
        (grid.branch_row(f"{row[0]}-{row[2]}"), outage): abs(float(value))
        for row in table
        for outage, value in zip(outages, row[5:], strict=True)
    }
    assert ours == approx({key: theirs[key] for key in ours}, abs=2e-5)
    assert len(ours) == len(rows) * (len(rows) - 1)


@pytest.mark.reference
def test_the_revision_30_file_agrees_with_matpowers_conversion():
    ours, theirs = (
        read_case(REFERENCE / "psse/matpower" / f"t_psse_case3.{s}") for s in ("raw", "m")
    )
    assert ours.buses.number.tolist() == theirs.buses.number.tolist()
    assert ours.buses.load_mw == approx(theirs.buses.load_mw)
    # MATPOWER leaves out impedance correction, which scales resistance and reactance alike.
    corrected = np.flatnonzero(
        ~np.isclose(ours.branches.reactance_pu, theirs.branches.reactance_pu)
    )
    assert any(f"({len(corrected)} windings)" in note for note in ours.notes)
    reactance = ours.branches.reactance_pu.copy()
    reactance[corrected] *= (
        theirs.branches.resistance_pu[corrected] / ours.branches.resistance_pu[corrected]
    )
    ours = replace(ours, branches=replace(ours.branches, reactance_pu=reactance))
    for column in ("from_bus", "to_bus", "reactance_pu", "shift_degrees", "closed", "rating_c_mw"):
        assert getattr(ours.branches, column) == approx(getattr(theirs.branches, column))
    # MATPOWER leaves out VSC lines and DC losses.
    assert ours.dc_lines.sent_mw[:2] == approx(theirs.dc_lines.sent_mw)
    assert flows(replace(ours, dc_lines=theirs.dc_lines)) == approx(flows(theirs), abs=1e-4)
