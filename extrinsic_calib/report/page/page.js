"use strict";
// Turns the rig. The projection is that of Stroke.flat in rig.py.
const rig = document.getElementById("rig");
let yaw = Number(rig.dataset.yaw), tilt = Number(rig.dataset.tilt), grip = null;

function turn(right, down) {
  yaw += right;
  tilt = Math.max(-1.57, Math.min(1.57, tilt + down));
  for (const part of rig.querySelectorAll("[data-points]")) {
    const flat = JSON.parse(part.dataset.points).map(([x, y, z]) => [
      200 * (x * Math.cos(yaw) - y * Math.sin(yaw)),
      -200 * (z * Math.cos(tilt) + (x * Math.sin(yaw) + y * Math.cos(yaw)) * Math.sin(tilt)),
    ]);
    if (part.tagName === "text") part.setAttribute("transform", `translate(${flat[0]})`);
    else part.setAttribute("points", flat.flat().join(" "));
  }
}

rig.addEventListener("pointerdown", (event) => { grip = event; rig.setPointerCapture(event.pointerId); });
rig.addEventListener("lostpointercapture", () => { grip = null; });
rig.addEventListener("pointermove", (event) => {
  if (!grip) return;
  turn((event.clientX - grip.clientX) / 120, (event.clientY - grip.clientY) / 120);
  grip = event;
});
rig.addEventListener("keydown", (event) => {
  const step = { ArrowLeft: [-0.1, 0], ArrowRight: [0.1, 0], ArrowUp: [0, -0.1], ArrowDown: [0, 0.1] }[event.key];
  if (step) { event.preventDefault(); turn(...step); }
});

// Enlarges a picture to the window. The dialog itself closes on Escape.
const enlarged = document.getElementById("enlarged"), large = new Image();
const buttons = [...document.querySelectorAll(".enlarge")];
let shown = 0;

function enlarge(index) {
  shown = (index + buttons.length) % buttons.length;
  const { src, alt } = buttons[shown].firstElementChild;
  enlarged.prepend(Object.assign(large, { src, alt }));
  enlarged.lastElementChild.textContent = `${alt}. Arrow keys show the others; Escape or a click closes.`;
  if (!enlarged.open) enlarged.showModal();
}

buttons.forEach((button, index) => button.addEventListener("click", () => enlarge(index)));
enlarged.addEventListener("click", () => enlarged.close());
enlarged.addEventListener("close", () => buttons[shown].focus());
document.addEventListener("keydown", (event) => {
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (step && enlarged.open) { event.preventDefault(); enlarge(shown + step); }
});

// Builds the command from the ticked views. Each has a box in the table, and one under each close-up.
const command = document.getElementById("command"), copy = document.getElementById("copy");
const boxes = [...document.querySelectorAll("#views input")];

for (const box of boxes) {
  box.addEventListener("change", () => {
    for (const other of boxes) if (other.value === box.value) other.checked = box.checked;
    const names = [...new Set(boxes.filter((each) => each.checked).map((each) => each.value))];
    const flags = names.length ? ["--without-views", ...names] : ["--all-views"];
    command.textContent = [command.dataset.start, ...flags].join(" ");
    copy.textContent = "Copy";
  });
}
copy?.addEventListener("click", () => {
  getSelection().selectAllChildren(command);
  // Unlike navigator.clipboard, this needs no secure origin, which a mailed page may lack.
  if (document.execCommand("copy")) copy.textContent = "Copied";
});
