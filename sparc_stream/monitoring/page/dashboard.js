// Polls links.json and draws it. Whatever a link sent goes in through textContent, never as HTML
// and never to Plotly, which reads tags in its labels.
"use strict";

const POLL_MS = 1000;
const HISTORY = 600;
const SER_FLOOR = 1e-5; // where the log axis ends, unless a measurement is lower

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const KIND_COLOURS = { reference: "blue", pattern: "good", blind: "warn" };

const shown = new Map(); // title -> { element, history }
let board = null;
let lastPoint = 0;

function make(tag, text = "", attributes = {}, namespace = "http://www.w3.org/1999/xhtml") {
  const element = document.createElementNS(namespace, tag);
  element.textContent = text;
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

function holding(element, ...children) {
  element.append(...children);
  return element;
}

const shape = (tag, attributes, text) => make(tag, text, attributes, "http://www.w3.org/2000/svg");
const whole = (value) => Math.round(value).toLocaleString("en");
const fixed = (value, digits) => Number(value.toFixed(digits)).toFixed(digits); // never "-0.0"
const short = (value) => (value > 0 && value < 0.01 ? value.toExponential(1) : value.toPrecision(2));

function rateText(score, name, withLimits) {
  const [low, high] = score[`${name}_interval`];
  if (!score.frames) return "–";
  if (!score[name]) return `< ${short(high)}`;
  return withLimits ? `${short(score[name])}  [${short(low)}, ${short(high)}]` : short(score[name]);
}

function drawTiles(element, link) {
  const [kind, scores] = Object.entries(link.errors)[0] ?? [];
  const tiles = [
    kind && ["ser", `SER, ${kind}`, rateText(scores.window, "ser")],
    link.predicted_ser !== null && ["predicted", "SER, predicted", link.predicted_ser < 1e-12 ? "≈ 0" : short(link.predicted_ser)],
    ["frames", "Frames", whole(link.frames)],
    link.share_received !== null && ["received", "File received", `${Math.floor(1000 * link.share_received) / 10}%`],
    link.counters.repaired_frames > 0 && ["repaired", "Frames repaired", whole(link.counters.repaired_frames)],
    ["throughput", "Mbit/s", (link.info_bits_per_second / 1e6).toPrecision(3)],
    link.mean_iterations !== null && ["iterations", "Iterations", link.mean_iterations.toFixed(1)],
    link.latency_seconds !== null && ["latency", "Latency, ms", (link.latency_seconds * 1e3).toFixed(1)],
    link.locked !== null && ["lock", "Receiver", link.locked ? `locked${link.mirrored ? ", mirrored" : ""}` : "searching"],
    link.snr_db !== null && ["snr", "Estimated SNR, dB", link.snr_db.toFixed(1)],
    link.margin_db !== null && ["margin", "Margin, dB", `${link.margin_db >= 0 ? "+" : ""}${link.margin_db.toFixed(1)}`],
    link.fastest_preset !== null && ["fastest", "Fastest preset for this link", link.fastest_preset],
    link.frequency_offset_hz !== null
      ? ["offset", "Frequency offset, Hz", whole(link.frequency_offset_hz)]
      : link.frequency_offset !== null && ["offset", "Offset, % of signal rate", fixed(100 * link.frequency_offset, 4)],
    link.clock_error_ppm !== null && ["clock", "Clock error, ppm", fixed(link.clock_error_ppm, 1)],
  ];
  const tile = ([name, label, value]) =>
    holding(make("div", "", { class: "tile", "data-figure": name }), make("small", label), make("b", value));
  element.replaceChildren(...tiles.filter(Boolean).map(tile));
}

const TIME_AXIS = { type: "date", tickformat: "%H:%M:%S", nticks: 4 };

function plot(element, traces, yaxis, showlegend = false, xaxis = TIME_AXIS) {
  const axis = { gridcolor: colour("line"), zeroline: false, fixedrange: true };
  const layout = {
    margin: { l: 46, r: 6, t: showlegend ? 28 : 6, b: 22 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { color: colour("dim"), size: 11, family: "system-ui, sans-serif" },
    xaxis: { ...axis, tickangle: 0, ...xaxis },
    yaxis: { ...axis, ...yaxis },
    yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true }, // for shares
    showlegend,
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
  };
  Plotly.react(element, traces, layout, { displayModeBar: false, responsive: true });
}

function drawCharts(element, link, history, labels) {
  const x = history.map((point) => new Date(point.time * 1e3));
  const line = (y, name, tint, style = {}) => ({ x, y, name, mode: "lines", line: { color: colour(tint), width: 2, ...style } });
  const rates = history.flatMap((point) => Object.values(point.ser).map(([ser, , high]) => ser || high));
  const floor = Math.min(SER_FLOOR, ...rates.filter(Boolean));

  const traces = Object.keys(link.errors).flatMap((kind, rank) => {
    const values = history.map((point) => point.ser[kind] ?? [null, null, null]);
    const measured = line(values.map(([ser]) => ser || null), labels[kind], KIND_COLOURS[kind], { width: rank ? 1.5 : 4 });
    const bounds = {
      x,
      y: values.map(([ser, , high]) => (ser === 0 ? high : null)),
      name: "no errors: upper bound",
      mode: "markers",
      marker: { symbol: "triangle-down", size: 6, color: colour(KIND_COLOURS[kind]) },
    };
    return [{ ...measured, mode: "lines+markers", marker: { size: rank ? 2 : 4 } }, ...(rank ? [] : [bounds])];
  });
  const predicted = history.map((point) => (point.predicted_ser === null ? null : Math.max(point.predicted_ser, floor)));
  traces.push(line(predicted, "state evolution", "text", { dash: "dot", width: 1.5 }));
  const range = [Math.log10(floor) - 0.15, 0.1];
  plot(element.querySelector(".ser"), traces, { type: "log", range, dtick: 1, exponentformat: "power", minexponent: 0 }, true, { ...TIME_AXIS, nticks: 8 });

  const megabits = history.map((point) => point.info_bits_per_second / 1e6);
  plot(element.querySelector(".throughput"), [{ ...line(megabits, "Mbit/s", "good"), fill: "tozeroy", fillcolor: "#3ecf8e22" }], { rangemode: "tozero" });
  const iterations = history.map((point) => point.mean_iterations);
  plot(element.querySelector(".iterations"), [line(iterations, "iterations", "violet")], { rangemode: "tozero" });

  const isRadio = link.waveform !== "" || link.spectrum_db.length > 0;
  element.querySelector(".radio").hidden = !isRadio;
  if (!isRadio) return;
  const series = (name) => history.map((point) => point[name]);
  const snrs = [
    line(series("snr_db"), "measured", "blue"),
    line(series("effective_snr_db"), "effective", "good"),
    line(series("needed_snr_db"), "needed", "warn", { dash: "dot" }),
  ];
  plot(element.querySelector(".snr"), snrs, {}, true);
  drawSpectrum(element.querySelector(".spectrum"), link);
}

function drawSpectrum(element, link) {
  const levels = link.spectrum_db;
  element.parentElement.hidden = levels.length === 0;
  if (levels.length === 0) return;
  const span = link.signal_rate ? link.signal_rate / 1e3 : 1;
  const x = levels.map((_, bin) => (bin / levels.length - 0.5) * span);
  const received = { x, y: levels, name: "received", mode: "lines", line: { color: colour("blue"), width: 1.5 } };
  const removed = {
    x,
    y: link.spectrum_removed,
    name: "removed: share of the time",
    type: "bar",
    width: span / levels.length,
    marker: { color: colour("bad") },
    opacity: 0.45,
    yaxis: "y2",
  };
  const highest = Math.max(...levels);
  const range = [Math.max(Math.min(...levels), highest - 80) - 3, highest + 3];
  const xaxis = { range: [-span / 2, span / 2], ticksuffix: link.signal_rate ? " kHz" : "", nticks: 11 };
  plot(element, [received, removed], { range }, true, xaxis);
}

function drawGraph(svg, blocks) {
  const [width, height, across, down, top] = [148, 60, 168, 72, 20];
  const places = new Map();
  const filled = []; // blocks in each column
  for (const block of blocks) {
    const column = Math.max(-1, ...block.fed_by.map((name) => places.get(name)?.column ?? -1)) + 1;
    filled[column] = (filled[column] ?? 0) + 1;
    places.set(block.name, { column, x: 1 + column * across, y: top + (filled[column] - 1) * down });
  }
  const edges = blocks.flatMap((block) =>
    block.fed_by.filter((name) => places.has(name)).map((name) => {
      const [from, to] = [places.get(name), places.get(block.name)];
      const d = to.column - from.column > 1
        ? `M${from.x + width / 2},${from.y} V8 H${to.x + width / 2} V${to.y} m-4,-6 l4,6 l4,-6`
        : `M${from.x + width},${from.y + height / 2} L${to.x},${to.y + height / 2} m-6,-4 l6,4 l-6,4`;
      return shape("path", { d });
    }),
  );
  const busiest = Math.max(...blocks.map((block) => block.load));
  const boxes = blocks.map((block) => {
    const { x, y } = places.get(block.name);
    return holding(
      shape("g", { transform: `translate(${x},${y})`, class: block.load && block.load === busiest ? "busiest" : "" }),
      shape("title", {}, block.name),
      shape("rect", { class: "box", width, height, rx: 8 }),
      shape("text", { x: 10, y: 19 }, block.name.length > 18 ? `${block.name.slice(0, 17)}…` : block.name),
      shape("rect", { class: "track", x: 10, y: 28, width: width - 20, height: 6, rx: 3 }),
      shape("rect", { class: "bar", x: 10, y: 28, width: (width - 20) * Math.min(block.load, 1), height: 6, rx: 3 }),
      shape("text", { class: "detail", x: 10, y: 50 }, `${whole(100 * block.load)}% · ${whole(block.backlog)} waiting`),
    );
  });
  svg.setAttribute("viewBox", `0 0 ${Math.max(filled.length, 6) * across - 18} ${top + Math.max(1, ...filled) * down - 8}`);
  svg.replaceChildren(...edges, ...boxes);
}

function drawErrors(body, link, labels) {
  const rows = Object.entries(link.errors).flatMap(([kind, scores]) =>
    ["window", "total"].map((span) => {
      const rates = ["ser", "fer", "ber"].map((name) => rateText(scores[span], name, true));
      const cells = [span === "window" ? labels[kind] : "", span, whole(scores[span].frames), ...rates];
      return holding(make("tr"), ...cells.map((text) => make("td", text)));
    }),
  );
  body.replaceChildren(...rows);
}

function draw(link, labels) {
  if (!shown.has(link.title)) {
    const element = document.getElementById("link").content.firstElementChild.cloneNode(true);
    document.getElementById("links").append(element);
    shown.set(link.title, { element, history: [] });
  }
  const { element, history } = shown.get(link.title);
  history.push(...link.history);
  history.splice(0, history.length - HISTORY);
  lastPoint = Math.max(lastPoint, ...link.history.map((point) => point.index));

  const texts = {
    health: link.health,
    title: link.title,
    reason: link.reason,
    setup: `${link.code}\n${link.channel}`,
    counters: [...link.figures, link.overflow && `when full: ${link.overflow}`].filter(Boolean).join(" · "),
    warning: link.warning && `Last warning: ${link.warning}`,
  };
  for (const [name, text] of Object.entries(texts)) element.querySelector(`.${name}`).textContent = text;
  element.dataset.health = link.health;
  drawTiles(element.querySelector(".tiles"), link);
  drawCharts(element, link, history, labels);
  drawGraph(element.querySelector(".graph"), link.blocks);
  drawErrors(element.querySelector(".errors"), link, labels);
}

async function poll() {
  const notice = document.getElementById("notice");
  let reply;
  try {
    reply = await (await fetch(`links.json?after=${lastPoint}`, { signal: AbortSignal.timeout(5000) })).json();
  } catch {
    notice.textContent = "The server is out of reach; these figures are old. Trying again…";
  }
  setTimeout(poll, POLL_MS);
  document.body.classList.toggle("offline", !reply);
  if (!reply) return;
  if (board !== reply.board) [board, lastPoint] = [reply.board, 0];
  for (const [title, { element }] of shown) {
    if (reply.links.some((link) => link.title === title)) continue;
    element.querySelectorAll(".chart").forEach((chart) => Plotly.purge(chart));
    element.remove();
    shown.delete(title);
  }
  notice.textContent = reply.malformed ? `${whole(reply.malformed)} malformed messages skipped` : reply.links.length ? "" : "Waiting for a link…";
  for (const link of reply.links) draw(link, reply.labels);
}

poll();
