// Fits each table to the window by measuring it. One that is too wide for the text first takes the margins, and is then
// set closer, since a number cut by the edge of its box reads as another number. If it must scroll, a note says so.
function fitTables() {
  for (const box of document.querySelectorAll(".scroll")) {
    const isCut = () => box.scrollWidth > box.clientWidth;
    box.classList.remove("wide", "close");
    if (!box.closest(".answers")) box.classList.toggle("wide", isCut());
    box.classList.toggle("close", isCut());
    const rest = [
      box.scrollHeight > box.clientHeight + 1 && `${box.querySelector("tbody").rows.length} rows`,
      isCut() && `${box.querySelector("tr").cells.length} columns`,
    ].filter(Boolean);
    box.nextElementSibling.textContent = rest.length ? `Scroll the table for all ${rest.join(" and ")}.` : "";
  }
}
fitTables();
addEventListener("resize", fitTables);
