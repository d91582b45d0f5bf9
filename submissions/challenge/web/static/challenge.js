"use strict";

function megabytes(bytes) {
  return `${(bytes / 1e6).toLocaleString("en", { maximumSignificantDigits: 3 })} MB`;
}

function sayEnded(alert) {
  const link = document.createElement("a");
  link.href = `/login?next=${location.pathname}`;
  link.textContent = "Sign in again";
  alert.replaceChildren("Your session has ended. ", link, " to go on.");
  alert.hidden = false;
}

function setUpUpload(form) {
  const [drop, input, title, bar, alert, button] = [
    ".drop", "input", ".drop b", "progress", "[role=alert]", "button",
  ].map((selector) => form.querySelector(selector));
  const limits = Object.entries(JSON.parse(form.dataset.limits));
  let file = null;

  function warn(message) {
    alert.textContent = message;
    alert.hidden = !message;
  }

  function objection(files) {
    if (files.length > 1) return "Zip the masks together, and send that one file.";
    const limit = limits.find(([suffix]) => files[0].name.toLowerCase().endsWith(suffix));
    if (!limit) return `This phase takes a file that ends in ${limits.map(([s]) => s).join(", ")}.`;
    return files[0].size > limit[1] ? `The limit is ${megabytes(limit[1])}. Make it smaller.` : "";
  }

  function choose(files) {
    if (!files.length || !bar.hidden) return;
    const problem = objection(files);
    file = files[0];
    title.textContent = `${file.name} (${megabytes(file.size)})`;
    button.disabled = Boolean(problem);
    warn(problem);
  }

  function send() {
    // fetch() cannot report how far an upload has come.
    const request = new XMLHttpRequest();
    request.open("POST", `${form.action}?name=${encodeURIComponent(file.name)}`);
    request.responseType = "json";
    request.upload.onprogress = (event) => { bar.value = event.loaded / (event.total || 1); };
    request.onloadend = () => {
      bar.hidden = true;
      button.disabled = false;
      if (request.status === 202) location.assign(`/submissions/${request.response.id}`);
      else if (request.status === 401) sayEnded(alert);
      else if (request.response?.error) warn(request.response.error);
      else if (request.status) warn(`The server answered ${request.status}. Tell the organiser.`);
      else warn("The connection broke. Reload to see if the upload arrived, or send it again.");
    };
    warn("");
    bar.value = 0;
    bar.hidden = false;
    button.disabled = true;
    request.send(file);
  }

  input.addEventListener("change", () => {
    choose([...input.files]);
    input.value = ""; // So that choosing a mended file of the same name counts as a change.
  });
  drop.addEventListener("dragover", () => drop.classList.add("over"));
  drop.addEventListener("dragleave", () => drop.classList.remove("over"));
  drop.addEventListener("drop", (event) => {
    drop.classList.remove("over");
    choose(event.dataTransfer.files);
  });
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    send();
  });
}

async function followStatus(live) {
  for (let delay = 400; live.hasAttribute("data-pending"); delay = Math.min(delay * 1.3, 5000)) {
    await new Promise((resolve) => setTimeout(resolve, delay));
    try {
      const response = await fetch(location.href);
      if (response.status === 401) {
        const alert = Object.assign(document.createElement("p"), { className: "note warn" });
        live.prepend(alert);
        return sayEnded(alert);
      }
      const page = new DOMParser().parseFromString(await response.text(), "text/html");
      for (const latest of page.querySelectorAll("[data-live]")) {
        const shown = document.getElementById(latest.id);
        if (!shown || latest.innerHTML === shown.innerHTML) continue;
        shown.toggleAttribute("data-pending", latest.hasAttribute("data-pending"));
        shown.replaceChildren(...latest.childNodes);
      }
    } catch {
      // The server may be restarting, so ask again.
    }
  }
}

document.querySelectorAll("form.upload").forEach(setUpUpload);
document.querySelectorAll("#live").forEach(followStatus);
// A file dropped beside the target would otherwise replace the page.
for (const name of ["dragover", "drop"]) {
  window.addEventListener(name, (event) => {
    if (event.dataTransfer?.types.includes("Files")) event.preventDefault();
  });
}
