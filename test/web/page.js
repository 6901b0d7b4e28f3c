// What the tests ask of a page. It is given to each one, outside its content security policy.
globalThis.probe = {
  // Finds the middle of the first visible link, button or label with these words.
  find(words) {
    const all = [
      ...document.querySelectorAll("main :is(a, button, label)"),
      ...document.querySelectorAll(":is(.rail, .top) :is(a, button)"),
    ];
    const found = all.find(
      (element) => element.checkVisibility() && [...element.childNodes].some((node) => node.textContent === words),
    );
    found?.scrollIntoView({ block: "center" });
    const box = found?.getBoundingClientRect();
    return box && [box.x + box.width / 2, box.y + box.height / 2];
  },

  // Lists what would trouble someone on a phone, or with a screen reader.
  faults() {
    const faults = [];
    if (document.documentElement.scrollWidth > document.documentElement.clientWidth) {
      faults.push("the page scrolls sideways");
    }
    for (const input of document.querySelectorAll("input:not([type=hidden]), select, textarea")) {
      if (input.labels.length === 0 && !input.ariaLabel) {
        faults.push(`${input.name} has no label`);
      }
    }
    const ruler = document.createElement("canvas").getContext("2d");
    for (const input of document.querySelectorAll("input[type=search]")) {
      const style = getComputedStyle(input);
      ruler.font = style.font;
      // About an em is kept for the button that clears the box.
      const reserved = 2 * parseFloat(style.paddingLeft) + parseFloat(style.fontSize);
      if (ruler.measureText(input.placeholder).width > input.clientWidth - reserved) {
        faults.push(`the placeholder of ${input.name} is clipped`);
      }
    }
    return faults;
  },
};
