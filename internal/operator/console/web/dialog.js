// Modal forms. A failure keeps the form open, with what was typed.

import { ApiError, messageOf } from "./api.js";
import { h, show } from "./dom.js";

/**
 * @param {string} title
 * @param {import("./dom.js").Child[]} body
 * @param {HTMLButtonElement} submit
 * @param {(value: (name: string) => string) => Promise<unknown>} action The dialog closes when it succeeds, unless it gives false.
 */
export function openForm(title, body, submit, action) {
  const error = h("p", { className: "error", role: "alert" });
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const form = h("form", {}, h("h2", {}, title), ...body, error, h("div", "actions", cancel, submit));
  const dialog = h("dialog", { ariaLabel: title, onclose: () => dialog.remove() }, form);
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (submit.ariaDisabled) return;
    const data = new FormData(form);
    submit.ariaDisabled = "true";
    show(error);
    for (const input of form.elements) input.ariaInvalid = null;
    try {
      const outcome = await action((name) => String(data.get(name) ?? "").trim());
      if (outcome !== false) dialog.close();
    } catch (failure) {
      const field = failure instanceof ApiError ? failure.field : "";
      const input = form.elements.namedItem(field.split(".").at(-1) ?? "");
      // The reader knows a field by its label, and not by the API's name for it.
      const label = input instanceof HTMLElement && input.closest("label")?.firstChild?.textContent;
      show(error, label ? messageOf(failure).replace(`${field}:`, `${label}:`) : messageOf(failure));
      if (input instanceof HTMLElement) Object.assign(input, { ariaInvalid: "true" }).focus();
    }
    submit.ariaDisabled = null;
  };
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/** @param {string} question @param {string} consequence @param {string} verb @param {() => Promise<unknown>} action */
export function confirmThen(question, consequence, verb, action) {
  openForm(question, [h("p", {}, consequence)], h("button", "danger", verb), action);
}
