// Every page works without this script. It keeps figures fresh, and saves clicks.
import { watchCharts } from "./charts.js";
import { improveForms } from "./forms.js";
import { tickAllRows } from "./lists.js";
import { keepFresh, searchAsTyped } from "./live.js";

keepFresh();
searchAsTyped();
tickAllRows();
watchCharts();
improveForms();

for (const button of document.querySelectorAll("button[data-copy]")) {
  button.removeAttribute("hidden");
  button.addEventListener("click", () => copy(button));
}

/**
 * Copies the commands beside a button or, where the browser forbids that, selects them.
 * @param {Element} button
 */
async function copy(button) {
  const commands = button.previousElementSibling ?? button;
  try {
    await navigator.clipboard.writeText(commands.textContent ?? "");
    button.textContent = "Copied";
    setTimeout(() => button.replaceChildren("Copy"), 2000);
  } catch {
    getSelection()?.selectAllChildren(commands);
  }
}
