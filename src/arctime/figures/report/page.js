const FRAME_MS = 120;
const element = (id) => document.getElementById(id);
const colour = (index) => PALETTE[index % PALETTE.length];
const distinct = (values) => [...new Set(values)];
// Plotly reads tags in labels, and names must stay text.
const text = (name) => name.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;").replace(/%\{/g, "%&#123;");
const currentCase = () => CASES[element("case").value];
const currentSolution = () => currentCase().solutions[element("solution").value];
// At the foot of its box, a legend of any height keeps clear of the axis, on paper too.
const LEGEND_BELOW = { orientation: "h", yref: "container", y: 0, yanchor: "bottom" };
let timer = null;

function fill(id, labels) {
  element(id).replaceChildren(...labels.map((label, index) => new Option(label, index)));
}

function plot(id, traces, x, y, layout = {}, config = {}) {
  const axis = (title, more) => ({ title: { text: text(title) }, zeroline: false, automargin: true, ...more });
  const full = {
    margin: { t: 20, r: 10, b: 50 },
    legend: LEGEND_BELOW,
    showlegend: true,
    ...layout,
    xaxis: axis(x, layout.xaxis),
    yaxis: axis(y, layout.yaxis),
  };
  Plotly.react(id, traces, full, { responsive: true, displaylogo: false, modeBarButtonsToRemove: ["sendChartToCloud"], ...config });
}

function weightLabels() {
  return distinct(currentCase().rows.map((row) => row.weights.join(", ")));
}

function leadModel(rows) {
  const models = distinct(rows.filter((row) => row.time).map((row) => row.model));
  return ["best", "ppa"].find((model) => models.includes(model)) ?? models[0];
}

function describeReferences(references) {
  element("references").replaceChildren(...references.filter((row) => row.note).flatMap((row) => {
    const paragraph = node("p", ` ${row.note}`);
    paragraph.prepend(node("strong", `Reference plan ${row.title}.`));
    const offer = [node("p", "These keys give the case that plan's arcs and machine:"), node("pre", row.study_keys)];
    return [paragraph, ...(row.study_keys ? offer : [])];
  }));
}

function referencePoints(references) {
  return references.filter((row) => row.objective !== null).map((row, index) => ({
    x: [row.time_seconds], y: [row.objective], mode: "markers",
    name: text(row.title) + (row.status === "feasible" ? "" : ", misses a constraint"),
    marker: { size: 12, symbol: row.status === "feasible" ? "diamond" : "diamond-open", color: colour(index + 1) },
  }));
}

function listGoals(rows, references) {
  const columns = [...[...rows].sort((a, b) => (a.time ?? Infinity) - (b.time ?? Infinity)), ...references];
  const heading = (row) => row.title ?? (row.time ? `${row.time}${row.time_seconds ? " s" : " steps"}` : "IMRT");
  const table = element("scorecard");
  table.replaceChildren();
  const add = (label, cells, tag = "td") => table.insertRow().append(...[[label, ""], ...cells].map(
    ([textContent, className = "number"]) => Object.assign(document.createElement(tag), { textContent, className })));
  const figure = (value, digits = 2) => value?.toFixed(digits) ?? "";
  const marked = (value, met, unit) => `${amount(value, unit)}\u00a0${met ? "✓" : "✗"}`;
  // A case with no absolute scale of dose has no Gy.
  const unitOf = (goal) => (goal.unit === "Gy" && !currentCase().unit ? "" : goal.unit);
  const rechecked = columns.some((row) => row.rechecked_objective !== null);
  add(rechecked && !currentCase().answers ? "Goal (and on the recheck)" : "Goal", columns.map((row) => [heading(row)]), "th");
  const listed = columns.find((row) => row.objective !== null && row.goals.length)?.goals ?? [];
  listed.forEach(({ structure, goal, imposed, priority }, index) => (priority && currentCase().answers && !references.length) || add(
    `${structure}: ${goal}${imposed ? "" : " (not imposed)"}`,
    columns.map((row) => row.goals[index]).map((own) => (own?.value != null ? [`${marked(own.value, own.met, unitOf(own))}${own.rechecked_value == null ? "" : ` (${marked(own.rechecked_value, own.rechecked_met, unitOf(own))})`}`, own.met ? "number" : "number missed"] : [""]))));
  add("Objective", columns.map((row) => (row.objective === null ? [row.status, row.status] : [figure(row.objective)])));
  add("Proven bound", columns.map((row) => [figure(row.lower_bound) + (row.holds_order ? "*" : "")]));
  element("held").hidden = !columns.some((row) => row.holds_order);
  add("Gap (%)", columns.map((row) => [figure(row.gap === null ? null : 100 * row.gap)]));
  if (rechecked) add("Objective on the recheck", columns.map((row) => [figure(row.rechecked_objective)]));
  if (columns.some((row) => row.bound_for_released_voxels !== null)) {
    add("Bound for the released voxels only", columns.map((row) => [figure(row.bound_for_released_voxels)]));
  }
}

function listComplexity(rows) {
  const plans = rows.filter((row) => row.edge_per_mm !== null);
  element("modulation").hidden = !plans.length;
  const table = element("complexity");
  table.replaceChildren();
  const heading = (row) => row.title ?? `${row.time}${row.time_seconds ? " s" : " steps"}`;
  table.insertRow().append(node("th", "Measure"), ...[...plans.map(heading), ...Object.keys(REAL_PLANS.edge_per_mm.ranges)].map((name) => node("th", name, "number")));
  Object.entries(REAL_PLANS).forEach(([key, { label, digits, ranges }]) => table.insertRow().append(
    node("td", label),
    ...plans.map((row) => node("td", row[key]?.toFixed(digits) ?? "", "number")),
    ...Object.values(ranges).map((range) => node("td", range ? range.join(" to ") : "", "number")),
  ));
}

function drawBounds() {
  const weights = weightLabels()[element("weights").value];
  const rows = currentCase().rows.filter((row) => row.weights.join(", ") === weights);
  const timed = rows.filter((row) => row.time);
  const traces = [];
  const lead = leadModel(rows);
  distinct(timed.map((row) => row.model)).forEach((model) => {
    // The others wait in the legend. PPA has no bound on every plan, so it opens with DAGU's.
    const visible = model === lead || (lead === "ppa" && model === "dagu") || "legendonly";
    const line = timed.filter((row) => row.model === model);
    const x = line.map((row) => row.time);
    const bounds = line.map((row) => row.lower_bound);
    const relaxed = !MODELS[model].gives_plan;
    const color = colour(MODELS[model].colour);
    const y = relaxed ? bounds : line.map((row) => row.objective);
    if (model === "best") {
      const [below, above] = currentCase().bands[element("weights").value];
      const under = below.filter(([time]) => time >= above[0]?.[0] && time <= above.at(-1)[0]);
      const edge = under.length ? [...above.filter(([time]) => time >= under[0][0] && time <= under.at(-1)[0]), ...under.reverse()] : [];
      traces.push({ x: edge.map((p) => p[0]), y: edge.map((p) => p[1]), mode: "none", fill: "toself", fillcolor: "rgba(0,114,178,0.2)", showlegend: false, hoverinfo: "skip" });
      traces.push({ x: below.map((p) => p[0]), y: below.map((p) => p[1]), name: "Proven bound", mode: below.length > 1 ? "lines" : "markers", marker: { symbol: "line-ew-open", size: 12 }, line: { color, width: 1 } });
      const held = line.filter((row) => row.holds_order);
      if (held.length) {
        traces.push({ x: held.map((row) => row.time), y: held.map((row) => row.lower_bound), name: "Bound under the held goals*", mode: "markers", marker: { symbol: "line-ew-open", size: 14, color: colour(3), line: { width: 2 } } });
      }
      if (line.some((row) => row.rechecked_objective !== null)) {
        traces.push({ x, y: line.map((row) => row.rechecked_objective), name: "Rechecked", visible: !currentCase().answers || "legendonly", mode: "markers", marker: { symbol: "x-thin-open", size: 8, color: colour(2) } });
      }
    }
    traces.push({ x, y, visible, name: MODELS[model].label, mode: "lines+markers", line: { color, dash: relaxed ? "dash" : "solid", shape: relaxed ? "vh" : "linear" } });
    const gaps = line.filter((_, index) => y[index] === null);
    if (gaps.length) {
      traces.push({ x: gaps.map((row) => row.time), y: gaps.map(() => 1), visible, yaxis: "y2", text: gaps.map((row) => row.status), hoverinfo: "text", name: `No solution: ${MODELS[model].label}`, mode: "markers", marker: { symbol: "x", size: 9, color } });
    }
  });
  const times = timed.length ? timed.map((row) => row.time) : [0, 1];
  const [first, last] = [Math.min(...times), Math.max(...times)];
  rows.filter((row) => row.model === "imrt" && row.objective !== null).forEach(({ ideal, objective, lower_bound: bound }) => traces.push(ideal
    ? { x: [first, last], y: [objective, objective], name: MODELS.imrt.label, mode: "lines+markers", marker: { size: 3 }, line: { color: "black", dash: "dot" } }
    : { x: [first, last, last, first, first], y: [bound, bound, objective, objective, bound], name: IMRT_RANGE, mode: "lines", line: { color: "#aaa", width: 1 }, fill: "toself", fillcolor: "rgba(0,0,0,0.1)" }));
  const references = currentCase().references.filter((row) => row.weights.join(", ") === weights);
  traces.push(...referencePoints(references));
  describeReferences(references);
  listGoals(rows.filter((row) => [lead, "imrt"].includes(row.model)), references);
  listComplexity([...timed.filter((row) => row.model === lead).sort((a, b) => a.time - b.time), ...references]);
  // A chart of one point says less than the table does.
  element("bounds").hidden = element("band").hidden = rows.length + references.length < 2;
  if (element("bounds").hidden) return;
  const unit = timed.some((row) => row.time_seconds) ? "s" : "steps";
  plot("bounds", traces, `Treatment time (${unit})${unit === "s" && currentCase().speeds ? `; ${currentCase().speeds}` : ""}`, `Objective${currentCase().unit}`, { yaxis2: { overlaying: "y", visible: false, range: [0, 1.03] } });
}

function drawTradeoff() {
  const { rows, objectives, unit, frontier } = currentCase();
  // With one weight vector nothing is traded, unless IMRT's frontier shows it.
  element("tradeoff").hidden = objectives.length < 2 || (objectives.length > 2 && weightLabels().length < 2);
  if (element("tradeoff").hidden) return;
  const lead = leadModel(rows);
  const share = (row) => row.weights[0] / row.weights.reduce((a, b) => a + b);
  const drawn = rows.filter((row) => [lead, "imrt"].includes(row.model)).sort((a, b) => a.time - b.time || share(a) - share(b));
  const traces = distinct(drawn.map((row) => row.time)).map((time, index) => {
    const line = drawn.filter((row) => row.time === time);
    const values = line.map((row) => row.objective_values);
    return {
      x: values.map((v) => v[0] ?? null),
      y: values.map((v) => (v.length ? v.slice(1).reduce((a, b) => a + b) : null)),
      text: line.map((row) => `weights ${row.weights.join(", ")}`),
      name: time ? `${MODELS[lead].label}, ${time}${line[0].time_seconds ? " s" : " steps"}` : (line.every((row) => row.ideal) ? MODELS.imrt.label : "IMRT solution"),
      // A chord between IMRT's points would lie above its frontier.
      mode: time ? "lines+markers" : "markers",
      line: { color: time ? colour(index) : "black" },
    };
  });
  const view = {};
  if (frontier[0].length) {
    // The frontier's ends lie far from any useful plan, so the view keeps to the other points.
    ["x", "y"].forEach((axis) => {
      const values = traces.flatMap((trace) => trace[axis]).filter((value) => value !== null);
      const [low, high] = [Math.min(...values), Math.max(...values)];
      if (high > low) view[`${axis}axis`] = { range: [low - 0.15 * (high - low), high + 0.08 * (high - low)] };
    });
    traces.push({ x: frontier[0], y: frontier[1], name: "IMRT frontier", mode: "lines", line: { color: "black", dash: "dot" } });
  }
  plot("tradeoff", traces, objectives[0] + unit, (objectives.length > 2 ? "Sum of the other objectives" : objectives[1]) + unit, view);
}

function listMetrics(structures, metrics, rechecked) {
  const body = element("metrics").tBodies[0];
  body.replaceChildren();
  element("metrics").querySelectorAll(".dose").forEach((cell) => { cell.textContent = cell.dataset.name + currentCase().unit; });
  structures.forEach((name, index) => {
    const line = body.insertRow();
    line.insertCell().textContent = name;
    const again = (column) => (rechecked?.[index][column] == null ? "" : ` (${rechecked[index][column].toFixed(2)})`);
    metrics[index].forEach((value, column) => line.append(node("td", (value?.toFixed(2) ?? "") + again(column), "number")));
  });
}

function drawHistograms() {
  const { structures, colours, has_goal: hasGoal, solutions, unit } = currentCase();
  const curves = (solution, dash) => (solution?.histograms ?? []).map((y, index) => ({
    x: solution.levels, y, name: text(structures[index]), legendgroup: `s${index}`, showlegend: dash === "solid",
    visible: hasGoal[index] || "legendonly", mode: "lines", line: { color: colours[index], dash },
  }));
  plot("histogram", [...curves(currentSolution(), "solid"), ...curves(solutions[element("other").value - 1], "dash")], `Dose${unit}`, "Volume (%)");
}

function drawSolution() {
  const { picture, structures } = currentCase();
  const solution = currentSolution();
  pause();
  element("dose").hidden = !(solution && picture);
  element("histogram").hidden = element("metrics").hidden = !solution;
  element("units").textContent = solution?.monitor_units ? `${solution.monitor_units.toFixed(0)} MU a fraction` : "";
  element("slicer").hidden = element("planes").hidden = true;
  element("player").hidden = !solution?.steps;
  if (!solution) return;
  listMetrics(structures, solution.metrics, solution.rechecked);
  element("metrics").caption.hidden = !solution.rechecked;
  if (picture) drawSlice();
  drawHistograms();
  if (solution.steps) {
    element("step").max = solution.steps.output.length - 1;
    element("step").value = 0;
    drawStep();
  }
}

function drawStep() {
  const { gantry_deg: angles, column_edges: columns } = currentCase();
  const { steps } = currentSolution();
  const { dwell, row_edges: rows } = steps;
  const step = Number(element("step").value);
  const angle = steps.gantry_deg[step];
  const clock = steps.seconds ? `, ${steps.seconds[step].toFixed(1)} s` : "";
  element("where").textContent = `${steps.name} ${step}${clock}: gantry ${angle}°, output ${Math.round(100 * steps.output[step])}%`;
  plot("gantry", [
    { type: "barpolar", theta: angles, r: dwell, name: `${steps.seconds ? "Seconds" : "Steps"} at each angle`, marker: { color: colour(0) } },
    { type: "scatterpolar", theta: [angle, angle], r: [0, Math.max(...dwell)], name: "Gantry", mode: "lines+markers", marker: { size: [0, 14] }, line: { color: colour(1) } },
  ], "", "", { margin: { t: 30 }, polar: { angularaxis: { rotation: 90, direction: "clockwise" } } });
  const [first, last] = [columns[0], columns.at(-1)];
  const bank = (name, from, to, color) => ({
    type: "bar", orientation: "h", name, marker: { color }, width: from.map((_, row) => 0.96 * (rows[row + 1] - rows[row])),
    y: from.map((_, row) => (rows[row] + rows[row + 1]) / 2), base: from, x: to.map((end, row) => end - from[row]),
  });
  const [left, right] = [steps.left[step], steps.right[step]];
  plot("leaves", [bank("Left leaves", left.map(() => first), left, "#666"), bank("Right leaves", right, right.map(() => last), "#999")],
    "IEC X at the isocentre (mm)", "IEC Y (mm)",
    { barmode: "overlay", plot_bgcolor: "#F5E6A8", xaxis: { range: [first, last], showgrid: false }, yaxis: { range: [rows[0], rows.at(-1)], showgrid: false } });
}

function pause() {
  clearInterval(timer);
  timer = null;
  element("play").textContent = "Play";
}

function togglePlay() {
  if (timer) return pause();
  element("play").textContent = "Pause";
  timer = setInterval(() => {
    const slider = element("step");
    slider.value = (Number(slider.value) + 1) % (Number(slider.max) + 1);
    drawStep();
  }, FRAME_MS);
}

function drawCase() {
  fill("weights", weightLabels());
  element("weights").value = Math.floor((weightLabels().length - 1) / 2);
  fill("solution", currentCase().solutions.map((solution) => solution.title));
  fill("other", ["none", ...currentCase().solutions.map((solution) => solution.title)]);
  element("other").value = (currentCase().first_reference ?? -1) + 1;
  element("verdict").textContent = currentCase().verdict;
  element("slice").max = (currentCase().picture?.z.length ?? 1) - 1;
  element("slice").value = currentCase().picture?.middle ?? 0;
  element("weighing").hidden = weightLabels().length < 2;
  centreCursor();
  drawAnswers();
  drawTradeoff();
  drawBounds();
  drawSolution();
}

fill("case", CASES.map((one) => one.name));
element("case").onchange = drawCase;
element("weights").onchange = drawBounds;
element("solution").onchange = drawSolution;
element("other").onchange = drawHistograms;
element("slice").oninput = drawSlice;
element("step").oninput = drawStep;
element("play").onclick = togglePlay;
// Plots keep the screen's size on paper unless they are laid out again.
matchMedia("print").addEventListener("change", () => document.querySelectorAll(".js-plotly-plot").forEach((box) => {
  if (box.offsetWidth) Plotly.relayout(box, { autosize: true });
}));
drawCase();
