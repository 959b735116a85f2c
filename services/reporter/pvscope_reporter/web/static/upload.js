// Sends the chosen files a group at a time, and polls each until it is analysed or rejected.

import { onChosen } from "./choosing.js";

const HEAD_BYTES = 65536;
const RECEIPTS_AT_ONCE = 100;
const POLL_MS = 700;
const NOTHING_FOUND = "That folder has no picture and no telemetry. To have a table read, choose the file itself.";

const byId = (id) => document.getElementById(id);
const form = byId("upload");
const chosen = new Map();
// The status of each path: "pending", "analysed", "rejected" or "passed_over".
const states = new Map();
let isBusy = false;
let isSending = false;

const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const countOf = (wanted) => [...states.values()].filter((state) => state === wanted).length;
const isOpen = (path) => [undefined, "rejected"].includes(states.get(path));
const bytesOf = (paths) => paths.reduce((sum, path) => sum + chosen.get(path).size, 0);

// Messages put option names in backticks, as for the terminal. Show those parts as code.
function prose(text) {
  return text.split("`").map((part, at) => (at % 2 ? Object.assign(document.createElement("code"), { textContent: part }) : part));
}

function addNote(list, title, text) {
  const item = document.createElement("li");
  item.append(Object.assign(document.createElement("b"), { textContent: title }), ...prose(text));
  byId(list).append(item);
}

function fail(message) {
  byId("failure").replaceChildren(...prose(message));
  byId("failure").hidden = !message;
}

function showChosen() {
  const megabytes = (bytesOf([...chosen.keys()]) / 1e6).toLocaleString("en", { maximumFractionDigits: 1 });
  byId("chosen").hidden = !chosen.size;
  byId("chosen").firstElementChild.textContent = `${counted(chosen.size, "file")} chosen, ${megabytes} MB`;
  byId("send").textContent = countOf("rejected") ? `Send the ${counted(countOf("rejected"), "rejected file")} again` : "Upload";
}

// Uses XMLHttpRequest, since fetch does not report an upload's progress.
function post(path, body, onProgress) {
  return new Promise((done, failed) => {
    const request = new XMLHttpRequest();
    request.open("POST", path);
    request.responseType = "json";
    if (typeof body === "string") request.setRequestHeader("Content-Type", "application/json");
    request.upload.onprogress = (event) => onProgress?.(event.loaded / (event.total || 1));
    request.onerror = () => failed(new Error("The server does not answer, or a file can no longer be read."));
    request.onload = () => {
      if (request.status === 200 && request.response) return done(request.response);
      const error = new Error(request.response?.error ?? `The server answered with status ${request.status}.`);
      failed(Object.assign(error, { isOfTheFile: [400, 413].includes(request.status) }));
    };
    request.send(body);
  });
}

class Run {
  // The receipts that have no outcome yet, each with its file. A video has a receipt for each frame.
  waiting = [];
  settled = 0;

  async start() {
    this.options = new FormData(form);
    this.options.delete("files");
    const first = this.withOptions();
    first.append("listing", new Blob([JSON.stringify([...chosen.keys()])]), "listing.json");
    this.plan = await post("/upload/plan", first);
    this.options.delete("plant");
    this.options.set("plant_key", this.plan.plant_key);
    this.options.set("base", this.plan.base);
    const groups = this.plan.groups.filter((group) => group.some(isOpen));
    this.groups = groups.flatMap((group) => (bytesOf(group) > form.dataset.mostBytes ? group.map((path) => [path]) : [group]));
    for (const path of groups.flat()) states.delete(path);

    for (const list of ["remarks", "rejections"]) byId(list).replaceChildren();
    for (const remark of this.plan.remarks) addNote("remarks", "The plant file", remark);
    for (const link of byId("results").children) link.href = link.dataset.path + this.plan.query;
    Object.assign(byId("sent"), { max: bytesOf(groups.flat()) || 1, value: 0 });
    Object.assign(byId("analysed"), { max: groups.flat().length || 1, value: 0 });
    byId("progress").hidden = false;
    byId("results").hidden = true;
    isSending = true;
    this.show();
    byId("progress").scrollIntoView({ block: "nearest" });
    const ends = await Promise.allSettled([this.send().finally(() => (isSending = false)), this.follow()]);
    const stopped = ends.find((end) => end.reason);
    this.finish(stopped);
    if (stopped) throw new Error(`${stopped.reason.message} Press the button again to go on.`);
  }

  withOptions() {
    const body = new FormData();
    for (const [name, value] of this.options) body.append(name, value);
    return body;
  }

  async send() {
    let sentBytes = 0;
    for (const group of this.groups) {
      const body = this.withOptions();
      const bytes = bytesOf(group);
      const isTooLarge = bytes > form.dataset.mostBytes;
      if (isTooLarge) body.set("whole_bytes", bytes);
      for (const path of group) {
        body.append("paths", path);
        body.append("files", isTooLarge ? chosen.get(path).slice(0, HEAD_BYTES) : chosen.get(path), "file");
      }
      const answers = await post("/upload/group", body, (share) => (byId("sent").value = sentBytes + share * bytes)).catch((error) => {
        if (!error.isOfTheFile) throw error;
        return [{ paths: group, status: "rejected", reason: error.message, receipts: [] }];
      });
      for (const answer of answers) this.take(answer);
      byId("sent").value = sentBytes += bytes;
      this.show();
    }
  }

  take(file) {
    file.left = file.receipts.length;
    for (const receipt of file.receipts) this.waiting.push({ receipt, file });
    for (const path of file.paths) states.set(path, "pending");
    if (!file.left) this.settle(file, file.status === "pending" ? "analysed" : file.status);
  }

  settle(file, state) {
    for (const path of file.paths) states.set(path, state);
    if (state === "rejected") addNote("rejections", file.paths.join(" and "), file.reason);
    byId("analysed").value = this.settled += file.paths.length;
  }

  async follow() {
    while (isSending || this.waiting.length) {
      await new Promise((done) => setTimeout(done, POLL_MS));
      const asked = this.waiting.splice(0, RECEIPTS_AT_ONCE);
      const outcomes = asked.length ? await post("/upload/outcomes", JSON.stringify(asked.map((each) => each.receipt))) : [];
      asked.forEach((each, at) => this.hear(each, outcomes[at]));
      this.show();
    }
  }

  hear({ receipt, file }, outcome) {
    if (outcome.status === "pending") return this.waiting.push({ receipt, file });
    if (outcome.status === "rejected") file.reason ||= `${file.receipts.length > 1 ? `${outcome.name}: ` : ""}${outcome.reason}`;
    file.left -= 1;
    if (!file.left) this.settle(file, file.reason ? "rejected" : "analysed");
  }

  show() {
    const counts = [
      [countOf("analysed"), "analysed"],
      [countOf("pending"), "being analysed"],
      [countOf("rejected"), "rejected"],
      [countOf("passed_over") + this.plan.passed_over, "passed over"],
    ];
    const phrases = counts.filter(([count]) => count).map(([count, word]) => `${count.toLocaleString("en")} ${word}`);
    byId("tally").textContent = phrases.join(", ");
    const headline = isSending ? "Sending. Keep this page open." : "Analysing. You may leave this page.";
    if (byId("headline").textContent !== headline) byId("headline").textContent = headline;
    byId("results").hidden = isSending || !(countOf("analysed") + countOf("pending") + countOf("rejected"));
  }

  finish(stopped) {
    for (const [path, state] of states) if (state === "pending") states.delete(path);
    const isEmpty = !(countOf("analysed") + countOf("rejected"));
    byId("headline").textContent = stopped ? "Stopped" : isEmpty ? NOTHING_FOUND : "Done";
    if (!stopped && !countOf("rejected")) forget();
  }
}

function forget() {
  chosen.clear();
  states.clear();
}

if (form) {
  form.querySelector(".scripted").hidden = false;
  const take = (files) => {
    if (isBusy) return fail("An upload is running. Add more files when it is done.");
    if (states.size) forget();
    for (const [path, file] of files) chosen.set(path, file);
    fail(files.length ? "" : "That folder is empty.");
    showChosen();
  };
  onChosen(form, take, fail);
  byId("chosen").lastElementChild.addEventListener("click", () => {
    if (!isBusy) forget();
    showChosen();
  });
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (!chosen.size) return fail("No file is chosen. Choose files, or a folder.");
    fail("");
    isBusy = byId("send").disabled = true;
    await new Run().start().catch((error) => fail(error.message));
    isBusy = byId("send").disabled = false;
    showChosen();
  });
  window.addEventListener("beforeunload", (event) => isSending && event.preventDefault());
}
