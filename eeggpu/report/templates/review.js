// A reviewer's decisions. They begin as those that are in force, and are saved as one table.
const OPPOSITE = {bad_channel: "good_channel", remove_component: "keep_component"};
const inForce = data.review.rows, spanChart = new Chart("spans", 150), toggles = [];
let decisions = [...inForce];

const isSpan = row => row.action.endsWith("_span");
const isOfComponent = row => row.action.endsWith("_component");
const holds = (row, time) => row.onset <= time && time < row.onset + row.duration;
const rounded = seconds => +seconds.toFixed(3);
const describe = row => `${row.action.replace("_", " ")} ${isSpan(row) ? `${row.onset} to ${rounded(row.onset + row.duration)} s` : row.value}`;

// Makes a button overrule a verdict. `bad` is the verdict with the decisions that are in force.
function toggle(button, action, value, bad, ica = "") {
  const isOwn = row => row.value === value && [action, OPPOSITE[action]].includes(row.action);
  const isBad = () => decisions.some(isOwn) ? decisions.find(isOwn).action === action : bad;
  button.addEventListener("click", () => {
    const wanted = !isBad(), made = {action: wanted ? action : OPPOSITE[action], value, ica};
    decisions = [...decisions.filter(row => !isOwn(row)), ...wanted === bad ? inForce.filter(isOwn) : [made]];
    showDecisions();
  });
  toggles.push(() => {
    button.ariaPressed = isBad();
    button.classList.toggle("overruled", decisions.some(isOwn));
  });
}

function isMarked(time) {
  const decided = decisions.find(row => isSpan(row) && holds(row, time));
  return decided ? decided.action === "bad_span" : data.marked.some(([start, stop]) => start <= time && time < stop);
}

function dragSpan(span, from) {
  const action = isMarked(from) ? "good_span" : "bad_span";
  let [start, stop] = span.map(time => clamp(time, 0, data.seconds));
  if (data.epoch) [start, stop] = [Math.floor(start / data.epoch + 1e-6) * data.epoch, Math.ceil(stop / data.epoch - 1e-6) * data.epoch];
  const part = (row, first, last) => last - first > .002 ? [{...row, onset: +first.toFixed(data.epoch ? 7 : 3), duration: +(+last.toFixed(data.epoch ? 7 : 3) - first.toFixed(data.epoch ? 7 : 3)).toFixed(7)}] : [];
  const outside = row => [...part(row, row.onset, Math.min(row.onset + row.duration, start)), ...part(row, Math.max(row.onset, stop), row.onset + row.duration)];
  const apart = row => !isSpan(row) || row.onset >= stop || row.onset + row.duration <= start;
  decisions = [...decisions.flatMap(row => apart(row) ? [row] : outside(row)), ...part({action, value: ""}, start, stop)];
  showDecisions();
}

// Another bad channel or bad span gives other components, whose numbers mean something else.
function changesComponents() {
  const given = rows => rows.filter(row => row.action.endsWith("_channel") || ["bad_span", "set"].includes(row.action)).map(describe).sort().join();
  return given(decisions) !== given(inForce);
}

function showDecisions() {
  const list = document.getElementById("decisions"), waiting = changesComponents() && decisions.some(isOfComponent);
  list.replaceChildren();
  for (const row of decisions) {
    const button = element(element(list, "li"), "button", `${describe(row)} ×`);
    if (waiting && isOfComponent(row)) button.style.textDecoration = "line-through";
    button.addEventListener("click", () => { decisions = decisions.filter(other => other !== row); showDecisions(); });
  }
  document.getElementById("advice").textContent = waiting
    ? "These channels or spans will change the components, so decisions on those are not saved. Clean again, and then review the components."
    : "Put the file beside this report, and clean again with --resume.";
  toggles.forEach(update => update());
  spanChart.paint();
}

function saveDecisions() {
  const cell = value => `"${String(value ?? "").replace(/^(?=\s*[=+@-])/, "'").replaceAll('"', '""')}"`;
  const rows = decisions.filter(row => !(changesComponents() && isOfComponent(row))).map(row => [
    data.review.recording, row.action, row.value, ...isSpan(row) ? [row.onset, row.duration] : ["", ""], row.note, row.ica,
  ].map(cell).join());
  const text = ["\ufeffrecording,action,value,onset,duration,note,ica", ...rows, ""].join("\r\n");
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], {type: "text/csv"}));
  link.download = `${data.review.recording.split("/").pop()}.review.csv`;
  link.click();
}

data.channels.forEach((name, row) => {
  const button = element(document.getElementById("channels"), "button", data.names[row]);
  toggle(button, "bad_channel", name, data.is_bad[row]);
  button.addEventListener("click", () => showChannel(row));
});
data.components?.each.forEach(({card, number, excluded, ica}) => toggle(card, "remove_component", String(number), excluded, ica));

const spread = medianOf(envelopes[1].map(series => ({...series, values: series.values.map((value, k, all) => k % 2 ? value - all[k - 1] : 0)})));
spanChart.show({
  title: "Marked time (pink), your bad spans (red) and good ones (green), over the range of the cleaned signal",
  axis: timeAxis,
  rows: [],
  reviews: true,
  span: [0, data.seconds],
  range: () => [0, 1],
  draw: chart => {
    const top = 4 * median(spread.values.filter(Boolean)) || 1;
    data.marked.forEach(([start, stop]) => chart.box(start, stop, 0, 1, "#ffc0cb"));
    spread.values.forEach((size, k) => k % 2 && chart.box((k - 1) / 2 * spread.spacing, (k + 1) / 2 * spread.spacing, 0, size / top, "#9aa0a680"));
    decisions.filter(isSpan).forEach(row => chart.box(row.onset, row.onset + row.duration, 0, 1, row.action === "bad_span" ? "#d6272880" : "#2e854080"));
  },
  hover: x => `${timeText(x)}\n${isMarked(x) ? "marked" : "not marked"}`,
  click: showNearest,
  drag: dragSpan,
});
document.getElementById("save").addEventListener("click", saveDecisions);
showDecisions();
