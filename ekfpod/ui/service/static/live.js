// Text from the stream reaches the page only as text nodes. The page's policy forbids any other way.
"use strict";

const PERIOD_MS = 2000, PATIENCE_MS = 10000;
const byId = (id) => document.getElementById(id);
let timer, shown, token = sessionStorage.getItem("token");

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function shape(tag, attributes, text = "") {
  const made = document.createElementNS(byId("map").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

function length(metres) {
  if (metres == null) return "unknown";
  if (metres >= 1) return `${metres.toFixed(2)} m`;
  return metres >= 0.01 ? `${(100 * metres).toFixed(1)} cm` : `${(1000 * metres).toFixed(1)} mm`;
}

function duration(seconds) {
  if (seconds == null) return "unknown";
  if (seconds < 120) return `${seconds.toFixed(seconds && seconds < 1 ? 3 : 0)} s`;
  return seconds < 7200 ? `${(seconds / 60).toFixed(0)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

const spaced = (time) => time.replace("T", " ");

// The usual interval of sorted times. A curve is broken where one is much longer.
function usualStep(times) {
  const steps = times.slice(1).map((time, i) => time - times[i]).sort((a, b) => a - b);
  return steps[steps.length >> 1] || 30;
}

function drawTracks(past, ahead) {
  const path = (rows) => {
    const step = usualStep(rows.map((row) => row[0]));
    return rows.map(([time, east, north], i) => {
      const before = rows[i - 1], here = `${east} ${-north}`;
      if (!before || time - before[0] > 1.5 * step) return `M${here}`;
      const turn = 360 * Math.round((east - before[1]) / 360);
      // Across the date line it leaves by one edge and comes in by the other.
      return turn ? `L${east - turn} ${-north}M${before[1] + turn} ${-before[2]}L${here}` : `L${here}`;
    }).join("");
  };
  byId("tracks").replaceChildren(
    shape("path", { class: "curve second", d: path(ahead) }),
    shape("path", { class: "curve first", d: path(past) }),
    ...past.slice(-1).map(([, east, north]) => shape("circle", { cx: east, cy: -north, r: 2.8 })),
  );
}

function drawChart(id, history, series, scale = 1) {
  const svg = byId(id), { width, height } = svg.getBoundingClientRect();
  const known = series.flat().filter((value) => value != null);
  if (!known.length) return svg.replaceChildren(shape("text", { x: 0, y: 20 }, "Nothing yet."));
  const times = history.time.map((time) => Date.parse(`${time}Z`) / 1000), step = usualStep(times);
  const end = times.at(-1), start = Math.min(times[0], end - 600);
  const most = scale * Math.max(...known) || 1, decade = 10 ** Math.floor(Math.log10(most / 4));
  const tick = decade * [1, 2, 5, 10].find((factor) => most <= 4 * factor * decade);
  const ticks = Math.ceil(most / tick), left = 40, top = 8, bottom = height - 20;
  const x = (time) => left + (width - left - 16) * (time - start) / (end - start);
  const y = (value) => bottom - (bottom - top) * value / (ticks * tick);
  const parts = [];
  history.quality.forEach((quality, i) => {
    if (quality === "nominal") return;
    const from = x(Math.max(times[i] - step, start)), kind = quality === "manoeuvre" ? quality : "flagged";
    parts.push(shape("rect", { class: kind, x: from, y: top, width: x(times[i]) - from, height: bottom - top }));
  });
  for (let i = 0; i <= ticks; i++) {
    const value = Number((i * tick).toPrecision(3));
    parts.push(shape("path", { class: "grid", d: `M${left} ${y(value)}H${x(end)}` }));
    parts.push(shape("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, value));
  }
  const every = [120, 300, 600, 1800, 3600, 7200].find((s) => (end - start) / s <= width / 70) || 10800;
  for (let time = Math.ceil(start / every) * every; time <= end; time += every) {
    const clock = new Date(1000 * time).toISOString().slice(11, 16);
    parts.push(shape("text", { x: x(time), y: height - 3, "text-anchor": "middle" }, clock));
  }
  series.forEach((values, index) => {
    const d = values.map((value, i) => {
      if (value == null) return "";
      const point = `${x(times[i]).toFixed(1)} ${y(scale * value).toFixed(1)}`;
      return values[i - 1] != null && times[i] - times[i - 1] <= 1.5 * step ? `L${point}` : `M${point}h0`;
    }).join("");
    parts.push(shape("path", { class: `curve ${["first", "second", "third"][index]}`, d }));
  });
  svg.replaceChildren(...parts);
}

// Only what has changed is replaced, so that a selection or a scrolled list stays.
function fill(id, children) {
  const box = byId(id);
  children.forEach((child, i) => {
    if (!box.children[i]) box.append(child);
    else if (!box.children[i].isEqualNode(child)) box.children[i].replaceWith(child);
  });
  while (box.children.length > children.length) box.lastChild.remove();
}

function list(id, texts) {
  fill(id, texts.length ? texts.map((text) => element("li", text)) : [element("li", "None.", "none")]);
}

function facts({ status, line, line_age_s, track }) {
  const rows = [["Stream", status.state ?? "starting"]];
  if (status.caster) rows.push(["Caster", status.caster]);
  if (!line) return rows;
  const [, east, north, height] = track.at(-1) ?? [], sigma = line.sigma_rtn_m;
  const angle = (value, signs) => `${Math.abs(value).toFixed(1)}° ${signs[+(value < 0)]}`;
  return rows.concat([
    ["Newest epoch", `${spaced(line.time)} GPS`],
    ["Went out", `${duration(Math.round(line_age_s))} ago, as sequence ${line.sequence}`],
    ["Quality", line.quality],
    ["Position", `${angle(north, "NS")}, ${angle(east, "EW")}, ${(height / 1000).toFixed(0)} km up`],
    ["Sigma", `${length(sigma.includes(null) ? null : Math.hypot(...sigma))} in 3D`],
    ["Residuals", `phase ${length(status.phase_rms_m ?? line.phase_rms_m)}, code ${length(status.code_rms_m)}`],
    ["Satellites in use", line.satellites],
    ["Latency", duration(line.latency_s)],
    ["Product", line.product_age_s == null ? line.product : `${line.product}, ${duration(line.product_age_s)} old`],
    ["Its range error", length(status.range_error_m)],
  ]);
}

function draw(overview) {
  const { status, history } = overview;
  byId("name").textContent = status.marker || "ekfpod stream";
  fill("facts", facts(overview).flatMap(([name, value]) => [element("dt", name), element("dd", value)]));
  drawTracks(overview.track, overview.predicted_track);
  drawChart("sigma", history, [0, 1, 2].map((axis) => history.sigma_rtn_m.map((s) => s[axis])), 100);
  drawChart("residuals", history, [history.phase_rms_m], 1000);
  drawChart("satellites", history, [history.satellites]);
  drawChart("latency", history, [history.latency_s]);
  drawChart("age", history, [history.product_age_s]);
  list("refused", status.refused ?? []);
  list("manoeuvres", (status.manoeuvres ?? []).map((burn) =>
    `${spaced(burn.time)}: ${length(burn.magnitude_m_s)}/s, ${burn.given ? "planned" : "not planned"}`));
  list("warnings", [
    ...[status.problem, status.baseline_problem].filter(Boolean),
    ...(status.excluded ?? []).map(([from, to]) => `Observations of ${spaced(from)} to ${spaced(to)} are left out.`),
    ...(status.warnings ?? []),
  ]);
}

function say({ level, text }) {
  const line = byId("verdict"), mark = { good: "", doubtful: "(!) ", bad: "(!!) " }[level] ?? "";
  if (line.textContent !== text) line.textContent = text;
  line.className = level;
  document.title = mark + byId("name").textContent;
}

function askForToken() {
  byId("name").textContent = "ekfpod stream";
  say(token ? { level: "bad", text: "That token is not the stream's." } : { level: "", text: "This stream needs its token." });
  sessionStorage.removeItem("token");
  token = shown = null;
  byId("data").hidden = true;
  byId("login").hidden = false;
  byId("token").focus();
}

async function update() {
  let why = "The stream does not answer.";
  try {
    const headers = token ? { Authorization: `Bearer ${token}` } : {};
    const answer = await fetch("v1/overview", { headers, signal: AbortSignal.timeout(PATIENCE_MS) });
    if (answer.status === 401) return askForToken();
    const body = await answer.json();
    why = answer.ok ? "The stream's answer cannot be shown." : body.detail;
    if (!answer.ok) throw new Error(why);
    byId("data").hidden = false;
    byId("data").className = "";
    draw(shown = body);
    say(body.verdict);
  } catch {
    byId("data").className = "stale";
    say({ level: "bad", text: shown ? `${why} The figures below are its last.` : why });
  }
  clearTimeout(timer);
  timer = setTimeout(update, PERIOD_MS);
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", token = byId("token").value.trim());
  byId("token").value = "";
  byId("login").hidden = true;
  update();
});
addEventListener("resize", () => shown && draw(shown));
update();
