// The package table: all rows stay in arrays, and only one page of them is ever in the document.
"use strict";
(() => {
  const find = (id) => document.getElementById(id);
  const { ids, columns, colours, pageSize } = JSON.parse(find("package-data").textContent);
  const section = find("packages");
  const [search, blockChoice] = [find("search"), find("block-choice")];
  const headings = [...section.querySelectorAll("th")];
  const lowered = ids.map((id) => id.toLowerCase());
  const blocks = columns.find((column) => column.name === "block")?.values;
  const format = new Intl.NumberFormat("en-US", { maximumFractionDigits: 2 }).format;
  const everyRow = ids.map((_, row) => row);
  let sorted = everyRow;
  let matches = everyRow;
  let first = 0;

  function fill(cell, column, value) {
    cell.className = column.style;
    if (value === null) return;
    if (column.name === "block") {
      const dot = cell.appendChild(document.createElement("span"));
      dot.className = "dot";
      dot.style.background = colours[value];
      cell.append(String(value));
    } else {
      cell.textContent = format(value);
      if (column.most) cell.style.setProperty("--share", `${(100 * value) / column.most}%`);
    }
  }

  function draw() {
    const page = matches.slice(first, first + pageSize);
    const body = section.querySelector("tbody");
    body.replaceChildren();
    for (const row of page) {
      const line = body.insertRow();
      line.insertCell().textContent = ids[row];
      for (const column of columns) fill(line.insertCell(), column, column.values[row]);
    }
    find("shown").textContent = page.length
      ? `${format(first + 1)}–${format(first + page.length)} of ${format(matches.length)}`
      : "No package matches.";
    find("previous").disabled = first === 0;
    find("next").disabled = first + pageSize >= matches.length;
  }

  function filter() {
    const text = search.value.trim().toLowerCase();
    const block = blockChoice?.value;
    matches = sorted.filter(
      (row) => lowered[row].includes(text) && (!block || String(blocks[row]) === block),
    );
    if (text && sorted === everyRow) {
      // Until a column is chosen, the package of exactly that name comes first.
      matches.sort((a, b) => (lowered[b] === text) - (lowered[a] === text));
    }
    first = 0;
    draw();
  }

  function sortBy(place) {
    const column = columns[place - 1];
    const values = column ? column.values : lowered;
    const before = headings[place].getAttribute("aria-sort");
    const rising = before ? before === "descending" : !column || column.rising;
    for (const heading of headings) heading.removeAttribute("aria-sort");
    headings[place].setAttribute("aria-sort", rising ? "ascending" : "descending");
    sorted = [...everyRow].sort((a, b) => {
      const [x, y] = [values[a], values[b]];
      if (x === y) return 0;
      if (x === null || y === null) return x === null ? 1 : -1;
      return x < y === rising ? -1 : 1;
    });
    filter();
  }

  function turn(pages) {
    first += pages * pageSize;
    draw();
  }

  headings.forEach((heading, place) => heading.addEventListener("click", () => sortBy(place)));
  search.addEventListener("input", filter);
  blockChoice?.addEventListener("change", filter);
  find("previous").addEventListener("click", () => turn(-1));
  find("next").addEventListener("click", () => turn(1));
  document.addEventListener("click", (event) => {
    const block = event.target.closest("[data-block]")?.dataset.block;
    if (block === undefined || !blockChoice) return;
    [blockChoice.value, search.value] = [block, ""];
    filter();
    section.scrollIntoView();
  });
  for (const controls of section.querySelectorAll(".controls")) controls.hidden = false;
  filter();
})();
