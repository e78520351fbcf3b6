// The keys of a hardware console on the keyboard: A, B, C, D, *, #, the digits and the arrows.

import { drawDirectory, drawDisplay, drawUnanswered, part } from "./radio-display.js";

/** A mode that gets no key for this long returns to the start. */
const IDLE_MS = 15000;
const PAGE = 8;

export class Keypad {
  /** @type {"start" | "entry" | "directory" | "unanswered" | "fixed"} */
  #mode = "start";
  /** @type {string[]} */
  #digits = [];
  /** The digit or the row that the keys act on. */
  #cursor = 0;
  #timer = 0;
  #act;
  #turnVolume;
  /** @type {import("./radio-display.js").View | null} */
  view = null;
  /** @type {import("./radio-display.js").Plan | null} */
  plan = null;

  /**
   * @param {(action: object) => void} act
   * @param {(steps: number) => void} turnVolume
   */
  constructor(act, turnVolume) {
    this.#act = act;
    this.#turnVolume = turnVolume;
  }

  /** Those of the directory that its search field leaves. */
  found() {
    const wanted = /** @type {HTMLInputElement} */ (part("find")).value.trim().toLowerCase();
    return this.plan?.subscribers.filter((it) => `${it.number} ${it.name}`.toLowerCase().includes(wanted)) ?? [];
  }

  drawView() {
    if (!this.view) return;
    const number = this.#digits.join("");
    const name = () => this.plan?.subscribers.find((subscriber) => subscriber.number === number)?.name ?? "";
    drawDisplay(this.view, this.#mode === "entry" ? { digits: this.#digits, at: this.#cursor, name: name() } : null);
    drawUnanswered(this.view.unanswered, this.#mode === "unanswered" ? this.#cursor : -1);
  }

  draw() {
    const nothing = this.plan?.subscribers.length ? "Nobody matches." : "This plan has no directory.";
    this.drawView();
    drawDirectory(this.found(), this.#mode === "directory" ? this.#cursor : -1, nothing);
    for (const [id, mode] of Object.entries({ book: "directory", waiting: "unanswered", "fixed-calls": "fixed" })) {
      part(id).classList.toggle("active", this.#mode === mode);
    }
    document.querySelector(".cursor")?.scrollIntoView({ block: "nearest" });
  }

  reset() {
    this.#mode = "start";
    this.draw();
  }

  /**
   * For a button, which means the same in every mode but that of typing a number.
   * @param {string} key
   */
  pressFromStart(key) {
    if (this.#mode !== "entry") this.#mode = "start";
    this.press(key);
  }

  /**
   * Returns whether the key meant anything.
   * @param {string} key A to D, a digit, `*`, `#`, `Enter`, `ArrowUp` or `ArrowDown`.
   */
  press(key) {
    if (!this.view || !this.plan) return false;
    const step = { ArrowUp: -1, ArrowDown: 1 }[key] ?? 0;
    if (this.#mode === "start") {
      if (!this.#start(key, step, this.plan.digits, this.view.subscriber?.number ?? "")) return false;
    } else if (key === "#") {
      this.#mode = "start";
    } else if (this.#mode === "entry") {
      this.#type(key);
    } else if (this.#mode === "fixed") {
      if (/^\d$/.test(key)) this.#act({ do: "fixed", key: Number(key) });
      this.#mode = "start";
    } else if (this.#mode === "directory") {
      this.#browse(this.found(), step + ({ C: -PAGE, D: PAGE }[key] ?? 0), key === "B" || key === "Enter", false);
    } else {
      this.#browse(this.view.unanswered, step, ["C", "D", "Enter"].includes(key), key === "D");
    }
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.reset(), IDLE_MS);
    this.draw();
    return true;
  }

  /**
   * @param {string} key
   * @param {number} step
   * @param {number} digits
   * @param {string} current
   */
  #start(key, step, digits, current) {
    this.#cursor = 0;
    if (key === "A" || /^\d$/.test(key)) {
      [this.#mode, this.#digits] = ["entry", [...current.padStart(digits, "0").slice(-digits)]];
      if (key !== "A") this.#type(key);
    } else if (key === "B" || key === "C" || key === "*") {
      this.#mode = key === "B" ? "directory" : key === "C" ? "unanswered" : "fixed";
    } else if (step) {
      this.#turnVolume(-step);
    } else {
      const verb = { D: "call", "#": "cancel", Enter: "answer" }[key];
      if (verb) this.#act({ do: verb });
      return Boolean(verb);
    }
    return true;
  }

  /** @param {string} key */
  #type(key) {
    if (/^\d$/.test(key)) {
      this.#digits[this.#cursor] = key;
      this.#cursor = (this.#cursor + 1) % this.#digits.length;
    } else if (["A", "D", "Enter"].includes(key)) {
      this.#choose(this.#digits.join(""), key === "D");
    }
  }

  /**
   * @param {{number: string}[]} rows
   * @param {number} step
   * @param {boolean} chooses
   * @param {boolean} calls
   */
  #browse(rows, step, chooses, calls) {
    this.#cursor = Math.max(0, Math.min(rows.length - 1, this.#cursor + step));
    const row = rows[this.#cursor];
    if (chooses && row) this.#choose(row.number, calls);
    else if (chooses) this.#mode = "start";
  }

  /**
   * @param {string} number
   * @param {boolean} calls
   */
  #choose(number, calls) {
    this.#act({ do: "choose", number });
    // With an emergency waiting the choice may be refused, and the call would go to somebody else.
    if (calls && !this.view?.unanswered.some((call) => call.emergency)) this.#act({ do: "call" });
    this.#mode = "start";
  }
}
