// The components, what was subtracted, the averages and the trials.
const CONDITIONS = ["#1f5fa8", "#d62728", "#2e8540", "#e08a00", "#7b4fa3", "#17a2b8", "#8c564b", "#57606a"];
const element = (parent, name, text = "") => Object.assign(parent.appendChild(document.createElement(name)), {textContent: text});

// From blue at -1 through white to red at 1.
function diverging(value) {
  const size = Math.min(Math.abs(value), 1), full = value > 0 ? [178, 24, 43] : [33, 102, 172];
  return full.map(level => 255 + size * (level - 255));
}

// For each pixel inside the head, the weights of the electrodes. They fall off over their spacing.
function mapWeights({x, y}, pixels) {
  const edge = Math.max(1, ...x.map((across, k) => Math.hypot(across, y[k]))) * 1.03, width = 1.2 * edge ** 2 / x.length;
  return Array.from({length: pixels ** 2}, (_, at) => {
    const [u, v] = [at % pixels, Math.floor(at / pixels)].map(place => edge * (2 * (place + .5) / pixels - 1));
    if (Math.hypot(u, v) > edge) return null;
    const weights = x.map((across, k) => Math.exp(-((across - u) ** 2 + (y[k] + v) ** 2) / width) + 1e-300);
    const total = weights.reduce((a, b) => a + b);
    return weights.map(weight => weight / total);
  });
}

function drawMap(pen, weights, values, size, limit = 0) {
  const pixels = Math.sqrt(weights.length), image = new ImageData(pixels, pixels);
  const levels = weights.map(own => own ? own.reduce((sum, weight, k) => sum + weight * values[k], 0) : 0);
  const top = limit || Math.max(...levels.map(Math.abs)) || 1;
  levels.forEach((level, at) => weights[at] && image.data.set([...diverging(level / top), 255], 4 * at));
  const small = new OffscreenCanvas(pixels, pixels);
  small.getContext("2d").putImageData(image, 0, 0);
  pen.drawImage(small, 1, 6, size, size);
  pen.strokeStyle = "#57606a";
  pen.beginPath();
  pen.arc(1 + size / 2, 6 + size / 2, size / 2, 0, 7);
  pen.stroke();
  pen.stroke(new Path2D(`M${size / 2 - 4} 6l5 -5l5 5`));
}

function drawCurve(pen, values, left, width) {
  const [low, high] = extent(values);
  pen.strokeStyle = AFTER;
  pen.beginPath();
  values.forEach((value, k) => pen.lineTo(left + width * k / values.length, 72 - 68 * (value - low) / (high - low || 1)));
  pen.stroke();
}

function showComponents(table) {
  const [maps, powers, courses] = [table.maps, table.spectra, table.excerpts].map(own => own && unpack(own));
  const weights = maps && mapWeights(table, 40);
  table.each.forEach((component, k) => {
    const card = component.card = element(document.getElementById("components"), "button");
    const chance = component.probability === null ? "" : ` ${Math.round(100 * component.probability)}%`;
    element(card, "b", `${component.number} ${component.label}${chance}`);
    element(card, "span", component.removed ? ", removed" : component.excluded ? ", flagged" : ", kept");
    const pen = Object.assign(element(card, "canvas"), {width: 588, height: 152}).getContext("2d");
    pen.scale(2, 2);
    if (maps) drawMap(pen, weights, maps[k].values, 68);
    if (powers) drawCurve(pen, powers[k].values, 78, 70);
    if (courses) drawCurve(pen, courses[k].values, 156, 138);
  });
}

// Each average's mean in a measure's window, all on one scale.
function showWindowMaps({head, each}, measure) {
  const place = document.getElementById("maps");
  place.replaceChildren();
  if (!head || !each[0].maps[measure]) return;
  const weights = mapWeights(head, 40), top = Math.max(...each.flatMap(own => own.maps[measure].map(Math.abs)));
  each.forEach(({label, maps}) => {
    const figure = element(place, "figure"), pen = Object.assign(element(figure, "canvas"), {width: 220, height: 224}).getContext("2d");
    pen.scale(2, 2);
    drawMap(pen, weights, maps[measure], 104, top);
    element(figure, "figcaption", label);
  });
  element(place, "span", `From -${brief(top)} (blue) to ${brief(top)} µV (red).`).className = "quiet";
}

function showAverages({names, first, windows, each, image}) {
  const list = document.getElementById("averaged"), chart = new Chart("averages", 280);
  const tables = each.map(({mean, error}) => [mean, error].map(unpack));
  const colour = k => CONDITIONS[k % CONDITIONS.length];
  each.forEach(({label, is_contrast}, k) => element(document.getElementById("legend"), "b", `${label}${is_contrast ? " (dashed)" : ""}\u2003`).style.color = colour(k));
  const show = row => {
    const pairs = tables.map(own => own.map(rows => rows[row]));
    const reach = ([mean, error], sign) => mean.values.map((value, k) => value + sign * (error.values[k] || 0));
    chart.show({
      title: "Average (µV), with its standard error",
      axis: "Time (s)",
      span: [pairs[0][0].first, endOf(pairs[0][0])],
      range: () => extent(pairs.flatMap(pair => [...reach(pair, -1), ...reach(pair, 1)])),
      draw: () => {
        if (windows[row]) chart.box(...windows[row], ...chart.range, "#ffd96640");
        pairs.forEach((pair, number) => {
          const {first, spacing} = pair[0], highs = reach(pair, 1);
          reach(pair, -1).forEach((low, k) => chart.box(first + (k - .5) * spacing, first + (k + .5) * spacing, low, highs[k], `${colour(number)}${pairs.length > 4 ? "10" : "28"}`));
          chart.pen.setLineDash(each[number].is_contrast ? [6, 3] : []);
          chart.line(pair[0], colour(number));
        });
      },
      hover: x => [`${names[row]}, ${x.toFixed(3)} s`, ...pairs.map(([mean, error], k) => `${each[k].label}: ${brief(valueAt(mean, x))} ± ${brief(valueAt(error, x))} µV`)].join("\n"),
    }, true);
    showWindowMaps(data.averages, row);
  };
  list.append(...names.map((name, row) => new Option(name, row)));
  list.addEventListener("change", () => show(+list.value));
  show(list.value = first);
  showTrials(image);
}

function showTrials({labels, epochs, limit, bytes, first, spacing, channel}) {
  const levels = bytesOf(bytes), count = levels.length / labels.length;
  const rowAt = y => clamp(Math.round(-y), 0, labels.length - 1);
  new Chart("trials", 300).show({
    title: `Trials at ${channel}, from -${brief(limit)} (blue) to ${brief(limit)} µV (red)`,
    axis: "Time (s)",
    rows: labels.map(label => label.split("/").pop()),
    span: [first, first + Math.max(count - 1, 1) * spacing],
    range: () => [-labels.length + .5, .5],
    draw: chart => levels.forEach((level, at) => {
      const row = Math.floor(at / count), start = first + (at % count - .5) * spacing;
      chart.box(start, start + 1.2 * spacing, -row - .8, -row + .5, `rgb(${diverging(level / 127 - 1)})`);
    }),
    hover: (x, y) => `${labels[rowAt(y)]}, epoch ${epochs[rowAt(y)]}, ${x.toFixed(3)} s`,
  });
}

function showSubtracted({names, seconds, spacing, span, largest, range, bytes, spectrum}, number) {
  const levels = bytesOf(bytes), count = levels.length / names.length, [power] = unpack(spectrum);
  const rowAt = y => clamp(Math.round(-y), 0, names.length - 1);
  new Chart(`taken${number}`, 70 + clamp(13 * names.length, 40, 400)).show({
    title: `RMS, on a log scale up to ${brief(largest)} µV`,
    axis: "Time (s)",
    rows: names,
    span: [0, span],
    range: () => [-names.length + .5, .5],
    draw: chart => levels.forEach((level, at) => {
      const row = Math.floor(at / count), start = at % count * spacing;
      if (level) chart.box(start, start + spacing, -row - .5, -row + .5, `rgb(${diverging(-level / 254)})`);
    }),
    hover: (x, y) => {
      const level = levels[rowAt(y) * count + Math.min(Math.floor(x / spacing), count - 1)];
      const size = level ? `${brief(largest * 10 ** ((level / 254 - 1) * range / 20))} µV` : "next to nothing";
      return `${names[rowAt(y)]}, ${x.toFixed(1)} s: ${size}\n${seconds[rowAt(y)]} s changed in all`;
    },
    click: (x, y) => { showNamed(names[rowAt(y)]); showNearest(x); },
  });
  new Chart(`taken-spectrum${number}`, 170).show({
    title: "Its power on these channels (dB re 1 µV²/Hz)",
    axis: "Frequency (Hz)",
    span: [0, endOf(power)],
    range: () => extent(power.values),
    draw: chart => chart.line(power, AFTER),
    hover: x => `${x.toFixed(1)} Hz: ${brief(valueAt(power, x))} dB`,
  });
}

data.subtracted.forEach(showSubtracted);
if (data.components) showComponents(data.components);
if (data.averages) showAverages(data.averages);
