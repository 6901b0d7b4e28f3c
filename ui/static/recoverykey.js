// Keeps a recovery key out of the browser's history, and prints it.
const sheet = document.querySelector(".sheet");

// Reloading must not send the form again, which could make another key.
history.replaceState(null, "", "/encryption/shown");

// A browser may keep a page in memory for its Back button, whatever the page asks.
addEventListener("pagehide", () => sheet?.remove());
addEventListener("pageshow", ({ persisted }) => persisted && location.reload());

const button = document.querySelector("[data-print]");
button?.removeAttribute("hidden");
button?.addEventListener("click", () => print());

export {};
