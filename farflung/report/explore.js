// Draws a result on a Leaflet map. Text enters the page only as textContent, and never as HTML.
function (map, caption, kinds, lines) {
  function element(tag, text, style, parent) {
    const made = document.createElement(tag);
    made.textContent = text;
    made.style.cssText = style;
    return parent ? parent.appendChild(made) : made;
  }

  function popup(names, [label, ...cells]) {
    const box = element("div", "", "font-size: 13px; overflow-wrap: anywhere");
    element("b", label, "", box);
    const table = element("table", "", "margin-top: 4px", box);
    names.forEach((name, at) => {
      const row = element("tr", "", "vertical-align: top", table);
      element("td", name, "color: #666; padding-right: 10px; min-width: 9em", row);
      element("td", cells[at], "white-space: pre-wrap", row);
    });
    return box;
  }

  const legend = L.control({ position: "bottomright" });
  const panel = element("div", "", "background: #fffe; padding: 8px 10px; font-size: 13px");
  caption.forEach((line, at) => element("div", line, at ? "" : "font-weight: bold", panel));
  const entries = element("div", "", "display: flex; flex-direction: column-reverse", panel);
  panel.className = "leaflet-bar";
  L.DomEvent.disableClickPropagation(panel);
  legend.onAdd = () => panel;
  legend.addTo(map);

  const layers = [];
  function add(layer, title, colour, mark) {
    const entry = element("label", "", "cursor: pointer", entries);
    const shown = element("input", "", "vertical-align: middle", entry);
    element("span", ` ${mark} `, `color: ${colour}`, entry);
    element("span", title, "", entry);
    shown.type = "checkbox";
    shown.checked = true;
    shown.onchange = () => {
      shown.checked ? layer.addTo(map) : layer.remove();
      layers.forEach((each) => map.hasLayer(each) && each.bringToFront());
    };
    layers.push(layer.addTo(map));
  }

  function addDots([title, fillColor, radius, places, names, rows]) {
    const interactive = rows.length > 0;
    const style = { radius, fillColor, fillOpacity: 0.9, color: "white", weight: 0.7, interactive };
    const dots = places.map((place, at) => L.circleMarker(place, { ...style, row: rows[at] }));
    const group = L.featureGroup(dots);
    group.bindTooltip((dot) => element("span", dot.options.row[0], "font-size: 13px"));
    group.bindPopup((dot) => popup(names, dot.options.row), { minWidth: 300, maxHeight: 320 });
    group.on("popupopen", () => group.closeTooltip());
    add(group, title, fillColor, "\u25cf");
  }

  kinds.slice(0, -1).forEach(addDots);
  lines.forEach(([title, color, pieces]) => {
    add(L.polyline(pieces, { color, weight: 3, interactive: false }), title, color, "\u2501");
  });
  kinds.slice(-1).forEach(addDots);
}
