// The dashboard's page: polls links.json, and draws a section for each link.
//
// A `link` here is one item of the reply's `links`: a statistics message with the fields that board.py adds.
// A "kind" is a way of knowing the error rates: reference, pattern or blind (see message.py). `link.errors`
// lists the most direct kind first, which is called the best kind here. Each kind has a "score", with counts
// and rates, for the recent `window` and for the `total`. SER, FER and BER are the section, frame and bit
// error rates. docs/reference/statistics.md describes every field.
//
// Text that a link sent is untrusted. It goes into the page only as text, never as HTML, and never to
// Plotly, which reads tags in its labels.
"use strict";

const POLL_MS = 1000;
const FETCH_TIMEOUT_MS = 5000;
const HISTORY_POINTS = 600; // for each link, as many as board.py keeps

// ---- Elements and numbers

const HTML = "http://www.w3.org/1999/xhtml";
const SVG = "http://www.w3.org/2000/svg";

// `children` are elements or strings. A string becomes a text node, and is never parsed.
function createElement(namespace, tag, attributes, children) {
  const element = document.createElementNS(namespace, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const html = (tag, attributes, ...children) => createElement(HTML, tag, attributes, children);
const svg = (tag, attributes, ...children) => createElement(SVG, tag, attributes, children);

// Looks up one of the colours that dashboard.css defines.
function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
}

function wholeNumber(value) {
  return Math.round(value).toLocaleString("en");
}

// Like toFixed, but rounds first, so that a tiny negative value does not read "-0.0".
function decimals(value, digits) {
  const rounded = Number(value.toFixed(digits));
  return rounded.toFixed(digits);
}

// Formats a rate with two significant digits.
function twoDigits(value) {
  const isSmall = value > 0 && value < 0.01;
  return isSmall ? value.toExponential(1) : value.toPrecision(2);
}

// `name` is "ser", "fer" or "ber". With no errors, all that is known is an upper bound.
function rateText(score, name, { withLimits }) {
  const rate = score[name];
  const [low, high] = score[`${name}_interval`];
  if (!score.frames) return "–";
  if (!rate) return `< ${twoDigits(high)}`;
  if (!withLimits) return twoDigits(rate);
  return `${twoDigits(rate)}  [${twoDigits(low)}, ${twoDigits(high)}]`;
}

// ---- The tiles, each of which shows one figure

// `figure` is a fixed name by which a test can find the tile.
function tile(figure, label, value) {
  return html("div", { class: "tile", "data-figure": figure }, html("small", {}, label), html("b", {}, value));
}

function* errorRateTiles(link) {
  const [bestKind] = Object.keys(link.errors);
  if (bestKind) {
    const ser = rateText(link.errors[bestKind].window, "ser", { withLimits: false });
    yield tile("ser", `SER, ${bestKind}`, ser);
  }
  if (link.predicted_ser !== null) {
    const predicted = link.predicted_ser < 1e-12 ? "≈ 0" : twoDigits(link.predicted_ser);
    yield tile("predicted", "SER, predicted", predicted);
  }
}

function* trafficTiles(link) {
  yield tile("frames", "Frames", wholeNumber(link.frames));
  if (link.share_received !== null) {
    const percent = Math.floor(1000 * link.share_received) / 10; // only a whole file reads 100%
    yield tile("received", "File received", `${percent}%`);
  }
  if (link.counters.repaired_frames > 0) {
    yield tile("repaired", "Frames repaired", wholeNumber(link.counters.repaired_frames));
  }
  yield tile("throughput", "Mbit/s", (link.info_bits_per_second / 1e6).toPrecision(3));
  if (link.mean_iterations !== null) {
    yield tile("iterations", "Iterations", link.mean_iterations.toFixed(1));
  }
  if (link.latency_seconds !== null) {
    yield tile("latency", "Latency, ms", (link.latency_seconds * 1e3).toFixed(1));
  }
}

function lockText(link) {
  if (!link.locked) return "searching";
  return link.mirrored ? "locked, mirrored" : "locked";
}

function* receiverTiles(link) {
  if (link.locked !== null) {
    yield tile("lock", "Receiver", lockText(link));
  }
  if (link.snr_db !== null) {
    yield tile("snr", "Estimated SNR, dB", link.snr_db.toFixed(1));
  }
  if (link.margin_db !== null) {
    const plus = link.margin_db >= 0 ? "+" : "";
    yield tile("margin", "Margin, dB", plus + link.margin_db.toFixed(1));
  }
  if (link.fastest_preset !== null) {
    yield tile("fastest", "Fastest preset for this link", link.fastest_preset);
  }
  if (link.frequency_offset_hz !== null) {
    yield tile("offset", "Frequency offset, Hz", wholeNumber(link.frequency_offset_hz));
  } else if (link.frequency_offset !== null) {
    yield tile("offset", "Offset, % of signal rate", decimals(100 * link.frequency_offset, 4));
  }
  if (link.clock_error_ppm !== null) {
    yield tile("clock", "Clock error, ppm", decimals(link.clock_error_ppm, 1));
  }
}

function drawTiles(element, link) {
  element.replaceChildren(...errorRateTiles(link), ...trafficTiles(link), ...receiverTiles(link));
}

// ---- The charts. `history` has a point for each message, and a null in a trace leaves a gap.

const TIME_AXIS = { type: "date", tickformat: "%H:%M:%S", nticks: 4 };
const KIND_COLOURS = { reference: "blue", pattern: "good", blind: "warn" };
const SER_FLOOR = 1e-5; // where the log axis ends, unless a measurement is lower
const SPECTRUM_DEPTH_DB = 80; // how far below the peak the spectrum's axis may reach
const SPECTRUM_MARGIN_DB = 3;

function plot(element, traces, { xaxis = TIME_AXIS, yaxis = {}, showlegend = false }) {
  const axis = { gridcolor: colour("line"), zeroline: false, fixedrange: true };
  const layout = {
    margin: { l: 46, r: 6, t: showlegend ? 28 : 6, b: 22 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { color: colour("dim"), size: 11, family: "system-ui, sans-serif" },
    xaxis: { ...axis, tickangle: 0, ...xaxis },
    yaxis: { ...axis, ...yaxis },
    yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true }, // for shares, from 0 to 1
    showlegend,
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
  };
  Plotly.react(element, traces, layout, { displayModeBar: false, responsive: true });
}

function times(history) {
  return history.map((point) => new Date(point.time * 1e3));
}

// A trace of valueOf(point) against time.
function timeLine(history, valueOf, name, colourName, style = {}) {
  const line = { color: colour(colourName), width: 2, ...style };
  return { x: times(history), y: history.map(valueOf), name, mode: "lines", line };
}

// One kind's SER at a point, with its upper confidence limit. Both are null if the window had no frames.
function serAt(point, kind) {
  const [ser, , upper] = point.ser[kind] ?? [null, null, null];
  return { ser, upper };
}

function measuredSerTrace(history, kind, label, isBestKind) {
  const nonZeroSer = (point) => serAt(point, kind).ser || null; // a log axis cannot show zero
  const trace = timeLine(history, nonZeroSer, label, KIND_COLOURS[kind], { width: isBestKind ? 4 : 1.5 });
  return { ...trace, mode: "lines+markers", marker: { size: isBestKind ? 4 : 2 } };
}

// Marks the SER's upper 95% limit at the times when there were no errors.
function upperBoundTrace(history, kind) {
  const bounds = history.map((point) => {
    const { ser, upper } = serAt(point, kind);
    return ser === 0 ? upper : null;
  });
  return {
    x: times(history),
    y: bounds,
    name: "no errors: upper bound",
    mode: "markers",
    // The markers are faint, so that a long row of them is not taken for a measured curve.
    marker: { symbol: "triangle-down", size: 6, opacity: 0.15, color: colour(KIND_COLOURS[kind]) },
  };
}

// The bottom of the SER axis: the lowest value that is plotted, or SER_FLOOR if that is lower.
function serAxisFloor(history) {
  let floor = SER_FLOOR;
  for (const point of history) {
    for (const kind of Object.keys(point.ser)) {
      const { ser, upper } = serAt(point, kind);
      const plotted = ser > 0 ? ser : upper;
      if (plotted > 0) floor = Math.min(floor, plotted);
    }
  }
  return floor;
}

function drawSerChart(element, link, history, kindLabels) {
  const kinds = Object.keys(link.errors);
  const traces = [];
  for (const kind of kinds) {
    const isBestKind = kind === kinds[0];
    traces.push(measuredSerTrace(history, kind, kindLabels[kind], isBestKind));
    if (isBestKind) traces.push(upperBoundTrace(history, kind));
  }
  const floor = serAxisFloor(history);
  const predicted = (point) => (point.predicted_ser === null ? null : Math.max(point.predicted_ser, floor));
  traces.push(timeLine(history, predicted, "state evolution", "text", { dash: "dot", width: 1.5 }));

  const range = [Math.log10(floor) - 0.15, 0.1]; // in decades, with a little space at both ends
  plot(element, traces, {
    xaxis: { ...TIME_AXIS, nticks: 8 },
    yaxis: { type: "log", range, dtick: 1, exponentformat: "power", minexponent: 0 },
    showlegend: true,
  });
}

function drawThroughputChart(element, history) {
  const line = timeLine(history, (point) => point.info_bits_per_second / 1e6, "Mbit/s", "good");
  const filled = { ...line, fill: "tozeroy", fillcolor: "#3ecf8e22" };
  plot(element, [filled], { yaxis: { rangemode: "tozero" } });
}

function drawIterationsChart(element, history) {
  const line = timeLine(history, (point) => point.mean_iterations, "iterations", "violet");
  plot(element, [line], { yaxis: { rangemode: "tozero" } });
}

function drawSnrChart(element, history) {
  const traces = [
    timeLine(history, (point) => point.snr_db, "measured", "blue"),
    timeLine(history, (point) => point.effective_snr_db, "effective", "good"),
    timeLine(history, (point) => point.needed_snr_db, "needed", "warn", { dash: "dot" }),
  ];
  plot(element, traces, { showlegend: true });
}

function drawSpectrum(element, link) {
  const levels = link.spectrum_db;
  element.parentElement.hidden = levels.length === 0;
  if (levels.length === 0) return;

  // Frequencies are in kHz if the signal rate is known, and otherwise in cycles per sample.
  const bandwidth = link.signal_rate ? link.signal_rate / 1e3 : 1;
  const ticksuffix = link.signal_rate ? " kHz" : "";
  const frequencies = levels.map((_, bin) => (bin / levels.length - 0.5) * bandwidth);
  const received = {
    x: frequencies,
    y: levels,
    name: "received",
    mode: "lines",
    line: { color: colour("blue"), width: 1.5 },
  };
  const removed = {
    x: frequencies,
    y: link.spectrum_removed,
    name: "removed: share of the time",
    type: "bar",
    width: bandwidth / levels.length,
    marker: { color: colour("bad") },
    opacity: 0.45,
    yaxis: "y2",
  };
  const highest = Math.max(...levels);
  const lowest = Math.max(Math.min(...levels), highest - SPECTRUM_DEPTH_DB);
  plot(element, [received, removed], {
    xaxis: { range: [-bandwidth / 2, bandwidth / 2], ticksuffix, nticks: 11 },
    yaxis: { range: [lowest - SPECTRUM_MARGIN_DB, highest + SPECTRUM_MARGIN_DB] },
    showlegend: true,
  });
}

function drawCharts(section, link, history, kindLabels) {
  drawSerChart(section.querySelector(".ser"), link, history, kindLabels);
  drawThroughputChart(section.querySelector(".throughput"), history);
  drawIterationsChart(section.querySelector(".iterations"), history);

  const isRadio = link.waveform !== "" || link.spectrum_db.length > 0;
  section.querySelector(".radio").hidden = !isRadio;
  if (isRadio) {
    drawSnrChart(section.querySelector(".snr"), history);
    drawSpectrum(section.querySelector(".spectrum"), link);
  }
}

// ---- The diagram of the flowgraph. Lengths are in the units of the SVG's viewBox.

const BOX_WIDTH = 148;
const BOX_HEIGHT = 60;
const BOX_PADDING = 10;
const COLUMN_PITCH = 168;
const ROW_PITCH = 72;
const LEFT_MARGIN = 1;
const TOP_MARGIN = 20;
const BOTTOM_MARGIN = 4;
const BYPASS_Y = 8; // an arrow that skips columns runs above the boxes, at this height
const FEWEST_COLUMNS = 6; // the diagram is scaled to fit, and a short graph should not get huge boxes
const LONGEST_NAME = 18; // characters

// Puts each block in the column after its rightmost producer, which is a block that feeds it. `blocks` lists
// producers before consumers. A "place" is a box's column, with the x and y of its top left corner.
function layOut(blocks) {
  const places = new Map(); // by block name
  const blocksInColumn = [];
  for (const block of blocks) {
    let column = 0;
    for (const producer of block.fed_by) {
      if (places.has(producer)) column = Math.max(column, places.get(producer).column + 1);
    }
    const row = blocksInColumn[column] ?? 0;
    blocksInColumn[column] = row + 1;
    places.set(block.name, { column, x: LEFT_MARGIN + column * COLUMN_PITCH, y: TOP_MARGIN + row * ROW_PITCH });
  }
  return { places, columns: blocksInColumn.length, rows: Math.max(1, ...blocksInColumn) };
}

// An arrow between the boxes at two places.
function arrow(from, to) {
  const skipsColumns = to.column - from.column > 1;
  if (skipsColumns) {
    const line = `M${from.x + BOX_WIDTH / 2},${from.y} V${BYPASS_Y} H${to.x + BOX_WIDTH / 2} V${to.y}`;
    const headPointingDown = "m-4,-6 l4,6 l4,-6";
    return svg("path", { d: `${line} ${headPointingDown}` });
  }
  const line = `M${from.x + BOX_WIDTH},${from.y + BOX_HEIGHT / 2} L${to.x},${to.y + BOX_HEIGHT / 2}`;
  const headPointingRight = "m-6,-4 l6,4 l-6,4";
  return svg("path", { d: `${line} ${headPointingRight}` });
}

// A block's load is the share of the time that its workers are busy. Its backlog is the frames that wait.
function blockBox(block, place, isBusiest) {
  const name = block.name.length > LONGEST_NAME ? `${block.name.slice(0, LONGEST_NAME - 1)}…` : block.name;
  const detail = `${wholeNumber(100 * block.load)}% · ${wholeNumber(block.backlog)} waiting`;
  const loadBar = (className, share) => {
    const width = (BOX_WIDTH - 2 * BOX_PADDING) * share;
    return svg("rect", { class: className, x: BOX_PADDING, y: 28, width, height: 6, rx: 3 });
  };
  return svg(
    "g",
    { transform: `translate(${place.x},${place.y})`, class: isBusiest ? "busiest" : "" },
    svg("title", {}, block.name),
    svg("rect", { class: "box", width: BOX_WIDTH, height: BOX_HEIGHT, rx: 8 }),
    svg("text", { x: BOX_PADDING, y: 19 }, name),
    loadBar("track", 1),
    loadBar("bar", Math.min(block.load, 1)),
    svg("text", { class: "detail", x: BOX_PADDING, y: 50 }, detail),
  );
}

function drawFlowgraph(element, blocks) {
  const { places, columns, rows } = layOut(blocks);
  const highestLoad = Math.max(...blocks.map((block) => block.load));
  const arrows = [];
  const boxes = [];
  for (const block of blocks) {
    const place = places.get(block.name);
    for (const producer of block.fed_by) {
      if (places.has(producer)) arrows.push(arrow(places.get(producer), place));
    }
    const isBusiest = block.load > 0 && block.load === highestLoad;
    boxes.push(blockBox(block, place, isBusiest));
  }
  const width = (Math.max(columns, FEWEST_COLUMNS) - 1) * COLUMN_PITCH + BOX_WIDTH + 2 * LEFT_MARGIN;
  const height = TOP_MARGIN + (rows - 1) * ROW_PITCH + BOX_HEIGHT + BOTTOM_MARGIN;
  element.setAttribute("viewBox", `0 0 ${width} ${height}`);
  element.replaceChildren(...arrows, ...boxes);
}

// ---- A link's section of the page

function drawErrorTable(tableBody, link, kindLabels) {
  const rows = [];
  for (const [kind, scores] of Object.entries(link.errors)) {
    for (const span of ["window", "total"]) {
      const score = scores[span];
      const label = span === "window" ? kindLabels[kind] : "";
      const rates = ["ser", "fer", "ber"].map((name) => rateText(score, name, { withLimits: true }));
      const cells = [label, span, wholeNumber(score.frames), ...rates];
      rows.push(html("tr", {}, ...cells.map((text) => html("td", {}, text))));
    }
  }
  tableBody.replaceChildren(...rows);
}

function drawTexts(section, link) {
  const figures = [...link.figures];
  if (link.overflow) figures.push(`when full: ${link.overflow}`);
  const textsByClass = {
    health: link.health,
    title: link.title,
    reason: link.reason,
    setup: `${link.code}\n${link.channel}`,
    counters: figures.join(" · "),
    warning: link.warning ? `Last warning: ${link.warning}` : "",
  };
  for (const [className, text] of Object.entries(textsByClass)) {
    section.querySelector(`.${className}`).textContent = text;
  }
}

const shownLinks = new Map(); // title -> { section, history }

function drawLink(link, kindLabels) {
  if (!shownLinks.has(link.title)) {
    const template = document.getElementById("link");
    const section = template.content.firstElementChild.cloneNode(true);
    document.getElementById("links").append(section);
    shownLinks.set(link.title, { section, history: [] });
  }
  const shown = shownLinks.get(link.title);
  shown.history = [...shown.history, ...link.history].slice(-HISTORY_POINTS);

  const { section, history } = shown;
  section.dataset.health = link.health;
  drawTexts(section, link);
  drawTiles(section.querySelector(".tiles"), link);
  drawCharts(section, link, history, kindLabels);
  drawFlowgraph(section.querySelector(".graph"), link.blocks);
  drawErrorTable(section.querySelector(".errors"), link, kindLabels);
}

function removeLinksOtherThan(links) {
  const titles = new Set(links.map((link) => link.title));
  for (const [title, { section }] of shownLinks) {
    if (titles.has(title)) continue;
    section.querySelectorAll(".chart").forEach((chart) => Plotly.purge(chart));
    section.remove();
    shownLinks.delete(title);
  }
}

// ---- Polling

let boardIdentity = null; // changes when the server restarts
let lastPointIndex = 0; // the server sends only the history points after this one

// Returns null if the server is out of reach.
async function fetchLinks() {
  try {
    const signal = AbortSignal.timeout(FETCH_TIMEOUT_MS);
    const response = await fetch(`links.json?after=${lastPointIndex}`, { signal });
    return await response.json();
  } catch {
    return null;
  }
}

function noticeText(reply) {
  if (!reply) return "The server is out of reach; these figures are old. Trying again…";
  if (reply.malformed) return `${wholeNumber(reply.malformed)} malformed messages skipped`;
  if (reply.links.length === 0) return "Waiting for a link…";
  return "";
}

async function poll() {
  const reply = await fetchLinks();
  setTimeout(poll, POLL_MS); // before drawing, so that an error there does not end the polling
  document.getElementById("notice").textContent = noticeText(reply);
  document.body.classList.toggle("offline", !reply);
  if (!reply) return;

  if (reply.board !== boardIdentity) {
    boardIdentity = reply.board;
    lastPointIndex = 0; // a new server numbers its points from the start
  }
  removeLinksOtherThan(reply.links);
  for (const link of reply.links) {
    lastPointIndex = Math.max(lastPointIndex, ...link.history.map((point) => point.index));
    drawLink(link, reply.labels);
  }
}

poll();
