// The radio console: its WebSocket, push-to-talk, and the signals that repeat.

import { drawChannels, drawPlan, make, part } from "./radio-display.js";
import { Keypad } from "./radio-keys.js";
import { openMicrophone, Speaker } from "./radio-sound.js";

/** The server says something every 2 s. */
const SILENT_MS = 5000;
const CUE_MS = 6000;
/** Audio that would wait behind more than this many bytes is too late to transmit. */
const BACKLOG = 8000;
/** How often each signal repeats, in milliseconds. */
const REPEATS = /** @type {const} */ ({ emergency: 10000, ring: 3000, lost: 20000 });

const page = part("console");
const volume = /** @type {HTMLInputElement} */ (part("volume"));
const dialog = /** @type {HTMLDialogElement} */ (part("station"));
const form = /** @type {HTMLFormElement} */ (part("station-form"));
const station = /** @type {HTMLInputElement} */ (form.elements.namedItem("channel"));
const speaker = new Speaker();
const keypad = new Keypad(act, (steps) => setVolume(volume.valueAsNumber + steps));

/** @type {WebSocket | null} */
let socket = null;
/** @type {AudioContext | null} */
let microphone = null;
/** The console is somebody else's, or the user is signed out, so the page does not connect again by itself. */
let isDismissed = false;
let [isOnline, isPressed, isOpeningMicrophone] = [false, false, false];
let [heardAt, viewAt, cueTimer] = [0, 0, 0];
/** When each signal that is due last sounded. @type {Map<string, number>} */
const sounded = new Map();

/** @param {object} action */
function act(action) {
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify(action));
}

/** @param {number} step */
function setVolume(step) {
  volume.valueAsNumber = step;
  speaker.setVolume(volume.valueAsNumber);
  localStorage.setItem("radio-volume", volume.value);
}

/** @param {string} trouble Empty if the console works. */
function showLink(trouble) {
  isOnline = !trouble;
  page.classList.toggle("offline", !isOnline);
  part("link").textContent = isOnline ? "Online" : "Offline";
  part("link").className = `chip ${isOnline ? "good" : "bad"}`;
  part("trouble").hidden = isOnline;
  part("trouble").firstElementChild?.replaceChildren(trouble);
}

/** @param {{cue: "refused" | "warning" | "group" | "connected" | "fixed", text?: string}} message */
function showCue({ cue, text }) {
  if (cue !== "fixed") speaker.signal(cue);
  part("cue").textContent = cue === "fixed" ? `Fixed call: ${text}` : (text ?? "");
  part("cue").classList.toggle("refused", cue === "refused");
  clearTimeout(cueTimer);
  cueTimer = setTimeout(() => part("cue").replaceChildren(), CUE_MS);
}

/** @param {import("./radio-display.js").View} view */
function showView(view) {
  const before = keypad.view;
  const emergencies = (/** @type {typeof before} */ it) => it?.unanswered.filter((call) => call.emergency).length ?? 0;
  const isNewCall = view.mode !== before?.mode && (view.mode === "emergency" || view.mode === "ringing");
  if (emergencies(view) > emergencies(before)) sounded.delete("emergency");
  if ((view.transmitting || isNewCall) && !before?.transmitting) part("cue").replaceChildren();
  [keypad.view, viewAt] = [view, performance.now()];
  showLink("");
  drawChannels(view);
  if (isNewCall && view.mode === "emergency") dialog.close();
  // The space bar must answer, and not type.
  if (isNewCall) part("find").blur();
  if (isNewCall) keypad.reset();
  else keypad.drawView();
  if (dialog.open) drawStation();
  tick();
}

/** @param {MessageEvent<ArrayBuffer | string>} event */
function receive({ data }) {
  heardAt = performance.now();
  if (typeof data !== "string") return speaker.play(new Uint8Array(data));
  const message = JSON.parse(data);
  if (message.type === "view") {
    showView(message);
  } else if (message.type === "plan") {
    keypad.plan = message;
    drawPlan(message);
    keypad.reset();
  } else if (message.type === "cue") {
    showCue(message);
  } else if (message.type === "closed") {
    isDismissed = message.reason === "occupied" || message.reason === "signed_out";
    part("take-over").hidden = message.reason !== "occupied";
    showLink(message.text);
  } else {
    // A hidden tab's timers may run once a minute, but its messages come on time.
    tick();
  }
}

/** @param {boolean} takesOver */
function connect(takesOver) {
  const name = encodeURIComponent(page.dataset.name ?? "");
  const origin = location.origin.replace("http", "ws");
  socket = new WebSocket(`${origin}/v1/radio/consoles/${name}/socket?take_over=${takesOver}`);
  [socket.binaryType, socket.onmessage, socket.onclose] = ["arraybuffer", receive, disconnect];
  [heardAt, isDismissed, part("take-over").hidden] = [performance.now(), false, true];
}

function disconnect() {
  if (socket) [socket.onmessage, socket.onclose] = [null, null];
  socket?.close();
  [socket, isPressed] = [null, false];
  if (isDismissed) return;
  showLink("The server does not answer, or you are signed out. Calls are neither shown nor heard. Trying again…");
  setTimeout(() => connect(false), 1000);
}

function tick() {
  const [view, now] = [keypad.view, performance.now()];
  if (socket && now - heardAt > SILENT_MS) disconnect();
  const left = Math.ceil(((view?.left_ms ?? 0) - (now - viewAt)) / 1000);
  part("left").textContent = left > 0 ? `${Math.floor(left / 60)}:${`${left % 60}`.padStart(2, "0")} left` : "";
  part("muted").hidden = speaker.context.state === "running";
  const isDue = {
    emergency: !isDismissed && view?.unanswered.some((call) => call.emergency),
    ring: isOnline && view?.mode === "ringing",
    lost: isOnline ? view?.channels.some((channel) => channel.state === "no_link") : view,
  };
  for (const name of /** @type {const} */ (["emergency", "ring", "lost"])) {
    if (!isDue[name] || !part("muted").hidden) {
      sounded.delete(name);
    } else if (now - (sounded.get(name) ?? -Infinity) >= REPEATS[name]) {
      sounded.set(name, now);
      speaker.signal(name);
    }
  }
}

/** @param {string} why */
function loseMicrophone(why) {
  microphone = null;
  part("no-microphone").textContent = `You can listen and call, but not talk: ${why}`;
  part("no-microphone").hidden = false;
}

/** A browser plays and records only after a click or a key. */
async function startSound() {
  speaker.context.resume();
  microphone?.resume();
  if (microphone || isOpeningMicrophone) return;
  if (!navigator.mediaDevices) return loseMicrophone("a browser gives the microphone only to a page on HTTPS.");
  isOpeningMicrophone = true;
  /** @type {Parameters<typeof openMicrophone>[1]} */
  const hear = (frame, peak) => {
    if (!isPressed || socket?.readyState !== WebSocket.OPEN || socket.bufferedAmount > BACKLOG) return;
    socket.send(frame);
    part("level").style.setProperty("--level", `${Math.sqrt(Math.max(0, peak))}`);
  };
  try {
    microphone = await openMicrophone(page.dataset.microphone ?? "", hear, () => loseMicrophone("it was unplugged."));
    part("no-microphone").hidden = true;
    page.dataset.ready = "";
  } catch {
    loseMicrophone("there is no microphone, or this page may not use it.");
  }
  isOpeningMicrophone = false;
}

/** @param {boolean} isDown */
function talk(isDown) {
  if (isDown === isPressed) return;
  if (isDown && !microphone) return showCue({ cue: "refused", text: "There is no microphone. Enter answers a call." });
  isPressed = isDown;
  act({ do: isDown ? "press" : "release" });
}

function drawStation() {
  const view = keypad.view;
  const isDisabled = view?.channels.find((channel) => channel.name === station.value)?.state === "disabled";
  const patch = view && Object.hasOwn(view.patches, station.value) ? view.patches[station.value] : undefined;
  part("station-name").textContent = station.value;
  const [service, patching] = [form.querySelector("#service"), form.querySelector("#patch")];
  service?.replaceChildren(isDisabled ? "Put back in service" : "Take out of service");
  service?.setAttribute("value", isDisabled ? "enable" : "disable");
  patching?.replaceChildren(patch ? "End the patch" : "Patch");
  patching?.setAttribute("value", patch ? "unpatch" : "patch");
  const conference = form.querySelector("#conference");
  if (conference instanceof HTMLInputElement) {
    conference.readOnly = Boolean(patch);
    if (patch) conference.value = patch;
  }
}

/** @param {{sent: number, received: number, delivered_percent: number, delay_ms: number | null, passed: boolean}} it */
function reportOf(it) {
  const facts = {
    Packets: `${it.received} of ${it.sent}`,
    Delivered: `${it.delivered_percent}% (at least 90%)`,
    Delay: it.delay_ms === null ? "Not measured" : `${it.delay_ms} ms (at most 500 ms)`,
  };
  const rows = Object.entries(facts).flatMap(([name, value]) => [make("dt", {}, name), make("dd", {}, value)]);
  const verdict = it.passed ? "The link is good." : "The link is not fit for speech.";
  return [make("p", { class: `notice ${it.passed ? "good" : "bad"}` }, verdict), make("dl", {}, ...rows)];
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const button = /** @type {HTMLButtonElement} */ (event.submitter);
  const body = new URLSearchParams([...new FormData(form, button)].map(([name, value]) => [name, `${value}`]));
  part("report").replaceChildren(...(button.id === "test" ? ["Testing…"] : []));
  const reply = await fetch(button.formAction, { method: "POST", body })
    .then((response) => response.json())
    .catch(() => ({ problem: "The server did not take that. Reload the page." }));
  if (body.get("channel") !== station.value) return;
  if (reply.problem) part("report").replaceChildren(make("p", { class: "notice bad" }, reply.problem));
  else if (button.id === "test") part("report").replaceChildren(...reportOf(reply));
});
form.querySelector("#conference")?.addEventListener("keydown", (event) => {
  if (/** @type {KeyboardEvent} */ (event).key !== "Enter") return;
  event.preventDefault();
  part("patch").click();
});

page.addEventListener("click", (event) => {
  const button = event.target instanceof Element && event.target.closest("button");
  if (!button) return;
  const { open, choose, dismiss, fixed, station: name } = button.dataset;
  if (open) act({ do: "open", channel: open });
  else if (choose !== undefined) act({ do: "choose", number: choose });
  else if (dismiss !== undefined) act({ do: "dismiss", number: dismiss });
  else if (fixed) act({ do: "fixed", key: Number(fixed) });
  else if (button.id === "call" || button.id === "cancel") keypad.pressFromStart(button.id === "call" ? "D" : "#");
  else if (button.id === "take-over") connect(true);
  else if (button.id === "close") dialog.close();
  else if (name) {
    form.reset();
    station.value = name;
    part("report").replaceChildren();
    drawStation();
    dialog.showModal();
  }
  // After a click, Enter is the console's key again, and not that button's.
  if (event.detail) button.blur();
});

addEventListener("keydown", (event) => {
  startSound();
  if (event.ctrlKey || event.metaKey || event.altKey || dialog.open) return;
  if (event.target === part("find")) {
    const first = keypad.found()[0];
    if (event.key === "Enter" && first) act({ do: "choose", number: first.number });
    if (event.key === "Enter" || event.key === "Escape") part("find").blur();
    return;
  }
  if (event.code === "Space") {
    event.preventDefault();
    if (!event.repeat) talk(true);
    return;
  }
  const isControlsOwn = event.key === "Enter" && event.target instanceof Element && event.target.closest("button, a");
  if (isControlsOwn || (event.repeat && !event.key.startsWith("Arrow"))) return;
  // A keyboard in another alphabet has its letters where the Latin ones are.
  const letter = /^[a-z]$/i.test(event.key) ? event.key.toUpperCase() : event.code.match(/^Key([A-D])$/)?.[1];
  if (keypad.press(letter ?? (["Escape", "№"].includes(event.key) ? "#" : event.key))) event.preventDefault();
});
addEventListener("keyup", (event) => {
  if (event.code !== "Space" || !isPressed) return;
  event.preventDefault();
  talk(false);
});
// The key would come up in another window, unseen.
addEventListener("blur", () => talk(false));
addEventListener("pointerdown", startSound);
part("talk").addEventListener("pointerdown", (event) => {
  part("talk").setPointerCapture(event.pointerId);
  if (event.button === 0) talk(true);
});
part("talk").addEventListener("lostpointercapture", () => talk(false));
part("talk").addEventListener("contextmenu", (event) => event.preventDefault());
part("find").addEventListener("input", () => keypad.reset());
part("plan").addEventListener("change", () => {
  act({ do: "configure", plan: /** @type {HTMLSelectElement} */ (part("plan")).value });
  part("plan").blur();
});
volume.addEventListener("input", () => setVolume(volume.valueAsNumber));

setVolume(Number(localStorage.getItem("radio-volume") ?? 7));
setInterval(tick, 250);
// Browsers do not put a tab to sleep that holds a lock.
navigator.locks?.request(`radio-${crypto.randomUUID()}`, () => new Promise(() => {}));
connect(false);
startSound();
