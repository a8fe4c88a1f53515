import openpyxl
import pytest

from arctime import InputError
from arctime.nomenclature.dose_goals import parse_goal
from arctime.nomenclature.organs import match_structure
from arctime.protocol.fitting import named_for
from arctime.study.base import validated
from arctime.study.case_goals import CaseGoals

PRESCRIPTION = {"PTV_7000": 70, "PTV56": 56}


def read(protocol, **more):
    return validated(CaseGoals, {"protocol": protocol, "prescription": PRESCRIPTION} | more)


def meanings(goals):
    return [
        (
            one.structure,
            one.goal.kind,
            one.goal.sign,
            one.goal.level,
            one.goal.volume,
            one.priority,
            one.variation and one.variation.limit,
        )
        for one in goals.protocol
    ]


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("Mean[Gy] < 26", "Dmean <= 26 Gy"),
        ("Max dose (cGy) =< 4500", "Dmax <= 45 Gy"),
        ("Dmax(0.03cc) less than 45Gy", "D0.03cc <= 45 Gy"),
        ("Minimum ≥ 47,5 Gy", "Dmin >= 47.5 Gy"),
        ("V20Gy[%] <= 35", "V20Gy <= 35%"),
        ("V107%[cc] < 2", "V74.9Gy <= 2 cc"),
        ("D2%[%] <= 107", "D2% <= 74.9 Gy"),
        ("D95% >= 95% of Rx", "D95% >= 66.5 Gy"),
        ("Median < 30 Gy", "D50% <= 30 Gy"),
    ],
)
def test_a_goal_means_the_same_in_any_form(text, same):
    one, other = read([{"structure": "Lung", "goal": own} for own in (text, same)]).protocol
    assert vars(one.goal) | {"text": ""} == vars(other.goal) | {"text": ""}
    assert (one.goal.written, parse_goal(one.goal.text)) == (text, one.goal)


@pytest.mark.parametrize("text", ["V107 < 2%", "Dmax < 4500", "D95 > 95", "V20Gy[cc] < 35%"])
def test_a_protocol_takes_no_doubtful_number_for_gray(text):
    with pytest.raises(InputError, match=r"protocol\[0\].*unit"):
        read([{"structure": "PTV56", "goal": text}])


def test_a_scorecard_warns_of_one():
    goals = validated(CaseGoals, {"scorecard": [{"structure": "PTV", "goal": "V107 < 2%"}]})
    assert (
        "'V107 < 2%' has no unit, and is taken as 107 Gy"
        in named_for(goals, ["PTV"], {}, False).notes[0]
    )


EXPECTED = [
    ("ptv 56", "d", -1, 53.2, 95, 1, 50.4),
    ("ptv 56", "v", 1, 59.92, 2, 2, None),
    ("Cord", "max", 1, 45, 0, "hard", 48),
]


@pytest.mark.parametrize(
    "text",
    [
        "Neck 70 Gy,,,\n\n"
        "Organ,Constraint,Acceptable,Priority\n"
        "ptv 56,D95% >= 95%,>= 90%,\n"
        ",V107% < 2%,-,2\n"
        "Cord,Max < 45 Gy,48,Hard\n",
        "ROI;Metric;Operator;Limit;Unit;Variation;Priority\n"
        "ptv 56;D95%;>=;95;%;90;1\n"
        "ptv 56;V107%;<;2;%;;2,0\n"
        "Cord;Dmax;<;4500;cGy;4800;hard\n",
        "Structure\tDosimetric parameter\tPer protocol (cGy)\tVariation acceptable\tPriority\n"
        "ptv 56\tD95%\t≥5320\t≥5040\tP1\n"
        "\tV5992\t<2%\tn/a\tP2\n"
        "Cord\tMax\t4500\t4800\thard\n",
    ],
)
def test_tables_as_clinics_lay_them_out(tmp_path, text):
    (tmp_path / "goals.csv").write_text(text, encoding="utf-8")
    assert meanings(read(tmp_path / "goals.csv")) == EXPECTED


def test_a_workbook_with_merged_cells_and_formatted_numbers(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet()
    for line in (
        ["Head and neck"],
        ["Structure", "Metric", "Sign", "Limit", "Variation", "Priority"],
        ["ptv 56", "D95%", "≥", 0.95, 0.9, 1],
        [None, "V107%", "<", 0.02, None, 2.0],
        ["Organs at risk"],
        ["Cord", "Max", "≤", 45, 48, "hard"],
    ):
        sheet.append(line)
    for cells in "A1:F1", "A3:A4", "A5:F5":
        sheet.merge_cells(cells)
    for cell, form in {"D3": "0%", "E3": "0%", "D4": "0.0%", "D6": '0" Gy"'}.items():
        sheet[cell].number_format = form
    book.save(tmp_path / "goals.xlsx")
    goals = read(tmp_path / "goals.xlsx")
    assert (meanings(goals), goals.notes) == (
        EXPECTED,
        ("goals.xlsx: line 5, 'Organs at risk', holds no goal",),
    )


@pytest.mark.parametrize(
    ("name", "known", "found"),
    [
        ("Parotid_L", ["LeftParotid", "RightParotid"], "LeftParotid"),
        ("Rt parotid gland", ["PAROTID_L", "PAROTID_R"], "PAROTID_R"),
        ("Cord", ["SpinalCord_PRV", "Spinal Cord"], "Spinal Cord"),
        ("Oesophagus", ["Esophagus"], "Esophagus"),
        ("PTV70", ["PTV_7000", "PTV_5600"], "PTV_7000"),
        ("Lungs-GTV", ["Lungs", "lungs - gtv"], "lungs - gtv"),
        ("Parotid_L", ["Parotid_R", "Parotid"], None),
        ("Lungs", ["Lung_L", "Lungs-GTV"], None),
        ("Heart", ["Coeur"], "Coeur"),
        ("Glnd_Lacrimal_L", ["Bone_Lacrimal_L"], None),
        ("Mandible", ["Bone_Mandible"], "Bone_Mandible"),
        ("Larynx-3", ["Larynx+3", "Larynx", "Larynx_3"], None),
        ("PTV-03", ["PTV3", "PTV"], None),
        ("PTV-70", ["PTV_7000"], "PTV_7000"),
        ("Lung~", ["Lung"], None),
        ("SpinalCord_PRV05", ["PRV_Cord"], None),
        ("SpinalCord_PRV", ["PRV_SpinalCord"], "PRV_SpinalCord"),
        ("Canal_Anal", ["Anal_Canal"], "Anal_Canal"),
        ("Brain-Brainstem", ["Brainstem-Brain"], None),
    ],
)
def test_an_organ_is_found_by_its_usual_spellings_and_its_side(name, known, found):
    assert match_structure(name, known, {"heart": ["coeur"]}) == found


def test_each_match_and_each_absence_is_told_and_two_candidates_are_refused():
    goals = read([{"structure": name, "goal": "Mean < 26 Gy"} for name in ("Parotid_L", "Larynx")])
    named = named_for(goals, ["PTV70", "LtParotid"], {"PTV56": "it is empty"})
    assert ([one.structure for one in named.protocol], named.prescription) == (
        ["LtParotid"],
        {"PTV70": 70},
    )
    for words in (
        "'Parotid_L' is taken to be the patient's 'LtParotid'",
        "'Larynx' are passed over",
        "it is empty",
    ):
        assert words in " ".join(named.notes)
    with pytest.raises(InputError, match="protocol: 'Parotid_L' could be any of"):
        named_for(goals, ["PTV70", "LtParotid", "Left Parotid"], {})


def test_a_paired_organ_is_one_volume_if_it_is_plural_and_else_each_side():
    goals = read(
        [{"structure": name, "goal": "Mean < 9 Gy"} for name in ("Lungs", "Lens_L/R", "Eye")]
    )
    known = ["PTV70", "Lung-Left", "Lung-Right", "Lens_R", "Eye_L", "Eye_R"]
    named = named_for(goals, known, {}, False)
    both = "Lung-Left and Lung-Right"
    assert [one.structure for one in named.protocol] == [both, "Lens_R", "Eye_L", "Eye_R"]
    assert named.structures[both].of == ("Lung-Left", "Lung-Right")


def test_a_percentage_is_of_a_prescription_that_the_patient_has():
    goals = read([{"structure": "body", "goal": "Dmax <= 110%"}])
    levels = [
        named_for(goals, ["body", *targets], {}, False).protocol[0].goal.level
        for targets in (["PTV70", "PTV56"], ["PTV56"])
    ]
    assert levels == [77, 61.6]
