// Lists are replaced as they refresh, so this listens on the document.
export function tickAllRows() {
  document.addEventListener("change", ({ target }) => {
    const all = document.querySelector("[data-tick-all]");
    if (!(all instanceof HTMLInputElement)) {
      return;
    }
    const rows = [...document.getElementsByName("row")].filter((row) => row instanceof HTMLInputElement);
    if (target === all) {
      for (const row of rows) {
        row.checked = all.checked;
      }
    }
    all.checked = rows.every((row) => row.checked);
    all.indeterminate = !all.checked && rows.some((row) => row.checked);
  });
}
