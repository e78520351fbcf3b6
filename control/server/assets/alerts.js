// The rows of a form, a file that is sent as it is on disk, and a page that holds still while a voice is heard.

/**
 * The kinds of a message's part to which a field means anything.
 * @type {Record<string, string[]>}
 */
const USED_BY = { case: ["cardinal", "ordinal", "date"], unit: ["cardinal", "ordinal"], mask: ["date"] };

const record = document.getElementById("record");
const upload = /** @type {HTMLFormElement | null} */ (document.getElementById("upload"));

/** @param {Element} parent */
function controlsIn(parent) {
  return /** @type {NodeListOf<HTMLInputElement>} */ (parent.querySelectorAll("input, select"));
}

/**
 * Shows only the fields that a part of a message uses, and offers the sounds to one that is a file.
 * @param {Element} row
 */
function fitToKind(row) {
  const [kind, value, ...others] = controlsIn(row);
  if (!kind?.name.startsWith("message.")) return;
  value?.setAttribute("list", kind.value === "file" ? "offer-sounds" : "");
  for (const control of others) {
    const kinds = USED_BY[control.name.split(".")[2] ?? ""];
    control.classList.toggle("moot", kinds !== undefined && !kinds.includes(kind.value));
  }
}

/** @param {HTMLTableElement} table */
function addRow(table) {
  const row = /** @type {HTMLElement} */ (table.lastElementChild?.cloneNode(true));
  for (const control of controlsIn(row)) {
    if (control.type === "checkbox") control.checked = false;
    else control.value = "";
  }
  row.querySelector(".chip")?.remove();
  table.append(row);
  fitToKind(row);
  return row;
}

record?.addEventListener("click", (event) => {
  const button = /** @type {Element} */ (event.target).closest("button");
  const [table, row] = [button?.closest("section")?.querySelector("table"), button?.closest("tbody")];
  if (!button || !table) return;
  if (!row) controlsIn(addRow(table))[0]?.focus();
  else if (button.dataset.row === "more") button.ariaExpanded = String(button.ariaExpanded !== "true");
  else if (button.dataset.row === "down") row.nextElementSibling?.after(row);
  else if (button.dataset.row === "up" && row !== table.tBodies[0]) row.previousElementSibling?.before(row);
  else if (button.dataset.row === "remove") {
    if (table.tBodies.length === 1) addRow(table);
    row.remove();
  }
  if (row) button.focus();
  // The server takes the rows in the order of their numbers.
  for (const [index, one] of [...table.tBodies].entries()) {
    for (const control of controlsIn(one)) control.name = control.name.replace(/\.\d+\./, `.${index}.`);
  }
});

record?.addEventListener("input", (event) => {
  const control = /** @type {HTMLInputElement} */ (event.target);
  const row = control.closest("tbody");
  if (row) fitToKind(row);
  if (control.matches(".several > :last-child") && control.value) {
    control.after(Object.assign(control.cloneNode(), { value: "" }));
  }
});

// A form may have 64 KB, and the empty fields of a few hundred recipients would fill that. They are not sent.
record?.addEventListener("submit", () => {
  const empty = [...controlsIn(record)].filter((control) => control.value === "" && !control.disabled);
  for (const control of empty) control.disabled = true;
  setTimeout(() => {
    for (const control of empty) control.disabled = false;
  });
});

for (const row of record?.querySelectorAll("tbody") ?? []) fitToKind(row);

upload?.addEventListener("submit", async (event) => {
  event.preventDefault();
  const [fields, notice] = [new FormData(upload), /** @type {HTMLElement} */ (document.getElementById("uploaded"))];
  const file = /** @type {File} */ (fields.get("file"));
  fields.delete("file");
  fields.set("file_name", file.name);
  const headers = {
    "Tocsin-Form": String(new URLSearchParams([...fields].map(([name, value]) => [name, String(value)]))),
  };
  [notice.textContent, notice.hidden] = ["Reading the file, and making its sounds…", false];
  const reply = await fetch(upload.action, { method: "POST", headers, body: file }).catch(() => undefined);
  const isAnswer = reply?.headers.get("content-type")?.startsWith("text/plain");
  notice.textContent =
    reply && isAnswer ? await reply.text() : "The file could not be sent. Reload the page, and choose it again.";
  notice.className = `notice ${isAnswer && reply?.ok ? "good" : "bad"}`;
  if (isAnswer && reply?.ok && "reload" in upload.dataset) location.reload();
});

document.addEventListener("play", () => document.getElementById("pause")?.setAttribute("aria-pressed", "true"), true);
