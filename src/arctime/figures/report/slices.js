const ISODOSE_LINES = ["dot", "dashdot", "dash", "solid"];
const DOSE_COLOURS = ["#30123b", "#4686fb", "#1be5b5", "#a4fc3c", "#fbb938", "#e4460a", "#7a0403"].map((one, index) => [index / 6, one]);
const TITLES = { x: "Left (cm)", y: "Anterior (cm)", z: "Superior (cm)" };
// Each plot, the axis that it cuts, and those that it shows.
const VIEWS = { dose: ["z", "x", "y"], coronal: ["y", "x", "z"], sagittal: ["x", "y", "z"] };
const unpacked = new Map();
let cursor = {};

function bytesOf(packed) {
  if (!unpacked.has(packed)) {
    const stream = new Blob([Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0))]).stream();
    unpacked.set(packed, new Response(stream.pipeThrough(new DecompressionStream("deflate"))).arrayBuffer().then((all) => new Uint8Array(all)));
  }
  return unpacked.get(packed);
}

const nearest = (places, to) => places.reduce((best, place, index) => (Math.abs(place - to) < Math.abs(places[best] - to) ? index : best), 0);
const bitAt = (bits) => (place) => (bits[place >> 3] >> (7 - (place & 7))) & 1;

function centreCursor() {
  const { picture } = currentCase();
  cursor = picture ? { x: nearest(picture.x, 0), y: nearest(picture.y, 0) } : {};
}

function planeOf(picture, [, across, up], at, valueAt) {
  const strides = { x: 1, y: picture.x.length, z: picture.x.length * picture.y.length };
  const rest = Object.keys(strides).find((axis) => axis !== across && axis !== up);
  return picture[up].map((_, row) => picture[across].map((_, column) => valueAt(at[rest] * strides[rest] + row * strides[up] + column * strides[across])));
}

function rangeOf(places, used) {
  const kept = places.filter((_, index) => used(index));
  return kept.length ? [kept[0] - 0.6, kept.at(-1) + 0.6] : undefined;
}

async function drawView(id, at) {
  const { picture, structures, colours, has_goal: hasGoal, is_body: isBody, prescription, unit } = currentCase();
  const { dose } = currentSolution();
  const [ct, inside, bytes, ...masks] = await Promise.all([picture.ct, picture.inside, dose.values, ...picture.masks].map((one) => one && bytesOf(one)));
  const [, across, up] = VIEWS[id];
  const place = { x: picture[across], y: picture[up] };
  const cut = (valueAt) => planeOf(picture, VIEWS[id], at, valueAt);
  const values = new Uint16Array(bytes.buffer);
  const z = cut((index) => (values[index - dose.first * picture.x.length * picture.y.length] * dose.top) / dose.levels);
  const body = cut(bitAt(inside));
  const main = id === "dose";
  const levelLine = (heights, level, line, more) => ({
    type: "contour", ...place, z: heights, contours: { coloring: "none", start: level, end: level, size: 1 }, autocontour: false, line, hoverinfo: "skip", showscale: false, showlegend: true, ...more,
  });
  const grey = ct ? [{ type: "heatmap", ...place, z: cut((index) => ct[index] || null), zmin: 1, zmax: 255, colorscale: [[0, "#000"], [1, "#fff"]], zsmooth: "fast", showscale: false, hoverinfo: "skip" }] : [];
  const wash = {
    type: "heatmap", ...place, z: z.map((row) => row.map((value) => (value > (ct ? 0.05 * dose.top : 0) ? value : null))), zmin: 0, zmax: dose.top, colorscale: DOSE_COLOURS,
    zsmooth: ct ? "best" : false, opacity: ct ? 0.5 : 1, name: "Dose", hoverongaps: false, showscale: main, colorbar: { title: { text: `Dose${unit}` }, thickness: 14 },
  };
  const outlines = masks.map((bits, index) => levelLine(
    cut(bitAt(bits)), 0.5, { color: colours[index], width: 2 }, { name: text(structures[index]), visible: (hasGoal[index] && !isBody[index]) || "legendonly" },
  ));
  const isodoses = ISODOSES.map((share, index) => levelLine(
    z, share * (prescription ?? dose.top), { color: "black", width: 1, dash: ISODOSE_LINES[index] }, { name: `${Math.round(100 * share)}% of ${prescription ?? "the maximum"}` },
  ));
  const axis = { showgrid: false, constrain: "domain" };
  plot(id, [...grey, wash, ...outlines, ...isodoses], TITLES[across], TITLES[up], {
    showlegend: main,
    legend: { ...LEGEND_BELOW, uirevision: element("case").value },
    xaxis: { ...axis, range: rangeOf(place.x, (column) => body.some((row) => row[column])) },
    yaxis: { ...axis, range: rangeOf(place.y, (row) => body[row].some(Boolean)), scaleanchor: "x" },
  });
  element(id).removeAllListeners("plotly_click");
  element(id).on("plotly_click", ({ points: [point] }) => {
    const picked = { [across]: nearest(place.x, point.x), [up]: nearest(place.y, point.y) };
    cursor = { ...cursor, ...picked };
    element("slice").value = picked.z ?? element("slice").value;
    drawSlice();
  });
}

function drawSlice() {
  const { picture } = currentCase();
  const { dose } = currentSolution();
  const at = { ...cursor, z: dose.count > 1 ? Number(element("slice").value) : dose.first };
  element("slicer").hidden = element("planes").hidden = dose.count < 2;
  element("height").textContent = `${picture.z[at.z].toFixed(2)} cm superior`;
  (dose.count > 1 ? Object.keys(VIEWS) : ["dose"]).forEach((id) => drawView(id, at));
}
