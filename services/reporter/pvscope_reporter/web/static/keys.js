// Keyboard shortcuts. A key clicks or focuses the control that has it as data-key: in a list, the current row's.
// A field's data-enter names the button that Enter presses in that field.

const rows = [...document.querySelectorAll("[data-row]")];
const currentRow = () => document.activeElement?.closest("[data-row]");
const takesKeys = (element) => element.matches("select, textarea, input:not([type=radio], [type=checkbox])");
// The button that was pressed before the reviewer had given a name. Enter in the name field presses it again.
let waitsForName = null;

function moveInList(step) {
  const at = Math.min(Math.max(rows.indexOf(currentRow()) + step, 0), rows.length - 1);
  rows[at].querySelector("a[id]").focus();
}

function controlFor(key) {
  const inReach = (control) => [null, currentRow()].includes(control.closest("[data-row]"));
  return [...document.querySelectorAll("[data-key]")].find((control) => control.dataset.key === key && inReach(control));
}

function use(control) {
  if (control.matches("a, button")) {
    control.click();
  } else if (control.type === "radio") {
    const chosen = control.form.querySelector(`[name=${control.name}]:checked`) ?? control;
    chosen.focus();
    chosen.click();
  } else {
    control.focus();
    control.select?.();
  }
}

function act({ key, target, shiftKey, repeat }) {
  if (key === "Enter" && target.dataset.enter && !shiftKey) {
    document.getElementById(target.dataset.enter)?.click();
  } else if (takesKeys(target)) {
    const isNameGiven = key === "Enter" && target.name === "author" && target.form.elements.do;
    if (key !== "Escape" && !isNameGiven) return false;
    target.blur();
    if (isNameGiven) waitsForName?.click();
    waitsForName = null;
  } else if (rows.length && (key === "j" || key === "k")) {
    moveInList(key === "j" ? 1 : -1);
  } else {
    // Ignore auto-repeat, or a key that is held down would review a whole list.
    const control = repeat ? null : controlFor(key);
    if (!control) return false;
    use(control);
  }
  return true;
}

document.addEventListener("click", ({ target }) => {
  const button = target.closest("button[name=do]");
  if (button) waitsForName = button.form.elements.author?.validity.valueMissing ? button : null;
});

document.addEventListener("keydown", (event) => {
  if (!(event.ctrlKey || event.metaKey || event.altKey || event.isComposing) && act(event)) event.preventDefault();
});

// After a review, the URL's fragment names the row to focus. If that row is gone, focus the last one.
if (rows.length && location.hash.startsWith("#row-")) {
  (document.getElementById(location.hash.slice(1)) ?? rows.at(-1).querySelector("a[id]")).focus();
}
