// A click on a thermal frame outside every module enters that position in the form for a missed fault.

const frame = document.getElementById("frame");
const fields = document.getElementById("missed")?.elements;

if (frame && fields) {
  const [across, down] = [fields["point.x"], fields["point.y"]];
  const [zoomX, zoomY] = frame.dataset.zoom.split(" ").map(Number);
  const spot = document.getElementById("spot");

  const mark = () => {
    spot.toggleAttribute("hidden", !(across.validity.valid && down.validity.valid));
    spot.setAttribute("cx", across.value * zoomX);
    spot.setAttribute("cy", down.value * zoomY);
  };

  frame.querySelector("image").addEventListener("click", (event) => {
    const point = new DOMPoint(event.clientX, event.clientY).matrixTransform(frame.getScreenCTM().inverse());
    across.value = Math.min(Math.round(point.x / zoomX), across.max);
    down.value = Math.min(Math.round(point.y / zoomY), down.max);
    mark();
    fields.labels.focus();
  });
  across.addEventListener("input", mark);
  down.addEventListener("input", mark);
  mark();
}
