const node = (tag, textContent, className = "") => Object.assign(document.createElement(tag), { textContent, className });

function drawGoal(box, times, line, unit) {
  const series = (key, name, more) => ({ x: times, y: line.slice(0, times.length).map((goal) => goal[key] ?? null), name, mode: "markers", ...more });
  const { label, limit } = line[0];
  const margin = 0.1 * (times.at(-1) - times[0]) || 10;
  const ends = [times[0] - margin, times.at(-1) + margin];
  plot(box, [
    { x: ends, y: [limit, limit], name: "Limit", mode: "lines", line: { color: "black", dash: "dot", width: 1 } },
    series("best_possible", "No plan does better", { marker: { symbol: "line-ew-open", size: 16, color: colour(1), line: { width: 2 } } }),
    series("limit_without_loss", "None does better without a loss", { marker: { symbol: "line-ew-open", size: 16, color: colour(3), line: { width: 2 } } }),
    series("value", "Our plan", { mode: "lines+markers", line: { color: colour(0) } }),
    series("rechecked_value", "Rechecked", { marker: { symbol: "x-thin-open", color: colour(2) } }),
  ], `Time (${unit})`, line[0].unit, {
    title: { text: text(label), font: { size: 13 } }, showlegend: false, margin: { t: 30, r: 10, b: 40, l: 55 }, xaxis: { range: ends, tickvals: times.length < 7 ? times : undefined },
  }, { displayModeBar: false });
}

const amount = (value, unit) => `${value.toFixed(1)}\u00a0${unit}`;

function answerCell(goal) {
  const acceptable = !goal.met && goal.variation_met ? " (acceptable)" : "";
  const cell = node("td", `${goal.value === null ? "" : amount(goal.value, goal.unit)} ${goal.finding}${acceptable}`.trim(), goal.finding);
  if (goal.rechecked_value != null) cell.append(node("small", `rechecked ${amount(goal.rechecked_value, goal.unit)}`));
  return cell;
}

function drawAnswers() {
  const { answers, rows } = currentCase();
  element("protocol").hidden = !answers;
  if (!answers) return;
  const table = element("answers");
  table.replaceChildren();
  table.insertRow().append(...["Priority", "Goal", "Limit", ...answers.headings].map((heading) => node("th", heading)));
  answers.goals.forEach((line) => table.insertRow().append(
    node("td", line[0].priority), node("td", line[0].label),
    node("td", `${line[0].sign > 0 ? "≤" : "≥"}\u00a0${+line[0].limit.toFixed(2)}\u00a0${line[0].unit}`), ...line.map(answerCell),
  ));
  element("limits").replaceChildren(...answers.sentences.map((sentence) => node("li", sentence)));
  element("unchecked").hidden = answers.is_rechecked;
  // One time would give each chart a single point.
  element("charts").hidden = answers.times.length < 2;
  const boxes = element("charts").hidden ? [] : answers.goals.map(() => node("div", "", "small"));
  element("goals").replaceChildren(...boxes);
  boxes.forEach((box, index) => drawGoal(box, answers.times, answers.goals[index], rows.some((row) => row.time_seconds) ? "s" : "steps"));
}
