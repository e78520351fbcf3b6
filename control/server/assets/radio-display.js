// Draws the console from what the server says of it.

/**
 * @typedef {{number: string, name: string | null}} Party
 * @typedef {Party & {emergency: boolean, channels: string[], at_ms: number, calls: number}} Waiting
 * @typedef {{name: string, state: keyof typeof STATES, console: string | null, tones: boolean, jammed: boolean}} Channel
 * @typedef {Party & {channels: string[]}} Subscriber
 * @typedef {{key: number, name: string, code: string}} Fixed
 * @typedef {{name: string, digits: number, plans: string[], subscribers: Subscriber[], fixed: Fixed[]}} Plan
 * @typedef {object} View
 * @property {string} name
 * @property {keyof typeof MODES} mode
 * @property {Party | null} subscriber
 * @property {boolean} personal
 * @property {boolean} urgent
 * @property {string[]} talks_on
 * @property {Party[]} joined
 * @property {number | null} left_ms
 * @property {boolean} closing
 * @property {boolean} transmitting
 * @property {Waiting[]} unanswered
 * @property {Channel[]} channels
 * @property {Record<string, string>} patches
 */

const STATES = {
  idle: "Idle",
  receiving: "Receiving",
  transmitting: "Transmitting",
  no_link: "No link",
  disabled: "Out of service",
};
const MODES = {
  idle: "Standing by",
  ringing: "Individual call",
  missed: "Missed call",
  group: "Group call",
  emergency: "Emergency",
  calling: "Calling…",
  session: "Connected",
};
/** The most rows of the directory that are drawn at once. */
const SHOWN = 200;

/** @param {string} id */
export const part = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/**
 * @param {string} tag
 * @param {Record<string, string>} attributes
 * @param {(Node | string)[]} children
 */
export function make(tag, attributes, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

/**
 * Makes `old` like `fresh`, keeping its elements where it can: one that is replaced loses the focus, or a click.
 * @param {Element} old
 * @param {Node[]} fresh
 */
function update(old, fresh) {
  fresh.forEach((node, index) => {
    const known = old.childNodes[index];
    if (!known) {
      old.append(node);
    } else if (known instanceof Element && node instanceof Element && known.tagName === node.tagName) {
      for (const name of known.getAttributeNames()) if (!node.hasAttribute(name)) known.removeAttribute(name);
      for (const { name, value } of node.attributes) known.setAttribute(name, value);
      update(known, [...node.childNodes]);
    } else if (!known.isEqualNode(node)) {
      known.replaceWith(node);
    }
  });
  while (old.childNodes.length > fresh.length) old.lastChild?.remove();
}

/** @param {Party} party */
const nameOf = (party) => party.name ?? (party.number ? "Not in the directory" : "Unknown subscriber");

/** @param {View} view */
export function drawChannels(view) {
  const tiles = view.channels.map((channel) => {
    const { name, state } = channel;
    const speaker = channel.console === view.name ? "You" : (channel.console ?? "Conference");
    const activity = state === "transmitting" && (channel.tones ? "Sending a call" : speaker);
    const patch = Object.hasOwn(view.patches, name) && `Patched into ${view.patches[name]}`;
    const key = { class: "key-up", "data-open": name, "aria-pressed": `${view.talks_on.includes(name)}` };
    const lines = [
      make("strong", {}, name),
      make("span", { class: "state" }, STATES[state]),
      make("small", {}, (channel.jammed && "The carrier is stuck") || activity || patch || ""),
    ];
    const more = make("button", { class: "more quiet", "data-station": name, "aria-label": `More on ${name}` }, "⋯");
    return make("div", { class: "channel", "data-state": state }, make("button", key, ...lines), more);
  });
  update(part("channels"), tiles);
}

/** @param {View} view */
function aboutOf(view) {
  const where = view.talks_on.length ? `On ${view.talks_on.join(", ")}` : "";
  const joined = view.joined.map((party) => `${party.number} ${party.name ?? ""}`.trim()).join(", ");
  if (view.closing) return "The session is about to end.";
  if (view.mode === "session") return joined ? `${where}. Joined: ${joined}` : where;
  if (view.mode === "calling") return "Waiting for the radio to acknowledge.";
  if (where) return `${where}. Talk to answer.`;
  return view.subscriber
    ? "Call this subscriber, or click a channel to talk on it."
    : "Or click a channel to talk on it.";
}

/**
 * @param {View} view
 * @param {{digits: string[], at: number, name: string} | null} entry The number that is being typed.
 */
export function drawDisplay(view, entry) {
  const isImpersonal = view.mode === "group" || (view.mode === "session" && !view.personal);
  const party = isImpersonal ? null : view.subscriber;
  const digits = entry?.digits.map((digit, at) => make(at === entry.at ? "mark" : "span", {}, digit));
  part("display").dataset.mode = entry ? "entry" : view.mode;
  part("display").classList.toggle("urgent", view.urgent);
  part("mode").textContent = entry ? "Type a number" : view.urgent ? "Emergency, connected" : MODES[view.mode];
  part("number").replaceChildren(...(digits ?? [party?.number ?? ""]));
  part("name").textContent =
    entry?.name ?? (party ? nameOf(party) : isImpersonal ? "Everybody" : "Choose a subscriber");
  part("name").classList.toggle("soft", !entry && !isImpersonal && !party?.name);
  part("about").textContent = entry ? "D calls, Enter chooses, Esc goes back." : aboutOf(view);
  const isWaiting = view.channels.some((channel) => channel.tones && channel.console === view.name);
  part("talk").classList.toggle("on-air", view.transmitting);
  part("talk-label").textContent = isWaiting ? "Wait for the tones" : view.transmitting ? "On the air" : "Hold to talk";
  const alert = view.unanswered.some((call) => call.emergency) ? "Emergency" : view.mode === "ringing" && "Call";
  document.title = `${alert ? `${alert} · ` : ""}${view.name} · Tocsin`;
}

/**
 * @param {Party} party
 * @param {HTMLElement[]} rest
 */
function entryOf(party, ...rest) {
  const [number, name] = [make("span", { class: "time" }, party.number), make("bdi", {}, nameOf(party))];
  return make("button", { class: "entry", "data-choose": party.number }, number, name, ...rest);
}

/**
 * @param {Waiting[]} calls
 * @param {number} cursor
 */
export function drawUnanswered(calls, cursor) {
  const rows = calls.map((call, index) => {
    const at = new Date(call.at_ms);
    const isToday = at.toDateString() === new Date().toDateString();
    const when = isToday ? at.toLocaleTimeString([], { timeStyle: "short", hour12: false }) : at.toLocaleDateString();
    const facts = [call.emergency && "Emergency", call.channels.join(", "), call.calls > 1 && `${call.calls} calls`];
    const below = make("small", { class: "below" }, facts.filter(Boolean).join(" · "));
    const strike = make("button", { "data-dismiss": call.number, "aria-label": `Strike ${call.number} off` }, "×");
    const kind = `${call.emergency ? "bad" : ""} ${index === cursor ? "cursor" : ""}`;
    return make("li", { class: kind }, entryOf(call, make("small", {}, when), below), call.emergency ? "" : strike);
  });
  update(part("unanswered"), rows);
  part("none-waiting").hidden = calls.length > 0;
  part("count").hidden = calls.length === 0;
  part("count").textContent = `${calls.length}`;
  part("count").className = `chip ${calls.some((call) => call.emergency) ? "bad" : "warn"}`;
}

/**
 * @param {Subscriber[]} found
 * @param {number} cursor
 * @param {string} nothing What to say if there are none.
 */
export function drawDirectory(found, cursor, nothing) {
  const first = Math.max(0, cursor + 1 - SHOWN);
  const rows = found.slice(first, first + SHOWN).map((subscriber, index) => {
    const channels = make("small", {}, subscriber.channels.length > 2 ? "" : subscriber.channels.join(", "));
    return make("li", { class: first + index === cursor ? "cursor" : "" }, entryOf(subscriber, channels));
  });
  update(part("directory"), rows);
  const more = found.length - rows.length;
  part("none-found").textContent = found.length ? (more ? `And ${more} more. Search to find them.` : "") : nothing;
}

/** @param {Plan} plan */
export function drawPlan(plan) {
  const keys = plan.fixed.map(({ key, name, code }) =>
    make("button", { "data-fixed": `${key}`, title: code }, make("kbd", {}, `${key}`), make("bdi", {}, name)),
  );
  update(part("fixed"), keys);
  part("fixed-calls").hidden = keys.length === 0;
  part("plan").replaceChildren(...plan.plans.map((name) => new Option(name, name, false, name === plan.name)));
  part("plans").hidden = plan.plans.length < 2;
}
