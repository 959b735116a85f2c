// Collects the files that are dropped or picked, each with its path from the chosen folder down.

export function onChosen(form, take, fail) {
  for (const input of form.querySelectorAll("[name=files]")) {
    input.parentElement.classList.add("button");
    input.addEventListener("change", () => {
      take([...input.files].map((file) => [file.webkitRelativePath || file.name, file]));
      input.value = "";
    });
  }
  // Listen on the whole page. Otherwise the browser would navigate to a file that is dropped beside the box.
  const isForUs = (event) => event.dataTransfer.types.includes("Files") && event.target.name !== "plant";
  document.addEventListener("dragover", (event) => {
    form.classList.toggle("dragging", isForUs(event));
    if (isForUs(event)) event.preventDefault();
  });
  document.addEventListener("dragleave", () => form.classList.remove("dragging"));
  document.addEventListener("drop", (event) => {
    form.classList.remove("dragging");
    if (!isForUs(event)) return;
    event.preventDefault();
    const items = [...event.dataTransfer.items].filter((item) => item.kind === "file");
    Promise.all(items.map(filesOfItem)).then(
      (found) => take(found.flat()),
      (error) => fail(`What was dropped cannot be read (${error.message}). Choose it with the buttons.`),
    );
  });
}

function filesOfItem(item) {
  const entry = item.webkitGetAsEntry();
  const file = item.getAsFile();
  return entry?.isDirectory ? filesWithin(entry, entry.name) : [[file.name, file]];
}

async function filesWithin(entry, path) {
  if (entry.isFile) return [[path, await new Promise((done, fail) => entry.file(done, fail))]];
  const reader = entry.createReader();
  const found = [];
  // readEntries returns at most a hundred entries a call, so call it until it returns none.
  for (;;) {
    const entries = await new Promise((done, fail) => reader.readEntries(done, fail));
    if (!entries.length) return found.flat();
    found.push(...(await Promise.all(entries.map((each) => filesWithin(each, `${path}/${each.name}`)))));
  }
}
