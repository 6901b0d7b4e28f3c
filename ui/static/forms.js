import { fetchPage, replaceFrom } from "./live.js";

const forecastFields = ["drives", "parity", "no_rebuild_room"];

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
  const button = form.querySelector("button:not([type=button])");
  form.addEventListener("submit", (event) => {
    if (button?.hasAttribute("aria-busy")) {
      event.preventDefault();
    } else if (form.hasAttribute("data-in-place")) {
      event.preventDefault();
      void sendInPlace(form);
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

/**
 * This goes into a URL, so it names what it takes: the form has a passphrase too.
 * @param {HTMLFormElement} form
 */
function choice(form) {
  return String(encode([...new FormData(form)].filter(([name]) => forecastFields.includes(name))));
}

/** @param {[string, FormDataEntryValue][]} fields */
function encode(fields) {
  return new URLSearchParams(fields.map(([name, value]) => [name, String(value)]));
}

/**
 * Shows the answer within this page, whose styles are loaded already.
 * @param {HTMLFormElement} form
 */
async function sendInPlace(form) {
  const body = encode([...new FormData(form)]);
  const answer = await fetch(location.href, { method: "POST", body }).catch(() => undefined);
  if (!answer || answer.redirected) {
    location.reload();
    return;
  }
  const page = new DOMParser().parseFromString(await answer.text(), "text/html");
  document.title = page.title;
  document.body.replaceWith(page.body);
  improveForms();
}
