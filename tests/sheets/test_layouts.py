"""Sheets as clinics keep them. The PTV gets 60 Gy in 5 fractions."""

import openpyxl
import pytest
from openpyxl.styles import Font

from arctime import InputError
from arctime.study.reading import study_from


def case_with(folder, protocol, **more):
    keys = {
        "source": {"phantom": "c-shape"},
        "machine": {"preset": "millennium-120", "fractions": 5},
        "prescription": {"PTV": 60},
        "protocol": protocol,
        "time_seconds": [60],
    }
    return study_from({"cases": {"c": keys | more}}, folder).cases["c"]


def listed(case):
    return "; ".join(
        f"{one.structure} {one.goal.spelled_out}"
        + (f" or {one.variation.spelled_out}" if one.variation else "")
        + (f" ({one.priority})" if one.priority != 1 else "")
        for one in case.protocol
    )


def read(folder, text, **keys):
    (folder / "goals.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
    return case_with(folder, {"file": "goals.csv", **keys})


READINGS = {
    "Organ,Metric,Goal (Gy),Limit (Gy)|Cord,Max dose,28,30": "Cord Dmax <= 28 Gy or Dmax <= 30 Gy",
    "Organ,Metric,Volume (cc),Limit (Gy)|Cord,Max,0.35,23": "Cord D0.35cc <= 23 Gy",
    "Organ,Volume,Threshold (Gy),Max point dose (Gy)|Cord,<0.35 cc,23,30": (
        "Cord D0.35cc <= 23 Gy; Cord Dmax <= 30 Gy"
    ),
    "Organ,Minimum critical volume below threshold,Dose (Gy)|Liver,700 cc,21": (
        "Liver DC700cc <= 21 Gy"
    ),
    "ROI,Type,Dose (cGy),Volume (%)|PTV,Lower,5700,95|Lung,Upper,2000,10": (
        "PTV D95% >= 57 Gy; Lung D10% <= 20 Gy"
    ),
    "Organ,Metric,Volume (%)|Lung,V20Gy,< 10": "Lung V20Gy <= 10%",
    "Organ,Metric,Limit (Gy/fx)|Cord,Dmax,6": "Cord Dmax <= 30 Gy",
    "Organ,Goal|Cord,Dmax < 600 cGy per fraction": "Cord Dmax <= 30 Gy",
    "Organ,Goal|Cord,Dmax < 30 Gy (6 Gy/fx)": "Cord Dmax <= 30 Gy",
    "Organ,Metric,Limit,Unit|Cord,Dmax,50,% Rx": "Cord Dmax <= 30 Gy",
    "Organ,Metric,Limit|,,cGy|Cord,Dmax,3000": "Cord Dmax <= 30 Gy",
    "Organ,Metric,Limit (Gy),Limit (Gy EQD2)|Cord,Dmax,30,60": "Cord Dmax <= 30 Gy",
    "Organ,Goal,Variation (cGy)|Cord,Dmax <= 45 Gy,5000": "Cord Dmax <= 45 Gy or Dmax <= 50 Gy",
    "Organ,Goal,Variation (Gy)|PTV,D95% >= 95%,54": "PTV D95% >= 57 Gy or D95% >= 54 Gy",
    "Organ,Fractions,Constraint|Cord,3,Dmax < 22 Gy|Cord,4-5,Dmax < 30 Gy": "Cord Dmax <= 30 Gy",
    "Organ,Metric,1 fraction,5 fx|Cord,Dmax,14 Gy,30 Gy": "Cord Dmax <= 30 Gy",
    ",,3 fractions,,5 fractions,|Organ,Metric,Optimal,Mandatory,Optimal,Mandatory"
    "|Cord,Dmax,18 Gy,22 Gy,23 Gy,30 Gy": "Cord Dmax <= 23 Gy or Dmax <= 30 Gy",
    "Organ,Goal|3 fractions|Cord,Dmax < 22 Gy|5 fractions|Cord,Dmax < 30 Gy": "Cord Dmax <= 30 Gy",
    "Organ,Goal,Type,Priority|Cord,Dmax < 30 Gy,Hard,1|Heart,Dmean < 9 Gy,Soft,2": (
        "Cord Dmax <= 30 Gy (hard); Heart Dmean <= 9 Gy (2)"
    ),
    "Organ,Goal,Mandatory|Cord,Dmax < 30 Gy,yes": "Cord Dmax <= 30 Gy (hard)",
    "Organ,Optimal,Mandatory|Cord,,Dmax < 30 Gy": "Cord Dmax <= 30 Gy (hard)",
    "Organ,Metric,Per protocol,Major deviation|Cord,D0.03cc[Gy],<= 45,> 50": (
        "Cord D0.03cc <= 45 Gy or D0.03cc <= 50 Gy"
    ),
    "Organ,Metric,Per protocol,Variation acceptable|Cord,Dmax[Gy],<= 45,45 - 50": (
        "Cord Dmax <= 45 Gy or Dmax <= 50 Gy"
    ),
    "Structure,Parameter,Per protocol|PTV,D95%[Gy],59.5 - 61": (
        "PTV D95% >= 59.5 Gy; PTV D95% <= 61 Gy"
    ),
    "Structure IDs,Structure Codes,DVH Objective,Evaluation Point,Variation,Priority,Met"
    "|Cord,7647,Max[cGy],<=2800,3000,2,": "Cord Dmax <= 28 Gy or Dmax <= 30 Gy (2)",
    "Name;Constraint 1;Constraint 2|Heart;D0,5cc<38Gy;mean<9Gy": (
        "Heart D0.5cc <= 38 Gy; Heart Dmean <= 9 Gy"
    ),
    "Organ,Dmax (Gy),Dmean (Gy),V20Gy (%)|Cord,30,,|Lung,,8,10": (
        "Cord Dmax <= 30 Gy; Lung Dmean <= 8 Gy; Lung V20Gy <= 10%"
    ),
    "Organ,Goal|Heart,Dmax < 38 Gy; Dmean < 9 Gy": "Heart Dmax <= 38 Gy; Heart Dmean <= 9 Gy",
    "Organ,Side,Goal|Lens,L,Dmax < 8 Gy": "Lens L Dmax <= 8 Gy",
    "Structure;Objectif;Limite|Coeur;Dose moyenne;8,5 Gy": "Coeur Dmean <= 8.5 Gy",
    "Struktur;Vorgabe;Priorität|Myelon;Maximaldosis < 4 500 cGy;2": "Myelon Dmax <= 45 Gy (2)",
    "ROI,Clinical goal|PTV,At least 5700 cGy dose at 95.00 % volume"
    "|Lung,At most 10 % volume at 2000 cGy dose|Heart,At most 800 cGy average dose": (
        "PTV D95% >= 57 Gy; Lung V20Gy <= 10%; Heart Dmean <= 8 Gy"
    ),
}


@pytest.mark.parametrize(("text", "goals"), READINGS.items())
def test_a_layout_gives_its_goals(tmp_path, text, goals):
    assert listed(read(tmp_path, text)) == goals


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Organ,Metric,Limit (Gy EQD2)|Cord,Dmax,50", "line 2: its dose is EQD2"),
        ("Organ,Metric,Limit (Gy or cc)|PTV,V107,< 2", "line 2: .*V107.* could be in Gy, cGy or %"),
        ("Organ;Goal|Cord;Dmax < 4.500 cGy", "could mark thousands"),
        ("Organ,Metric,Limit (Gy)|Cord,Dmax,4500", "4500 Gy is no plausible dose"),
        ("Organ,Metric,Limit,Unit|Cord,Dmax[Gy],45,cGy", "in both cGy and Gy"),
        ("Organ,Metric,Limit|Cord,Dmax,45-50 Gy", "leaves its limit open"),
        ("Organ,Metric,Limit|PTV,D95%,57 Gy", "without its sign"),
        ("Organ,Metric,1 fraction,3 fractions|Cord,Dmax,14 Gy,22 Gy", "for 1, 3 .* study has 5"),
        ("Organ,Goal|Cord,Dmax < 18 Gy (6 Gy/fx)", "for 3 fractions"),
        ("Organ,Was|Cord,Dmax < 30 Gy", "'Organ' as structure, 'Was' as nothing.*columns:"),
    ],
)
def test_what_is_uncertain_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"cases.c.protocol: .*goals.csv: .*{cause}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("Organ,Goal,Use|Cord,Dmax < 30 Gy,no", "the column 'Use' is not read"),
        ("Organ,Goal,Comment|Cord,Dmax < 30 Gy,25 Gy if treated before", "its note '25 Gy if"),
        ("Organ,Goal|PTV,CI100%[%] <= 1.2|Cord,Dmax < 30 Gy", "line 2: 'CI100%[%] <= 1.2' is no"),
        ("Lung in 3 fractions|Organ,Goal|Cord,Dmax < 30 Gy", "the study has 5 fractions"),
        ("Organ,Goal,Variation|Cord,Dmax < 30 Gy,25", "'25' is no milder"),
        ("Organ,Fx,Goal|Cord,5,Dmax < 30 Gy|Rib,3,Dmax < 37 Gy", "'Rib' has no goal for 5"),
    ],
)
def test_a_cell_that_is_not_read_is_accounted_for(tmp_path, text, note):
    case = read(tmp_path, text)
    assert listed(case) == "Cord Dmax <= 30 Gy"
    assert note in " ".join(case.notes)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Wo,Was,Wann|Cord,Dmax < 30 Gy,2", {"structure": "Wo", "goal": "was", "priority": "Wann"}),
        ("Wo,Was,Wann|Cord,Dmax < 30 Gy,2", {"Wo": "structure", "Was": "goal", "Wann": "priority"}),
        ("2,Cord,Dmax < 30 Gy", {"structure": 2, "goal": "C", "priority": 1}),
    ],
)
def test_the_study_can_say_which_column_is_which(tmp_path, text, columns):
    assert listed(read(tmp_path, text, columns=columns)) == "Cord Dmax <= 30 Gy (2)"


def test_a_table_brings_its_aliases_and_prescriptions(tmp_path):
    case = read(
        tmp_path,
        "Structure,Aliases,Prescription (Gy),Goal|Nodes,LN;PTVn,50,D95% > 95%|Cord,,60,Dmax < 50%",
    )
    assert listed(case) == "Nodes D95% >= 47.5 Gy; Cord Dmax <= 30 Gy"
    assert (case.prescription, case.aliases) == (
        {"PTV": 60, "Nodes": 50},
        {"Nodes": ("LN", "PTVn")},
    )


def test_a_workbook_gives_the_sheet_for_the_course_and_hides_nothing(tmp_path):
    book = openpyxl.Workbook()
    for title, limit in ("3 fx", 22), ("5 fx", 30):
        sheet = book.create_sheet(title)
        sheet.append(["Organ", "Goal"])
        sheet.append(["Cord", f"Dmax < {limit} Gy"])
    sheet["B2"].font = Font(strike=True)
    book.save(tmp_path / "goals.xlsx")
    case = case_with(tmp_path, "goals.xlsx")
    assert listed(case) == "Cord Dmax <= 30 Gy"
    assert "B2 is struck through" in " ".join(case.notes)
    assert "22 Gy" in listed(case_with(tmp_path, {"file": "goals.xlsx", "sheet": "3 fx"}))
    sheet.append(["=A2", "Dmean < 9 Gy"])
    book.save(tmp_path / "goals.xlsx")
    with pytest.raises(InputError, match="A3 is a formula with no stored value"):
        case_with(tmp_path, "goals.xlsx")
