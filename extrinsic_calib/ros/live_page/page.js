"use strict";
// Asks for the state a few times a second, and for each other document only when its version has changed.
// Every text from the robot goes in as a text node, never as markup.

const POLL = 250, RETRY = 1500, PATIENCE = 8000, REPLY_SHOWN = 5000; // milliseconds
const QUESTIONS = {
  reset: "Set every view aside and start afresh?",
  discard: "Set every view aside and stop, so that nothing more is saved?",
  accept: "Apply the proposed pose? It is saved and broadcast at once.",
  rollback: "Go back to the calibration before this one? It is saved and broadcast at once.",
};
const BUTTONS = {solver: ["save", "pause", "reset", "discard"], monitor: ["accept", "rollback"]};
const WHEN = {month: "short", day: "numeric", hour: "2-digit", minute: "2-digit", second: "2-digit", hour12: false};
const AXES = ["x, mm", "y, mm", "z, mm", "roll, °", "pitch, °", "yaw, °"];

const $ = selector => document.querySelector(selector);
const versions = {}, tiles = new Map(), shown = new Map(), pending = new Set();
let state = null, progress = null, trouble = null, audio = null, replyTimer = 0;

function make(tag, attributes, ...children) {
  const isSvg = ["svg", "polygon"].includes(tag);
  const element = isSvg ? document.createElementNS($("#sign").namespaceURI, tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.filter(Boolean));
  return element;
}

/** Rebuilds an element only when its data has changed, so that a text can be selected meanwhile. */
function fill(element, data, build) {
  const text = JSON.stringify(data);
  if (shown.get(element) !== text) element.replaceChildren(...build());
  shown.set(element, text);
}

async function request(path, options = {signal: AbortSignal.timeout?.(PATIENCE)}) {
  const response = await fetch(path + location.search, options);
  if (!response.ok) throw response;
  return response;
}

// The step

/** The largest size at which the words fit, by bisection. */
function fitStep() {
  const step = $("#step"), room = $("#room");
  let low = 16, high = 400;
  while (high - low > 1) {
    const size = (low + high) >> 1;
    step.style.fontSize = `${size}px`;
    if (step.scrollWidth <= room.clientWidth && step.offsetHeight < room.clientHeight) low = size;
    else high = size;
  }
  step.style.fontSize = `${low}px`;
}

function notice(words, sign, tone, detail) {
  return {step: {words, sign, tone}, detail, share: null, bars: []};
}

function showStep() {
  const silent = state?.is_silent && notice("No answer", "alert", "bad", `The ${state.role} is silent. See the terminal.`);
  const {step, detail, share, bars: gauges} = trouble || silent || progress || notice("Starting", "wait", "idle", "");
  const before = $("#hero").className;
  $("#hero").className = step.tone;
  $("#sign use").setAttribute("href", `#sign-${step.sign}`);
  fill($("#detail"), detail, () => [detail]);
  const wanted = share === null || step.tone === "warn" ? [] : gauges; // a doubt needs the room for its reason
  fill($("#gauges"), wanted, () => bars("", wanted).filter(Boolean));
  $("#percent").textContent = share === null ? "" : `${Math.round(100 * share)}%`;
  $("#overall").hidden = share === null;
  $("#overall").setAttribute("aria-valuenow", Math.round(100 * share));
  $("#overall i").style.width = `${100 * share}%`;
  if ($("#step").textContent === step.words) return;
  $("#step").textContent = step.words;
  document.title = `${step.words} · calibration`;
  fitStep();
  if (step.tone !== before) play({good: [523, 659, 784, 1047], warn: [330, 262], bad: [330, 262]}[step.tone] ?? []);
}

function play(pitches) {
  if (!audio) return;
  pitches.forEach((frequency, index) => {
    const tone = new OscillatorNode(audio, {frequency, type: "triangle"}), start = audio.currentTime + 0.14 * index;
    tone.connect(audio.destination);
    tone.start(start);
    tone.stop(start + 0.12);
  });
}

// The sensors

function tileOf(sensor) {
  if (!tiles.has(sensor.frame)) {
    const image = make("img", {alt: `What ${sensor.frame} sees`, hidden: ""});
    const places = make("svg", {"aria-hidden": "true"}), caption = make("figcaption", {});
    const empty = make("div", {class: "empty"}, "No picture yet");
    const figure = make("figure", {}, make("div", {class: "picture"}, image, empty, places), caption);
    const tile = {figure, image, places, caption, isLoading: false};
    image.onload = image.onerror = () => {
      tile.isLoading = false;
      empty.hidden = image.naturalWidth > 0;
      image.hidden = !empty.hidden;
    };
    figure.classList.toggle("camera", sensor.is_camera);
    $("#sensors").append(figure);
    $("#sensors").classList.toggle("many", document.querySelectorAll(".camera").length > 1);
    tiles.set(sensor.frame, tile);
  }
  return tiles.get(sensor.frame);
}

function showSensor(sensor) {
  const tile = tileOf(sensor), version = state.versions[sensor.picture];
  if (version && version !== versions[sensor.picture] && !tile.isLoading) { // a slow link skips pictures
    tile.isLoading = true;
    versions[sensor.picture] = version;
    tile.image.src = `data/${sensor.picture}${location.search}&version=${version}`;
  }
  tile.figure.classList.toggle("sees", sensor.sees);
  const words = [sensor.caption, sensor.remark && !sensor.remark.is_fine ? sensor.remark.text : ""];
  fill(tile.caption, words, () => [make("b", {}, sensor.frame), make("span", {}, words[0]), make("p", {}, words[1])]);
  const {naturalWidth: width, naturalHeight: height} = tile.image;
  const places = (progress?.views ?? []).map(view => !view.is_dropped && view.footprints[sensor.frame]).filter(Boolean);
  tile.places.setAttribute("viewBox", `0 0 ${width} ${height}`);
  fill(tile.places, [places, width, height], () =>
    places.map(points => make("polygon", {points, transform: `scale(${width} ${height})`})));
}

function showRemarks() {
  const remarks = Object.entries(state.remarks);
  const isUrgent = ([subject, remark]) => remark.is_fault || (subject.startsWith("detector") && !remark.is_fine);
  for (const [selector, wanted] of [["#faults", true], ["#remarks", false]]) {
    const lines = remarks.filter(each => isUrgent(each) === wanted).map(([subject, {text}]) => `${subject}: ${text}`);
    fill($(selector), lines, () => lines.map(line => make("p", {}, line)));
  }
}

// The progress

function bars(title, list, style = "") {
  if (!list.length) return [];
  return [title && make("h3", {}, title), make("div", {class: `bars ${style}`}, ...list.map(({label, share, text}) => {
    const part = make("i", {});
    part.style.width = `${100 * share}%`;
    const about = {role: "meter", "aria-label": label, "aria-valuenow": Math.round(100 * share), "aria-valuetext": text};
    return make("div", {class: share === 1 ? "bar full" : "bar", ...about},
      make("span", {}, label), make("span", {}, text), make("div", {class: "track"}, part));
  }))];
}

function card({frame, state: verdict, tone, advice, coverage, sigmas, axes, facts}) {
  return make("article", {class: "panel"},
    make("header", {}, make("h2", {}, frame), make("span", {class: `badge ${tone}`}, verdict)),
    ...bars("Coverage / goal", coverage), ...bars("One sigma / limit", sigmas), ...bars("", axes, "axes"),
    make("p", {}, advice), make("p", {class: "faint"}, facts));
}

/** Rows and their buttons are kept from one solve to the next, so that a tap never lands on one that has gone. */
function showViews(views) {
  const list = $("#views ol"), dropped = views.filter(view => view.is_dropped).length;
  $("#views").hidden = !views.length;
  $("#views small").textContent = `${views.length - dropped} kept${dropped ? `, ${dropped} dropped` : ""}`;
  while (list.children.length > views.length) list.lastChild.remove();
  views.forEach((view, index) => {
    const frame = {viewBox: "0 0 1 1", preserveAspectRatio: "none", "aria-hidden": "true"};
    const row = list.children[index] ??
      list.appendChild(make("li", {}, make("svg", frame), make("div", {}), make("button", {})));
    const [sketch, text, button] = row.children, [points] = Object.values(view.footprints);
    const cells = Object.entries(view.cells).map(([name, cell]) =>
      make("span", {class: cell.style}, make("small", {}, name), make("span", {}, cell.text)));
    row.classList.toggle("dropped", view.is_dropped);
    sketch.toggleAttribute("hidden", !points);
    sketch.replaceChildren(make("polygon", {points: points ?? ""}));
    text.replaceChildren(make("b", {}, view.name), make("div", {class: "cells"}, ...cells));
    const label = view.is_dropped ? "Restore" : "Drop";
    if (button.textContent !== label) button.disabled = false; // the solve that it waited for has come
    button.textContent = label;
    button.setAttribute("aria-label", `${label} the view ${view.name}`);
    button.onclick = async () => {
      button.disabled = true;
      if (await act(label.toLowerCase(), view.key)) setTimeout(() => button.disabled = false, PATIENCE);
      else button.disabled = false;
    };
  });
}

function pose({frame, parent, child, old, new: now, apart, origin}) {
  const row = (...cells) => make("tr", {}, ...cells), titles = ["", old && state.old, progress.new ?? "New", old && "Change"];
  const change = index => {
    const difference = now[index] - old[index], turn = ((difference + 540) % 360) - 180;
    return (index < 3 ? difference.toFixed(1) : turn.toFixed(2)).replace(/^(?!-)/, "+");
  };
  const cells = (tag, texts) => texts.filter(text => text !== undefined).map(text => make(tag, {}, text));
  return make("article", {},
    make("p", {}, make("b", {}, frame), old ? ` is ${apart} from its ${state.old} pose.` : " had no pose before."),
    make("small", {}, `${child} in ${parent}`),
    make("table", {}, row(...cells("th", titles)), ...AXES.map((axis, index) =>
      row(make("th", {}, axis), ...cells("td", [old?.[index], now[index], old && change(index)])))),
    make("code", {}, origin));
}

function happening({stamp, frame, event, message}) {
  return make("li", {}, make("time", {}, new Date(1000 * stamp).toLocaleString([], WHEN)),
    make("div", {}, make("b", {}, event.replace("_", " ")), " ", make("small", {}, frame), make("p", {}, message)));
}

function showProgress(before) {
  const {cards = [], views = [], poses = [], history = []} = progress;
  fill($("#cards"), cards, () => cards.map(card));
  showViews(views);
  $("#poses").hidden = !poses.length;
  fill($("#poses div"), [poses, progress.new], () => poses.map(pose));
  $("#history").hidden = !history.length;
  fill($("#history ol"), history, () => history.map(happening));
  if (before && views.length > (before.views ?? []).length) play([880]);
}

// The buttons

function showButtons() {
  const offered = trouble ? [] : progress?.actions ?? [];
  const present = (BUTTONS[state?.role] ?? []).map(name => name === "pause" && offered.includes("resume") ? "resume" : name);
  for (const button of document.querySelectorAll("nav button:not(#sound)")) {
    button.hidden = !present.includes(button.id);
    button.disabled = !offered.includes(button.id) || pending.has(button.id);
  }
}

function showReply(tone, message, isLasting) {
  clearTimeout(replyTimer);
  $("#reply").className = tone;
  $("#reply").hidden = false;
  $("#reply p").textContent = message;
  if (!isLasting) replyTimer = setTimeout(() => $("#reply").hidden = true, REPLY_SHOWN);
}

async function act(name, body = "") {
  pending.add(name);
  showButtons();
  if (name === "save") showReply("busy", "Solving once more, then saving.", true);
  const {success, message} = await request(`do/${name}`, {method: "POST", body}).then(each => each.json())
    .catch(() => ({success: false, message: "The robot did not answer."}));
  pending.delete(name);
  const paths = success && name === "save" && `Saved.\n${message.split("\n\n").pop()}`; // the page has the table
  showReply(success ? "good" : "bad", paths || message, !success || name === "save");
  return success;
}

function press(button) {
  const isEarly = button.id === "save" && progress.share < 1;
  const question = isEarly ? "Not every sensor is good yet. Save all the same?" : QUESTIONS[button.id];
  if (!question) return act(button.id);
  $("#question p").textContent = question;
  $("#yes").textContent = button.textContent;
  $("#yes").onclick = () => { $("#question").close(); act(button.id); };
  $("#question").showModal();
}

// The loop

async function refresh() {
  state = await (await request("data/state")).json() ?? state; // there is none while the node wakes
  if (!state) return;
  if (state.versions.progress && state.versions.progress !== versions.progress) {
    const before = progress;
    progress = await (await request("data/progress")).json();
    versions.progress = state.versions.progress;
    showProgress(before);
  }
  state.sensors.forEach(showSensor);
  showRemarks();
}

async function poll() {
  if (!document.hidden) { // so that a pocketed phone costs the robot nothing
    try {
      await refresh();
      trouble = null;
    } catch (error) {
      trouble = error.status === 403
        ? notice("Old address", "alert", "bad", "The page was started again. Open the address that the terminal shows now.")
        : notice("No link", "alert", "idle", "The run has ended, or the network is down. Trying again.");
    }
    document.body.classList.toggle("stale", Boolean(trouble));
    showStep();
    showButtons();
  }
  setTimeout(poll, trouble ? RETRY : POLL);
}

for (const button of document.querySelectorAll("nav button")) button.onclick = () => press(button);
$("#sound").onclick = () => {
  audio?.close();
  audio = audio ? null : new AudioContext();
  $("#sound").setAttribute("aria-pressed", Boolean(audio));
  play([880]);
};
// Browsers allow this on localhost only, and withdraw it whenever the page is hidden.
const keepAwake = () => document.hidden || navigator.wakeLock?.request("screen").catch(() => {});
document.addEventListener("visibilitychange", keepAwake);
keepAwake();
$("#no").onclick = () => $("#question").close();
$("#dismiss").onclick = () => $("#reply").hidden = true;
new ResizeObserver(fitStep).observe($("#room"));
poll();
