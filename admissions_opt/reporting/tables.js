"use strict";
const collator = new Intl.Collator(undefined, { numeric: true });
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

for (const holder of document.querySelectorAll(".table")) {
  const body = holder.querySelector("tbody");
  const rows = [...body.rows];
  const headings = [...holder.querySelectorAll("th")];
  const texts = rows.map((row) => folded([...row.cells].map((cell) => cell.textContent).join(" ")));
  const input = holder.querySelector("input");

  const filter = () => {
    const wanted = folded(input.value).split(/\s+/);
    rows.forEach((row, at) => (row.hidden = !wanted.every((word) => texts[at].includes(word))));
    const shown = rows.filter((row) => !row.hidden).length;
    holder.querySelector("output").value = `${shown.toLocaleString("en")} of ${rows.length.toLocaleString("en")} rows`;
  };
  input.addEventListener("input", filter);
  holder.querySelector(".tools").hidden = rows.length < 2;
  filter();

  headings.forEach((heading, column) => {
    heading.querySelector("button").addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const compare = (first, second) => {
        if (!heading.classList.contains("number")) return sign * collator.compare(first.textContent, second.textContent);
        const [x, y] = [Number(first.dataset.value), Number(second.dataset.value)];
        // Cells with no value go last in either direction.
        return isNaN(x) - isNaN(y) || sign * ((x > y) - (x < y));
      };
      const sorted = [...rows].sort((first, second) => compare(first.cells[column], second.cells[column]));
      body.replaceChildren();
      for (const row of sorted) body.append(row);
    });
  });
}
