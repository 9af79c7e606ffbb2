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

for (const pair of document.querySelectorAll(".pair")) {
  pair.addEventListener("click", () => pair.classList.toggle("large"));
}
