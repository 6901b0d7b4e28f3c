import { fetchPage, replaceFrom } from "./live.js";

export function improveForms() {
  const form = document.querySelector("form.form");
  if (!(form instanceof HTMLFormElement)) {
    return;
  }
  showWhatApplies(form);
  form.addEventListener("change", () => {
    showWhatApplies(form);
    void forecast(form);
  });
  sendOnce(form);
  const first = form.querySelector("[aria-invalid]") ?? form.querySelector("[type=text], [type=password]");
  if (first instanceof HTMLElement) {
    first.focus();
  }
  if (first instanceof HTMLInputElement) {
    first.select();
  }
}

/** @param {HTMLFormElement} form */
function showWhatApplies(form) {
  const values = new FormData(form);
  for (const field of form.querySelectorAll("[data-when]")) {
    const [name = "", value] = (field.getAttribute("data-when") ?? "").split("=");
    field.toggleAttribute("hidden", values.get(name) !== value);
  }
}

/**
 * A double click must not make two of anything.
 * @param {HTMLFormElement} form
 */
function sendOnce(form) {
  const button = form.querySelector("button");
  form.addEventListener("submit", (event) => {
    if (button?.hasAttribute("aria-busy")) {
      event.preventDefault();
    }
    button?.setAttribute("aria-busy", "true");
  });
  addEventListener("pageshow", () => button?.removeAttribute("aria-busy"));
}

/**
 * Shows the capacity that the chosen drives would give.
 * @param {HTMLFormElement} form
 */
async function forecast(form) {
  const path = form.parentElement?.getAttribute("data-forecast");
  const card = document.getElementById("forecast");
  if (!path || !card) {
    return;
  }
  const asked = choice(form);
  const page = await fetchPage(`${path}?${asked}`).catch(() => undefined);
  if (page && asked === choice(form)) {
    replaceFrom(card, page);
  }
}

/** @param {HTMLFormElement} form */
function choice(form) {
  const chosen = [...new FormData(form)].filter(([name]) => name !== "form_key");
  return String(new URLSearchParams(chosen.map(([name, value]) => [name, String(value)])));
}
