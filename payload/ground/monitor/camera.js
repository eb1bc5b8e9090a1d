// Draws the live video, and tells the server which frame a tap was on.
window.camera = (() => {
  const IDLE_MS = 200;
  let pressed = null;

  // Each request waits for a newer picture, so a slow browser skips frames and never falls behind.
  async function drawNext(canvas) {
    const shown = canvas.dataset.ticks ? `?shown=${canvas.dataset.ticks}` : "";
    const response = await fetch(`/video/${canvas.dataset.source}${shown}`);
    if (response.status !== 200) return false;
    const picture = await createImageBitmap(await response.blob());
    if (canvas.width !== picture.width || canvas.height !== picture.height) {
      [canvas.width, canvas.height] = [picture.width, picture.height];
    }
    canvas.getContext("2d").drawImage(picture, 0, 0);
    canvas.dataset.ticks = response.headers.get("X-Ticks");
    picture.close();
    return true;
  }

  async function run() {
    for (;;) {
      const canvas = document.querySelector(".camera canvas");
      const drawn = canvas?.dataset.source && !document.hidden && (await drawNext(canvas).catch(() => false));
      if (!drawn) await new Promise((resolve) => setTimeout(resolve, IDLE_MS));
    }
  }
  run();

  return {
    // The picture moves on while a finger is down, so the frame and the point are those of the first touch.
    press(event) {
      const view = event.currentTarget;
      const bounds = view.getBoundingClientRect();
      pressed = view.dataset.ticks && {
        x: (event.clientX - bounds.left) / bounds.width,
        y: (event.clientY - bounds.top) / bounds.height,
        ticks: Number(view.dataset.ticks),
      };
    },
    tap(event, emit) {
      if (pressed) emit(pressed);
      pressed = null;
    },
  };
})();
