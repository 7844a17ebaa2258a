// The report's explorer. A case is one method in one cell, and explorer.py gives their data.
// Users' text enters the page only as text nodes, and reaches plotly only through `escaped`.
"use strict";

const MOST_PANELS = 24;
const MOST_MARKED = 1500; // points, beyond which error bars and markers would make drawing slow
const MOST_CHECKBOXES = 12; // levels, beyond which an axis gets a list
const LONGEST_TICK = 18; // characters. Hovering gives the whole name.
const Z = 1.959964;
const NONE = -1;
const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "triangle-down", "cross", "star"];

const byId = (name) => document.getElementById(`explorer-${name}`);
const indices = (list) => list.map((_, index) => index);
const escaped = (text) => text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const shortened = (text) => (text.length > LONGEST_TICK ? `${text.slice(0, LONGEST_TICK - 1)}…` : text);
const rounded = (number, digits) => (number === null ? "–" : String(+number.toPrecision(digits)));

async function unpacked(name) {
  const text = atob(byId(name).value.split(",")[1]);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).text();
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function fillMenu(name, labels, chosen, hasNone) {
  const options = labels.map((label, index) => new Option(label, index));
  byId(name).replaceChildren(...(hasNone ? [new Option("None", NONE)] : []), ...options);
  byId(name).value = chosen < labels.length ? chosen : NONE;
}

class Explorer {
  constructor(sections) {
    fillMenu("section", sections.map((section) => section.title), 0, false);
    byId("section").parentElement.hidden = sections.length === 1;
    byId("section").onchange = () => this.open(sections[byId("section").value]);
    for (const name of ["x", "rows", "columns"]) byId(name).onchange = () => this.arrange(name);
    for (const name of ["measure", "log-x", "log-y", "filters"]) {
      byId(name).onchange = () => this.draw();
    }
    byId("download").onclick = () => this.download();
    this.open(sections[0]);
  }

  // The axes come in the order of their importance, so the first three get a place.
  open(section) {
    this.section = section;
    const names = section.axes.map((axis) => axis.name);
    const sizes = section.axes.map((axis) => axis.labels.length);
    const hasColumns = sizes[1] > 1 && sizes[1] <= 6;
    const hasRows = hasColumns && sizes[2] > 1 && sizes[1] * sizes[2] <= 12;
    fillMenu("measure", section.measures.map((measure) => measure.label), 0, false);
    fillMenu("x", names, sizes[0] > 1 ? 0 : NONE, true);
    fillMenu("columns", names, hasColumns ? 1 : NONE, true);
    fillMenu("rows", names, hasRows ? 2 : NONE, true);
    this.filters = [section.methods, ...section.axes].map((factor) => new Filter(factor));
    byId("filters").replaceChildren(...this.filters.map((filter) => filter.element));
    this.placed = null;
    this.arrange("x");
  }

  // An axis that gains a place shows all its levels, and one that loses it shows one.
  arrange(changed) {
    const places = ["x", "rows", "columns"];
    for (const name of places) {
      if (name !== changed && byId(name).value === byId(changed).value) byId(name).value = NONE;
    }
    const placed = places.map((name) => +byId(name).value);
    this.filters.slice(1).forEach((filter, axis) => {
      const isPlaced = placed.includes(axis);
      if (!this.placed || isPlaced !== this.placed.includes(axis)) filter.reset(isPlaced);
    });
    this.placed = placed;
    this.draw();
  }

  get measure() {
    return this.section.measures[byId("measure").value];
  }

  shownCases() {
    const kept = this.filters.map((filter) => [filter.factor.codes, filter.kept()]);
    const value = this.measure.value;
    return indices(value).filter(
      (c) => value[c] !== null && kept.every(([codes, its]) => codes[c] === NONE || its.has(codes[c])),
    );
  }

  // Each with its title and its cases. A method that lacks one of their axes stands in each.
  panels(cases) {
    const split = (axis, some) => {
      if (!axis) return [["", some]];
      const codes = [...new Set(cases.map((c) => axis.codes[c]))].filter((code) => code !== NONE);
      if (!codes.length) return [["", some]];
      return codes.sort((a, b) => a - b).map((code) => [
        `${axis.name} = ${axis.labels[code]}`,
        some.filter((c) => axis.codes[c] === code || axis.codes[c] === NONE),
      ]);
    };
    const [, rows, columns] = this.placed.map((index) => this.section.axes[index]);
    const grid = split(rows, cases).map(([above, some]) =>
      split(columns, some).map(([beside, its]) => [[above, beside].filter(Boolean).join(", "), its]),
    );
    const panels = grid.flat();
    const width = grid.length > 1 && grid[0].length > 1 ? grid[0].length : Math.min(panels.length, 3);
    return { panels, width };
  }

  // One for each method. A gap in it separates the curves of different cells.
  traces(cases, isMarked) {
    const { axes, methods } = this.section;
    const measure = this.measure;
    const along = axes[this.placed[0]];
    const others = axes.filter((axis) => axis !== along);
    const curves = methods.labels.map(() => new Map());
    for (const c of cases) {
      const key = others.map((axis) => axis.codes[c]).join();
      const its = curves[methods.codes[c]];
      if (!its.has(key)) its.set(key, []);
      for (const code of this.codesAlong(along, c)) its.get(key).push([code, c]);
    }
    return curves.map((its, method) => {
      const points = [...its.values()].flatMap((curve) => [...curve.sort((a, b) => a[0] - b[0]), null]);
      const column = (read) => points.map((point) => point && read(...point));
      const isJoined = Boolean(along?.numbers);
      const colour = methods.colours[method];
      return {
        name: escaped(methods.labels[method]),
        legendgroup: String(method),
        mode: !isJoined ? "markers" : isMarked ? "lines+markers" : "lines",
        x: column((code) => (isJoined ? along.numbers[code] : code + this.offset(method))),
        y: column((_, c) => measure.value[c]),
        error_y: { array: column((_, c) => Z * measure.mcse[c]), visible: isMarked, width: 0, thickness: 1 },
        hovertext: column((_, c) => this.description(c)),
        hoverinfo: "text",
        marker: { color: colour, symbol: SYMBOLS[method % SYMBOLS.length] },
        line: { color: colour, width: 1.4 },
      };
    });
  }

  // Without an x axis the methods stand side by side. One that lacks the axis has all its levels.
  codesAlong(axis, c) {
    if (!axis) return [this.section.methods.codes[c]];
    if (axis.codes[c] !== NONE) return [axis.codes[c]];
    return this.filters.find((filter) => filter.factor === axis).kept();
  }

  offset(method) {
    const count = this.section.methods.labels.length;
    return this.placed[0] === NONE ? 0 : (0.5 * (method - (count - 1) / 2)) / count;
  }

  description(c) {
    const { axes, methods } = this.section;
    const { label, value, mcse, count } = this.measure;
    const lines = [
      methods.labels[methods.codes[c]],
      ...axes.filter((axis) => axis.codes[c] !== NONE).map((axis) => `${axis.name} = ${axis.labels[axis.codes[c]]}`),
      `${label}: ${rounded(value[c], 4)}`,
      `Monte-Carlo standard error: ${rounded(mcse[c], 2)}`,
      `Replicates: ${count[c]}`,
    ];
    return lines.map(escaped).join("<br>");
  }

  xAxis() {
    const along = this.section.axes[this.placed[0]];
    const axis = { title: { text: escaped(along?.name ?? ""), standoff: 4 }, automargin: true, zeroline: false };
    if (along?.numbers) return { ...axis, type: byId("log-x").checked ? "log" : "linear" };
    const labels = (along ?? this.section.methods).labels;
    return { ...axis, tickvals: indices(labels), ticktext: labels.map(shortened).map(escaped), showgrid: false };
  }

  async draw() {
    const cases = this.shownCases();
    const { panels, width } = this.panels(cases);
    const shown = panels.slice(0, MOST_PANELS);
    const isMarked = cases.length <= MOST_MARKED;
    const rows = Math.ceil(shown.length / width);
    const layout = {
      grid: { rows, columns: width, pattern: "independent", xgap: 0.2, ygap: 0.35 },
      height: 140 + 270 * rows,
      margin: { t: 40, r: 10 },
      legend: { orientation: "h", yref: "container", y: 0, itemclick: false, itemdoubleclick: false },
      hovermode: "closest",
      showlegend: true,
      annotations: [],
      shapes: [],
    };
    const inLegend = new Set();
    const data = shown.flatMap(([title, some], panel) => {
      const id = panel ? panel + 1 : "";
      layout[`xaxis${id}`] = this.xAxis();
      layout[`yaxis${id}`] = {
        title: { text: panel % width ? "" : escaped(this.measure.label) },
        type: byId("log-y").checked ? "log" : "linear",
        matches: panel ? "y" : undefined,
        automargin: true,
        zeroline: false,
      };
      const across = { xref: `x${id} domain`, x0: 0, x1: 1 };
      layout.annotations.push({
        text: escaped(title), xref: across.xref, yref: `y${id} domain`, x: 0.5, y: 1, yanchor: "bottom", showarrow: false,
      });
      const nominal = new Set(some.map((c) => this.measure.nominal[c]).filter((value) => value !== null));
      for (const value of nominal) {
        const line = { color: "#555", dash: "dash", width: 1 };
        layout.shapes.push({ type: "line", ...across, yref: `y${id}`, y0: value, y1: value, line });
      }
      return this.traces(some, isMarked)
        .filter((trace) => trace.x.length)
        .map((trace) => {
          const showlegend = !inLegend.has(trace.legendgroup);
          inLegend.add(trace.legendgroup);
          return { ...trace, xaxis: `x${id}`, yaxis: `y${id}`, showlegend };
        });
    });
    await Plotly.react(byId("chart"), data, layout, { displayModeBar: false, responsive: true });

    const remarks = [`${cases.length.toLocaleString("en")} values.`];
    remarks.push(isMarked ? "Bars are 95% Monte-Carlo intervals." : "Choose fewer to see their intervals.");
    if (panels.length > shown.length) remarks.push(`These are the first ${shown.length} of ${panels.length} panels.`);
    byId("status").textContent = remarks.join(" ");
  }

  download() {
    const { axes, methods } = this.section;
    const { label, value, mcse, count } = this.measure;
    const level = (axis, c) => (axis.numbers ?? axis.labels)[axis.codes[c]];
    const rows = this.shownCases().map((c) => [
      ...axes.map((axis) => level(axis, c)), methods.labels[methods.codes[c]], label, value[c], mcse[c], count[c],
    ]);
    const header = [...axes.map((axis) => axis.name), "method", "measure", "value", "mcse", "count"];
    const text = [header, ...rows].map((row) => `${row.map(csvField).join(",")}\r\n`).join("");
    const href = URL.createObjectURL(new Blob(["\uFEFF", text], { type: "text/csv" }));
    element("a", { href, download: "measures.csv" }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  }
}

// A spreadsheet would run a text that begins like a formula, unless an apostrophe comes first.
function csvField(item) {
  if (typeof item !== "string") return item ?? "";
  return `"${item.replace(/^(?=\s*[=+\-@])/, "'").replaceAll('"', '""')}"`;
}

// Which levels of an axis, or which methods, are shown.
class Filter {
  constructor(factor) {
    this.factor = factor;
    const legend = element("legend", {}, factor.name ?? "Methods");
    if (factor.labels.length > MOST_CHECKBOXES) {
      this.key = "selected";
      this.items = factor.labels.map((label) => new Option(label, label, true, true));
      this.element = element("fieldset", {}, legend, element("select", { multiple: true }, ...this.items));
    } else {
      this.key = "checked";
      this.items = factor.labels.map(() => element("input", { type: "checkbox", checked: true }));
      const labels = this.items.map((box, code) => element("label", {}, box, factor.labels[code]));
      this.element = element("fieldset", {}, legend, ...labels);
    }
    this.element.hidden = factor.labels.length === 1;
  }

  reset(keepsAll) {
    const middle = Math.floor((this.items.length - 1) / 2);
    this.items.forEach((item, code) => (item[this.key] = keepsAll || code === middle));
  }

  kept() {
    return new Set(indices(this.items).filter((code) => this.items[code][this.key]));
  }
}

async function start() {
  const [library, data] = await Promise.all([unpacked("library"), unpacked("data")]);
  document.head.append(element("script", {}, library));
  document.getElementById("explorer").hidden = false;
  new Explorer(JSON.parse(data));
}

start();
