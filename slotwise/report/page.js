"use strict";
// Sorts and filters each table that has a search box. A cell holds an id, or has a data-value that
// is an integer or absent.
const collator = new Intl.Collator(undefined, { numeric: true });

function compare(a, b, sign) {
  if (a.querySelector(".id")) return sign * collator.compare(a.textContent, b.textContent);
  const [x, y] = [a.dataset.value, b.dataset.value];
  if (x === undefined || y === undefined) return (x === undefined) - (y === undefined);
  return sign * Number(BigInt(x) - BigInt(y));
}

document.querySelectorAll("input[data-table]").forEach((search) => {
  const table = document.getElementById(search.dataset.table);
  const body = table.tBodies[0];
  const rows = Array.from(body.rows);
  const headers = Array.from(table.tHead.rows[0].cells);

  headers.forEach((header, column) => {
    header.addEventListener("click", () => {
      const order = header.getAttribute("aria-sort");
      const ascending = order ? order === "descending" : rows[0]?.cells[column].querySelector(".id");
      const sign = ascending ? 1 : -1;
      body.append(...rows.slice().sort((a, b) => compare(a.cells[column], b.cells[column], sign)));
      headers.forEach((other) => other.removeAttribute("aria-sort"));
      header.setAttribute("aria-sort", ascending ? "ascending" : "descending");
    });
  });

  const status = document.createElement("p");
  status.setAttribute("role", "status");
  table.parentNode.after(status);

  search.hidden = false;
  search.addEventListener("input", () => {
    const wanted = search.value.trim().toLowerCase();
    rows.forEach((row) => {
      const ids = Array.from(row.querySelectorAll(".id"));
      row.hidden = !ids.some((id) => id.textContent.toLowerCase().includes(wanted));
    });
    const found = rows.some((row) => !row.hidden);
    const among = `${rows.length.toLocaleString("en")} listed here`;
    status.textContent = found || !wanted ? "" : `Nothing matches "${search.value.trim()}" among the ${among}.`;
  });
});
