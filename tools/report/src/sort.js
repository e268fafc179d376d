for (const button of document.querySelectorAll("th button")) {
  button.addEventListener("click", () => {
    const heading = button.parentElement;
    const body = heading.closest("table").tBodies[0];
    const isNumber = heading.classList.contains("number");
    const before = heading.getAttribute("aria-sort");
    const rising = before ? before === "descending" : !isNumber;
    const key = (row) => {
      const cell = row.cells[heading.cellIndex];
      return isNumber ? parseFloat(cell.dataset.value) : cell.textContent;
    };
    const compare = (a, b) => {
      // Rows without a value go last either way.
      if (isNumber && (isNaN(a) || isNaN(b))) return isNaN(a) - isNaN(b);
      return (isNumber ? a - b : a.localeCompare(b, "en", { numeric: true })) * (rising ? 1 : -1);
    };
    body.append(...[...body.rows].sort((a, b) => compare(key(a), key(b))));
    for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
  });
}
