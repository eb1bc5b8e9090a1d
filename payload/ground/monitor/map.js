// Draws the shapes that page.py sends. Words from the aircraft are only ever set as textContent.
const monitor = (() => {
  const SILENCE_MS = 4000;
  const FIT_EVERY_MS = 1500;
  const CLOSEST_FIT_ZOOM = 19;
  const layers = new Map();
  const shapes = new Map();
  let map = null;
  let view = "all";
  let followed = null;
  let firstLon = null;
  let fittedAt = 0;
  let heardAt = performance.now();

  function element(classes, text, parent) {
    const made = document.createElement("div");
    made.className = classes;
    made.textContent = text;
    parent?.append(made);
    return made;
  }

  function pin(point, shape, symbol, zIndexOffset) {
    const whole = element(`pin pin-${shape.kind}${shape.faded ? " faded" : ""}`, "");
    whole.style.setProperty("--own", shape.colour);
    element(symbol, "", whole).style.rotate = `${shape.heading_deg ?? 0}deg`;
    element("tag", shape.text, whole);
    const icon = L.divIcon({ html: whole, className: "", iconSize: [0, 0] });
    return L.marker(point, { icon, zIndexOffset, keyboard: false, interactive: shape.kind === "find" });
  }

  // A white edge keeps a line visible on any background.
  function line(make, points, style) {
    const plain = { interactive: false, fill: false, smoothFactor: 0.2, ...style };
    const edge = { ...plain, color: "#fff", weight: style.weight + 2.5, opacity: 0.8, fill: false };
    return L.featureGroup([make(points, edge), make(points, plain)]);
  }

  const makers = {
    track: (s) => line(L.polyline, s.points, { color: s.colour, weight: 2, className: "shape-track" }),
    path: (s) => line(L.polyline, s.points, { color: s.colour, weight: 3, dashArray: "2 9", className: "shape-path" }),
    area: (s) => line(L.polygon, s.points, { color: "#05602e", weight: 2, className: "shape-area" }),
    footprint: (s) =>
      line(L.polygon, s.points, { color: s.colour, weight: 1.5, fill: true, fillColor: "#ffd000", fillOpacity: 0.3, className: "shape-footprint" }),
    searched: (s) => L.imageOverlay(s.text, s.points, { className: "shape-searched", pane: "searched" }),
    aircraft: (s) => pin(s.points[0], s, s.heading_deg === null ? "dot" : "arrow", 1000),
    site: (s) => pin(s.points[0], s, "dot", 1100),
    find: (s, key) =>
      L.featureGroup([
        line(L.polygon, s.points.slice(1), { color: s.faded ? "#777" : "#000", weight: 1.5, fill: true, fillColor: s.colour, fillOpacity: s.faded ? 0.05 : 0.25, className: "shape-ellipse" }),
        pin(s.points[0], s, "dot", s.faded ? -1000 : 0).on("click", () => showCard(key)),
      ]),
  };

  function showCard(key) {
    const card = document.querySelector(`.find[data-key="${key}"]`);
    card?.scrollIntoView({ block: "nearest", behavior: "smooth" });
    card?.animate([{ background: "#ffe066" }, {}], 1500);
  }

  function start(news) {
    map = getElement(news.map).map;
    map.createPane("searched").style.zIndex = 300;
    L.control.scale({ imperial: false, maxWidth: 160 }).addTo(map);
    map.on("dragstart dblclick", () => setView("free"));
    const container = map.getContainer();
    container.addEventListener("wheel", freeIfFitting, { passive: true });
    container.addEventListener("touchmove", freeIfFitting, { passive: true });
    container.querySelector(".leaflet-control-zoom").addEventListener("click", freeIfFitting, true);
    new ResizeObserver(() => { map.invalidateSize(); fittedAt = 0; }).observe(container);
    const extent = news.background;
    if (extent) {
      const bounds = [extent.south_west_deg, extent.north_east_deg];
      const zooms = { minNativeZoom: extent.least_zoom, maxNativeZoom: extent.most_zoom };
      // Further out than this, one screen would take thousands of tiles.
      const minZoom = Math.max(extent.least_zoom - 3, 0);
      L.tileLayer("/tiles/{z}/{x}/{y}", { bounds, minZoom, maxZoom: map.getMaxZoom(), ...zooms }).addTo(map);
      map.fitBounds(bounds, { animate: false });
    }
    setView("all");
  }

  function freeIfFitting() {
    if (view === "all") setView("free");
  }

  function setView(chosen) {
    view = chosen;
    document.body.dataset.view = chosen;
    if (map) steer(true);
  }

  // The view changes only when it must, so that it holds still under the operator's eye.
  function steer(atOnce) {
    if (view === "follow" && shapes.has(followed)) {
      const place = shapes.get(followed).points[0];
      if (atOnce || !map.getBounds().pad(-0.25).contains(place)) map.panTo(place, { animate: false });
    }
    if (view !== "all" || !shapes.size || (!atOnce && performance.now() - fittedAt < FIT_EVERY_MS)) return;
    const bounds = L.latLngBounds([...shapes.values()].flatMap((shape) => shape.points));
    const padded = bounds.pad(0.15);
    const zoom = Math.min(map.getBoundsZoom(padded), CLOSEST_FIT_ZOOM);
    if (atOnce || !map.getBounds().pad(-0.02).contains(bounds) || zoom > map.getZoom() + 0.7) {
      map.setView(padded.getCenter(), zoom, { animate: false });
    }
    fittedAt = performance.now();
  }

  // A flight over the date line stays in one piece.
  function unwrapped([lat, lon]) {
    firstLon ??= lon;
    return [lat, lon + 360 * Math.round((firstLon - lon) / 360)];
  }

  function remove(key) {
    layers.get(key)?.remove();
    layers.delete(key);
    shapes.delete(key);
  }

  function draw(news) {
    heardAt = performance.now();
    if (!map) start(news);
    followed = news.follow;
    news.removed.forEach(remove);
    for (const [key, shape] of Object.entries(news.changed)) {
      shape.points = shape.points.map(unwrapped);
      if (shape.kind === "searched" && layers.has(key)) {
        layers.get(key).setUrl(shape.text).setBounds(L.latLngBounds(shape.points));
      } else {
        remove(key);
        layers.set(key, makers[shape.kind](shape, key).addTo(map));
      }
      shapes.set(key, shape);
    }
    steer(false);
  }

  function centreOn(key) {
    if (!shapes.has(key)) return;
    setView("free");
    map.fitBounds(L.latLngBounds(shapes.get(key).points).pad(2), { maxZoom: 20 });
  }

  // Browsers offer the clipboard only on loopback and HTTPS, so a tablet copies a selection instead.
  async function copyPlace(event) {
    const place = event.target.closest(".find").querySelector(".place");
    getSelection().selectAllChildren(place);
    const written = navigator.clipboard?.writeText(place.textContent).then(() => true, () => false);
    const copied = (await written) || document.execCommand("copy");
    const note = element("toast", copied ? `Copied ${place.textContent}` : "Selected: copy it by hand", document.body);
    setTimeout(() => note.remove(), 2000);
  }

  function enlarge(event) {
    const picture = event.currentTarget.querySelector("img[src^='data:image']");
    if (!picture) return;
    const cover = element("enlarged", "", document.body);
    cover.append(picture.cloneNode());
    cover.onclick = () => cover.remove();
  }

  // The server cannot report its own death, or the loss of a tablet's Wi-Fi.
  addEventListener("DOMContentLoaded", () => {
    const alarm = element("frozen", "", document.body);
    setInterval(() => {
      const silenceMs = performance.now() - heardAt;
      const isFrozen = map !== null && silenceMs > SILENCE_MS;
      document.body.classList.toggle("is-frozen", isFrozen);
      alarm.textContent = isFrozen
        ? `MONITOR LOST: this page has been frozen for ${Math.round(silenceMs / 1000)} s, and its buttons do nothing`
        : "";
    }, 500);
  });

  return { draw, setView, centreOn, copyPlace, enlarge };
})();
