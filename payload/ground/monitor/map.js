// Draws the shapes that chart.py sends, and reports taps and drags. Outside words are only ever set as textContent.
const monitor = (() => {
  const SILENCE_MS = 4000;
  const FIT_EVERY_MS = 1500;
  const CLOSEST_FIT_ZOOM = 19;
  const FAR_M = 50000;
  const BUTTON_COLUMN_PX = 80; // on a phone
  const DRAFT_DASHES = "9 6";
  const UNFITTED = new Set(["fence", "earlier", "searched", "handle"]);
  const LABEL_ORDER = ["find", "aircraft", "site", "clear", "point", "zone", "home"];
  const layers = new Map();
  const shapes = new Map();
  let map = null;
  let view = "all";
  let followed = null;
  let isDrawing = false;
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
    if (shape.text) element("tag", shape.text, whole);
    const icon = L.divIcon({ html: whole, className: "", iconSize: [0, 0] });
    return L.marker(point, { icon, zIndexOffset, keyboard: false, interactive: shape.kind === "find", bubblingMouseEvents: true });
  }

  // A white edge keeps a line visible on any background.
  function line(make, points, style) {
    const plain = { interactive: false, fill: false, smoothFactor: 0.2, ...style };
    const edge = { ...plain, color: "#fff", weight: style.weight + 2.5, opacity: 0.8, fill: false };
    return L.featureGroup([make(points, edge), make(points, plain)]);
  }

  function outline(shape, style) {
    const state = { opacity: shape.faded ? 0.3 : 1, dashArray: shape.is_draft ? DRAFT_DASHES : null };
    const group = line(L.polygon, [shape.points, ...shape.holes], { ...state, ...style, className: `shape-${shape.kind}` });
    const top = shape.points.reduce((best, point) => (point[0] > best[0] ? point : best));
    return shape.text ? group.addLayer(pin(top, shape, "", -800)) : group;
  }

  // A point, and after it the rim of its circle if it has one.
  function ringed(shape) {
    const style = { color: shape.kind === "clear" ? "#000" : shape.colour, weight: 2, dashArray: shape.is_draft ? DRAFT_DASHES : null, className: `shape-${shape.kind}` };
    const fill = { fill: shape.kind === "clear", fillColor: shape.colour, fillOpacity: 0.5 };
    const rim = shape.faded ? [] : shape.points.slice(1);
    return line(L.polygon, rim, { ...style, ...fill }).addLayer(pin(shape.points[0], shape, "diamond", -400));
  }

  function corner(point, options) {
    const icon = L.divIcon({ html: "", className: "corner", iconSize: [36, 36] });
    return L.marker(point, { icon, keyboard: false, zIndexOffset: 2000, ...options });
  }

  // A tap on the first corner closes the ring.
  function sketch(shape) {
    const group = line(L.polygon, shape.points, { color: "#000", weight: 2, dashArray: DRAFT_DASHES, className: "shape-sketch" });
    shape.points.forEach((point, index) => {
      const closes = index === 0 && shape.points.length > 2;
      group.addLayer(corner(point, { interactive: closes }).on("click", () => emitEvent("ring-closed")));
    });
    return group;
  }

  function handle(shape, key) {
    return corner(shape.points[0], { draggable: true })
      .on("dragstart", () => setView("free"))
      .on("dragend", ({ target }) => emitEvent("corner-moved", key, target.getLatLng().lat, target.getLatLng().lng));
  }

  // Each label takes the first side of its pin that is free. If none is, it waits for a closer zoom.
  function placeLabels() {
    const rank = (tag) => {
      const at = LABEL_ORDER.findIndex((kind) => tag.parentNode.classList.contains(`pin-${kind}`));
      return at < 0 || tag.parentNode.matches(".pin-find.faded") ? LABEL_ORDER.length : at;
    };
    const container = map.getContainer();
    const frame = container.getBoundingClientRect();
    const tags = [...container.querySelectorAll(".tag")].sort((one, other) => rank(one) - rank(other));
    const sized = tags.map((tag) => [tag, tag.parentNode.getBoundingClientRect(), tag.offsetWidth, tag.offsetHeight]);
    const covers = ".views > *, .note, .legend, .leaflet-control, .corner, .pin .dot, .pin .diamond, .pin .house";
    const taken = [...container.parentNode.querySelectorAll(covers)].map((each) => each.getBoundingClientRect());
    for (const [tag, at, width, height] of sized) {
      const gap = tag.parentNode.matches(".pin-aircraft, .pin-area, .pin-zone") ? 19 : 10;
      const sides = [[gap, -height - 2], [gap, 2], [-gap - width, -height - 2], [-gap - width, 2], [-width / 2, -gap - height], [-width / 2, gap]];
      const boxes = sides.map(([x, y]) => new DOMRect(at.x + x, at.y + y, width, height));
      const isInside = (b) => b.left >= frame.left && b.right <= frame.right && b.top >= frame.top && b.bottom <= frame.bottom;
      const free = boxes.find((b) => isInside(b) && !taken.some((t) => b.left < t.right && t.left < b.right && b.top < t.bottom && t.top < b.bottom));
      tag.style.visibility = free ? "visible" : "hidden";
      if (!free) continue;
      tag.style.translate = `${free.x - at.x}px ${free.y - at.y}px`;
      taken.push(free);
    }
  }

  const makers = {
    track: (s) => line(L.polyline, s.points, { color: s.colour, weight: 2, className: "shape-track" }),
    path: (s) => line(L.polyline, s.points, { color: s.colour, weight: 3, dashArray: "2 9", className: "shape-path" }),
    preview: (s) => line(L.polyline, s.points, { color: "#b35900", weight: 2, className: "shape-preview" }),
    area: (s) => outline(s, { color: "#05602e", weight: 2.5 }),
    outline: (s) => outline(s, { color: "#555", weight: 2 }),
    zone: (s) => outline(s, { color: "#c00000", weight: 2.5, fill: true, fillOpacity: s.faded ? 0.08 : 0.3 }),
    fence: (s) => outline(s, { color: "#c00000", weight: 3, dashArray: "14 6 2 6" }),
    home: (s) => pin(s.points[0], s, "house", -500),
    point: ringed,
    clear: ringed,
    sketch,
    handle,
    earlier: (s) => L.imageOverlay(s.text, s.points, { className: "shape-earlier", pane: "searched" }),
    footprint: (s) =>
      line(L.polygon, s.points, { color: s.colour, weight: 1.5, fill: true, fillColor: "#ffd000", fillOpacity: 0.3, className: "shape-footprint" }),
    searched: (s) => L.imageOverlay(s.text, s.points, { className: "shape-searched", pane: "searched" }),
    aircraft: (s) => pin(s.points[0], s, s.heading_deg === null ? "dot" : "arrow", 1000),
    site: (s) => pin(s.points[0], s, "dot", 1100),
    find: (s, key) =>
      L.featureGroup([
        line(L.polygon, s.points.slice(1), { color: s.faded ? "#777" : "#000", weight: 1.5, fill: true, fillColor: s.colour, fillOpacity: s.faded ? 0.05 : 0.25, className: "shape-ellipse" }),
        pin(s.points[0], s, "dot", s.faded ? -1000 : 0).on("click", () => isDrawing || showCard(key)),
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
    map.on("moveend", placeLabels);
    map.on("click", ({ latlng }) => isDrawing && emitEvent("map-tapped", latlng.lat, latlng.lng));
    const container = map.getContainer();
    container.addEventListener("wheel", freeIfFitting, { passive: true });
    container.addEventListener("touchmove", freeIfFitting, { passive: true });
    container.querySelector(".leaflet-control-zoom").addEventListener("click", freeIfFitting, true);
    new ResizeObserver(() => { map.invalidateSize(); fittedAt = 0; }).observe(container);
    for (const [name, extent] of Object.entries(news.layers)) {
      const bounds = [extent.south_west_deg, extent.north_east_deg];
      const zooms = { minNativeZoom: extent.least_zoom, maxNativeZoom: extent.most_zoom };
      // Further out than this, one screen would take thousands of tiles.
      const minZoom = Math.max(extent.least_zoom - 3, 0);
      L.tileLayer(`/${name}/{z}/{x}/{y}`, { bounds, minZoom, maxZoom: map.getMaxZoom(), ...zooms }).addTo(map);
      if (name !== "online") map.fitBounds(bounds, { animate: false });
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
    if (view !== "all" || (!atOnce && performance.now() - fittedAt < FIT_EVERY_MS)) return;
    const points = pointsToFit();
    if (!points.length) return;
    const bounds = L.latLngBounds(points);
    const padded = bounds.pad(0.15);
    const covered = [map.getSize().x < 640 ? BUTTON_COLUMN_PX : 0, 0];
    const zoom = Math.min(map.getBoundsZoom(padded, false, L.point(covered)), CLOSEST_FIT_ZOOM);
    if (atOnce || !map.getBounds().pad(-0.02).contains(bounds) || zoom > map.getZoom() + 0.7) {
      map.fitBounds(padded, { paddingBottomRight: covered, maxZoom: CLOSEST_FIT_ZOOM, animate: false });
    }
    fittedAt = performance.now();
  }

  // The fence counts only until there is an area. What was saved at another site does not count.
  function pointsToFit() {
    const all = [...shapes.values()];
    const hasArea = all.some((shape) => shape.kind === "area" || shape.kind === "outline");
    const here = shapes.get(followed)?.points[0];
    return all
      .filter((shape) => !UNFITTED.has(shape.kind) || (shape.kind === "fence" && !hasArea))
      .filter((shape) => !here || shape.is_draft || map.distance(here, shape.points[0]) < FAR_M)
      .flatMap((shape) => (shape.kind === "point" ? shape.points.slice(0, 1) : shape.points));
  }

  function reveal(point) {
    if (!map.getBounds().pad(-0.1).contains(unwrapped(point))) map.panTo(unwrapped(point), { animate: false });
  }

  // The map must hold still under a finger that is placing corners.
  function setDrawing(drawing) {
    if (drawing === isDrawing) return;
    isDrawing = drawing;
    map.doubleClickZoom[drawing ? "disable" : "enable"]();
    if (drawing) setView("free");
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
      shape.holes = shape.holes.map((hole) => hole.map(unwrapped));
      if (shape.kind === "searched" && layers.has(key)) {
        layers.get(key).setUrl(shape.text).setBounds(L.latLngBounds(shape.points));
      } else {
        remove(key);
        layers.set(key, makers[shape.kind](shape, key).addTo(map));
      }
      shapes.set(key, shape);
    }
    setDrawing(news.drawing);
    steer(false);
    placeLabels();
  }

  function centreOn(key) {
    if (!shapes.has(key)) return;
    setView("free");
    map.fitBounds(L.latLngBounds(shapes.get(key).points).pad(2), { maxZoom: 20 });
  }

  // Browsers offer the clipboard only on loopback and HTTPS, so a tablet copies a selection instead.
  async function copy(event, within) {
    const place = event.target.closest(within).querySelector(".copied");
    getSelection().selectAllChildren(place);
    const written = navigator.clipboard?.writeText(place.textContent).then(() => true, () => false);
    const copied = (await written) || document.execCommand("copy");
    toast(copied ? `Copied ${place.textContent.split("\n")[0]}` : "Selected: copy it by hand", 2000);
  }

  function toast(words, lastsMs) {
    document.querySelector(".toast")?.remove();
    const note = element("toast", words, document.body);
    setTimeout(() => note.remove(), lastsMs);
  }

  // A phone has no room to keep the reasons in view, so a tap on an order that is greyed out shows them.
  function explain({ target, currentTarget }) {
    const reasons = [...currentTarget.parentNode.querySelectorAll(".withheld > *")];
    if (target === currentTarget && reasons.length) toast(reasons.map((each) => each.textContent).join("\n"), 4000);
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

  return { draw, setView, centreOn, reveal, copy, explain, enlarge };
})();
