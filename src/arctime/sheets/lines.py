"""The goals on one line of a table."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from arctime.nomenclature.dose_goals import (
    EXAMPLES,
    DoseGoal,
    metric_parts,
    parse_goal,
    with_prescription,
)
from arctime.nomenclature.organs import TARGET_WORD, plain
from arctime.sheets.columns import DIRECTIONS, LIMIT_ROLES, Column
from arctime.sheets.statements import (
    HARD,
    NO_DOSE_METRIC,
    NUMBER,
    SIGN,
    Statement,
    goals_in,
    is_upper,
    is_whole_goal,
    priority_in,
    statement_in,
)
from arctime.sheets.units import (
    BIOLOGICAL,
    GRAY_PER_UNIT,
    UNIT,
    Unit,
    check_dose,
    is_per_fraction,
    level_unit,
    limit_unit,
    number_in,
    units_in,
)

AIM_ORDER = "goal", "limit", "variation", "mandatory", "deviation"
"""The first of these roles that a line fills holds its goal."""
YES = {"yes", "y", "x", "true", "1", "oui", "ja", "si", "✓", "✔"}
NO = {"no", "n", "false", "0", "non", "nein"}


@dataclass(frozen=True)
class TableLayout:
    """What the headings and titles say about every line below them."""

    columns: Sequence[Column]
    """Without those that are for another number of fractions."""
    dose_unit: Unit | None
    per_fraction: bool
    """Whether a title says that the doses are those of one fraction."""
    fractions: int | None
    """The study's."""


def is_target(structure: str) -> bool:
    """Return whether a structure's name is that of a target.

    Args:
        structure: The structure's name.
    """
    return bool(re.match(rf"(?i)\W*(?:{TARGET_WORD}|target|boost|tumou?r)", structure))


def parsed(text: str) -> DoseGoal:
    """Return a goal whose dose may be in percent, as if the prescription were 100 Gy.

    Args:
        text: The goal's text.
    """
    return parse_goal(with_prescription(text, 100))


def _is_milder(variation: str, goal: str) -> bool:
    """True also where the two are in other terms, and cannot be compared."""
    one, other = parsed(variation), parsed(goal)
    in_percent = one.prescription_gy != other.prescription_gy
    same_metric = one.level == other.level if one.kind == "v" else one.volume == other.volume
    if (one.kind, one.unit) != (other.kind, other.unit) or in_percent or not same_metric:
        return one.sign == other.sign
    return one.sign == other.sign and one.value_sign * (one.limit - other.limit) >= 0


@dataclass
class Line:
    """It reads the cells that make goals, and notes whatever it guesses or leaves out."""

    layout: TableLayout
    cells: list[str]
    structure: str
    notes: list[str] = field(default_factory=list)

    def _filled(self, *roles: str) -> list[Column]:
        columns = [one for role in roles for one in self.layout.columns if one.role == role]
        return [column for column in columns if column.cell(self.cells)]

    def text(self, role: str) -> str:
        """Return the first cell that has a role, or empty text.

        Args:
            role: That role.
        """
        return next((column.cell(self.cells) for column in self._filled(role)), "")

    def _nearest(self, role: str, column: Column) -> Column | None:
        """A table with several limits on a line may give each its own volume or unit."""
        of_role = [one for one in self.layout.columns if one.role == role]
        # Of two that are as near, a unit follows its limit, and anything else comes before it.
        lean = 0.1 if role == "unit" else -0.1
        return min(of_role, key=lambda one: abs(one.number - column.number - lean), default=None)

    def _shared(self) -> Statement:
        """The metric and the sign that the line gives in columns of their own."""
        text, sign = self.text("metric"), self.text("sign")
        if plain(text) in DIRECTIONS:
            return Statement(sign=sign or DIRECTIONS[plain(text)])
        if sign and not re.fullmatch(SIGN, sign := DIRECTIONS.get(plain(sign), sign), re.I):
            raise ValueError(f"cannot read the sign {sign!r}; write <= or >=")
        if (statement := statement_in(text) if text else Statement()) is None:
            raise ValueError(f"cannot read the metric {text!r}; write a goal like {EXAMPLES}")
        return replace(statement, sign=statement.sign or sign)

    def _at_volume(self, metric: str, column: Column) -> str:
        """TG-101 gives a limit on the dose beyond a volume, which stands in another column."""
        volumes = self._nearest("volume", column)
        if column.metric or not volumes or not (cell := volumes.cell(self.cells)):
            return metric
        parts, volume = metric_parts(metric) or {}, statement_in(cell)
        if volume and volume.metric and not volume.number and not metric:
            return volume.metric
        if parts.get("kind") not in (None, "max", "min") or (volume and volume.metric):
            self.notes.append(f"'{metric}' is read as it stands, without the volume '{cell}'")
            return metric
        if volume is None or volume.start or volume.rest:
            raise ValueError(f"cannot read the volume {cell!r}")
        unit = limit_unit(True, [volume.unit], [units_in(volumes.heading)], self.notes)
        if unit is None:
            raise ValueError(f"the volume {cell!r} needs % or cc")
        spared = re.search(r"(?i)spare|below|minimum critical", volumes.heading) or (
            volume.sign and not is_upper(volume.sign) and not is_target(self.structure)
        )
        said = f"[{parts['said']}]" if parts.get("said") else ""
        at_volume = f"{'DC' if spared else 'D'}{volume.number}{unit.symbol}"
        if metric:
            self.notes.append(f"'{metric}' with the volume '{cell}' is read as {at_volume}")
        return at_volume + said

    def _assumed_sign(self, metric: str, text: str) -> str:
        kind = (metric_parts(metric) or {}).get("kind")
        if kind in ("max", "min"):
            return "<=" if kind == "max" else ">="
        if kind != "mean" and (is_target(self.structure) or kind == "cv"):
            raise ValueError(f"cannot read the goal {text!r} without its sign; write <= or >=")
        self.notes.append(f"'{text}' has no sign, and is taken as an upper limit")
        return "<="

    def _unit(
        self, stated: Statement, column: Column, metric: str, goal: str
    ) -> tuple[Unit | None, bool]:
        """With whether the line itself states it."""
        parts = metric_parts(metric) or {}
        of_volume, units = parts["kind"].endswith("v"), self._nearest("unit", column)
        beside = [units.cell(self.cells) if units else "", parts["said"] or ""]
        heading = units_in(column.heading.replace(column.metric, ""))
        if goal:  # A variation's own column says more about it than the goal's line does.
            of_goal = units_in(re.split(SIGN, goal)[-1])
            on_line, further = [stated.unit], [heading, *map(units_in, beside), of_goal]
        else:
            on_line, further = [stated.unit, *beside], [heading]
        unit = limit_unit(
            of_volume, on_line, [*further, list(filter(None, [self.layout.dose_unit]))], self.notes
        )
        if unit and unit.symbol in GRAY_PER_UNIT:
            each = is_per_fraction(column.heading) or self.layout.per_fraction
            unit = replace(unit, per_fraction=unit.per_fraction or each)
        return unit, any(on_line)

    def _course(self) -> int:
        if self.layout.fractions is None:
            raise ValueError("its dose is for one fraction; give the case machine.fractions")
        return self.layout.fractions

    def _account_for(self, rest: str, total_gy: float) -> None:
        """NCCN writes the dose of a fraction after each total, which shows the fractions."""
        each = re.fullmatch(rf"(?i)[(\[]\s*({NUMBER})\s*({UNIT})\s*[)\]]", rest)
        if each and (unit := units_in(each[2])[0]).per_fraction:
            count = total_gy / (number_in(each[1], unit) * GRAY_PER_UNIT[unit.symbol])
            if self.layout.fractions not in (None, round(count)):
                raise ValueError(
                    f"its limit is for {count:.0f} fractions, and the study has "
                    f"{self.layout.fractions}"
                )
        elif rest:
            self.notes.append(f"'{rest}' after its limit is not read")

    def _limit(self, number: str, stated: Statement, column: Column, metric: str, goal: str) -> str:
        """A number with its unit, as a total over the fractions."""
        unit, is_own = self._unit(stated, column, metric, goal)
        value, gray = number_in(number, unit), GRAY_PER_UNIT.get(unit.symbol if unit else "", 0)
        if unit and unit.per_fraction:
            value, number = value * self._course(), f"{value * self._course():.10g}"
        if unit and gray:
            check_dose(value, unit, is_own, self.notes)
        self._account_for(stated.rest, value * gray)
        symbol = "" if unit is None else "%" if unit.symbol == "%" else f" {unit.symbol}"
        return re.sub(r"[ '\u2019]", "", number) + symbol

    def _metric(self, metric: str) -> str:
        """With the unit of a level such as that of V20, and without that of the limit."""
        parts = metric_parts(metric) or {}
        if parts["kind"].endswith("v"):
            if self.layout.per_fraction and parts["dose_unit"] != "%":
                raise ValueError(f"the dose in {metric!r} could be of a fraction or of the course")
            level = number_in(parts["dose"], next(iter(units_in(parts["dose_unit"] or "")), None))
            if not parts["dose_unit"]:
                unit = level_unit(level, self.layout.dose_unit)
                metric = re.sub(NUMBER, lambda found: found[0] + unit, metric, count=1)
        return re.sub(r"\s*[\[(][^\])]*[\])]$", "", metric) if parts["said"] else metric

    def _read(self, cell: str, column: Column, goal: str = "") -> list[str]:
        """The goals of a cell, which are two for a range. With `goal`, they are its variations."""
        stated = statement_in(cell)
        if stated is None and is_whole_goal(cell):  # A sentence, which has all its units.
            return [cell]
        if stated is None or not stated.number:
            raise ValueError(f"cannot read the goal {cell!r}; write it like {EXAMPLES}")
        shared, before = self._shared(), (goal and statement_in(goal)) or Statement()
        named = stated.metric or column.metric or shared.metric
        metric = (
            named if goal and stated.metric else self._at_volume(named, column) or before.metric
        )
        if not metric:
            raise ValueError(f"the limit {cell!r} has no metric, such as Dmax or V20Gy")
        sign = stated.sign or before.sign or shared.sign
        limits = [(sign, stated.number)]
        if stated.start:
            limits = [(">=", stated.start), ("<=", stated.number)]
            extreme = (metric_parts(metric) or {})["kind"] in ("max", "min")
            if not goal and (sign or (extreme and not is_target(self.structure))):
                raise ValueError(f"the range {cell!r} leaves its limit open; give one number")
        elif not sign:
            limits = [(self._assumed_sign(named or metric, f"{metric} {cell}"), stated.number)]
        if column.role == "deviation" and before.sign and not stated.start:
            limits = [(before.sign, stated.number)]  # What is not a deviation is acceptable.
        whole = self._metric(metric)
        texts = [
            f"{whole} {sign} {self._limit(number, stated, column, metric, goal)}"
            for sign, number in limits
        ]
        # Goals keep their own spelling wherever the table adds nothing to it.
        written = cell if stated.metric else f"{metric} {shared.sign} {cell}".replace("  ", " ")
        same = is_whole_goal(written) and len(texts) == 1
        if same and replace(parsed(written), text="") == replace(parsed(texts[0]), text=""):
            return [written]
        return [parsed(text).written for text in texts]

    def _variation(self, goal: str, columns: list[Column]) -> dict[str, str]:
        found: list[str] = []
        for column in columns:
            cell = column.cell(self.cells)
            try:
                milder = [one for one in self._read(cell, column, goal) if _is_milder(one, goal)]
            except ValueError as error:
                self.notes.append(f"the variation '{cell}' is left out: {error}")
                continue
            if not milder:
                self.notes.append(f"'{cell}' is no milder than '{goal}', and is left out")
            elif found and parsed(milder[0]).limit != parsed(found[0]).limit:
                self.notes.append(f"'{cell}' is left out, since '{found[0]}' is the variation")
            elif column.role == "limit":
                self.notes.append(f"the limit '{cell}' is taken as the variation of '{goal}'")
            found += milder
        return {"variation": found[0]} if found else {}

    def _priority(self, column: Column) -> str:
        words = []
        for cell in (one.cell(self.cells) for one in self._filled("priority")):
            if (word := priority_in(cell)) is None:
                raise ValueError(f"its priority must be hard, or 1, 2 and so on; not {cell!r:.40}")
            words.append(word)
        if (flag := plain(self.text("hard"))) and flag not in YES | NO:
            raise ValueError(f"{flag!r} does not say whether the goal is hard; write yes or no")
        if HARD in words or flag in YES or (column.role == "mandatory" and not words):
            return HARD
        if not words and any(one.role == "priority" for one in self.layout.columns):
            self.notes.append("it has no priority, and gets 1")
        return next(filter(None, words), "1")

    def _aims(self) -> Iterator[tuple[Column, list[Column]]]:
        """Each column that holds a goal on this line, with those that hold its milder forms."""
        filled = self._filled(*LIMIT_ROLES)
        metrics = self._filled("metric")
        if not filled:  # The limit may share the metric's cell, or be the line's volume.
            metric = statement_in(self.text("metric"))
            whole = metric is None or metric.number
            yield from ((column, []) for column in (metrics if whole else []))
            if metric and not whole and (metric_parts(metric.metric) or {}).get("dose"):
                yield from (
                    (replace(one, metric=metric.metric), []) for one in self._filled("volume")
                )
            return
        # A column whose heading is a metric always holds a goal. Of the others, the strictest do.
        roles = {one.role for one in filled if not one.metric}
        if any(one.metric for one in filled):
            roles &= {"goal", "limit"}
        role = next((role for role in AIM_ORDER if role in roles), "")
        aims = [one for one in filled if one.metric or one.role == role]
        milder = [one for one in filled if one not in aims]
        for aim in sorted(aims, key=lambda one: one.number):
            if aim.role == "deviation":
                self.notes.append(f"the deviation '{aim.cell(self.cells)}' has no goal beside it")
                continue
            yield aim, [one for one in milder if self._owner(one, aims) is aim]

    @staticmethod
    def _owner(milder: Column, aims: list[Column]) -> Column:
        """The nearest goal on its left, or else on its right."""
        return min(
            aims, key=lambda aim: (aim.number > milder.number, abs(aim.number - milder.number))
        )

    def goals(self) -> list[dict[str, str]]:
        """Read the line.

        Returns:
            Each goal's `structure`, `goal` and `priority`, and any `variation`.

        Raises:
            ValueError: If a cell that should hold a goal cannot be read with certainty.
        """
        used = self._filled("metric", "unit", *LIMIT_ROLES)
        for text in (text for one in used for text in (one.cell(self.cells), one.heading)):
            if found := BIOLOGICAL.search(text):
                raise ValueError(
                    f"its dose is {found[0].strip()}, which needs alpha/beta; give physical doses"
                )
        if NO_DOSE_METRIC.match(metric := self.text("metric")):
            self.notes.append(f"'{metric}' is no dose or volume, so the line is passed over")
            return []
        goals = []
        for column, milder in self._aims():
            for cell in goals_in(column.cell(self.cells)):
                if NO_DOSE_METRIC.match(cell):
                    self.notes.append(f"'{cell}' is no dose or volume, and is passed over")
                    continue
                entry = {"structure": self.structure, "priority": self._priority(column)}
                for goal in self._read(cell, column):
                    goals.append(entry | {"goal": goal} | self._variation(goal, milder))
        return goals
