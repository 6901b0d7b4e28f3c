// The server renders everything. To refresh a part of a page is to ask for the page again.
const refreshMilliseconds = 2000;
const patienceMilliseconds = 10000;
const typingMilliseconds = 150;

/**
 * Returns a page, or nothing if its object or the session has gone.
 * @param {string} url
 * @returns {Promise<Document | undefined>}
 */
export async function fetchPage(url) {
  const answer = await fetch(url, {
    headers: { "X-Live": "1" },
    redirect: "manual",
    signal: AbortSignal.timeout(patienceMilliseconds),
  });
  return answer.ok ? new DOMParser().parseFromString(await answer.text(), "text/html") : undefined;
}

/**
 * Gives an element the contents of its twin in a fresher page.
 * @param {Element} element
 * @param {Document} page
 */
export function replaceFrom(element, page) {
  const twin = page.getElementById(element.id);
  if (twin && twin.innerHTML !== element.innerHTML) {
    element.replaceChildren(...twin.childNodes);
  }
}

/**
 * What someone has focused, selected, ticked or is pointing at must not be pulled away.
 * @param {Element} element
 */
function inUse(element) {
  const selection = getSelection();
  const selected = selection && !selection.isCollapsed && selection.containsNode(element, true);
  const busy = ":focus-visible, :active, .plot:hover, [name=row]:checked";
  const scrolled = [...element.querySelectorAll(".scroll")].some((table) => table.scrollLeft > 0);
  return selected || scrolled || element.querySelector(busy) !== null;
}

async function refresh() {
  const url = location.href;
  const page = await fetchPage(url);
  if (url !== location.href) {
    return;
  }
  if (!page) {
    location.reload();
    return;
  }
  for (const element of document.querySelectorAll("[data-live]")) {
    if (!inUse(element)) {
      replaceFrom(element, page);
    }
  }
}

export async function keepFresh() {
  const offline = document.getElementById("offline");
  while (offline && document.querySelector("main [data-live]")) {
    await new Promise((wake) => setTimeout(wake, refreshMilliseconds));
    if (!document.hidden) {
      offline.hidden = await refresh().then(
        () => true,
        () => false,
      );
    }
  }
}

export function searchAsTyped() {
  const box = document.querySelector("input[type=search]");
  const list = document.getElementById("list");
  if (!(box instanceof HTMLInputElement) || !list) {
    return;
  }
  const search = async () => {
    const query = box.value;
    const asked = new URLSearchParams(location.search);
    asked.set("q", query);
    asked.delete("page");
    history.replaceState(null, "", `?${asked}`);
    const page = await fetchPage(location.href).catch(() => undefined);
    if (page && query === box.value) {
      replaceFrom(list, page);
    }
  };
  let timer = 0;
  box.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(search, typingMilliseconds);
  });
  document.addEventListener("keydown", (event) => {
    if (event.key === "/" && event.target !== box) {
      event.preventDefault();
      box.focus();
    }
  });
}
