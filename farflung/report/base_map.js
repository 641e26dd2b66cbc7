// Puts OpenFreeMap below the sites. Without WebGL or a connection, they are drawn on a blank page.
function (map, minZoom, maxZoom) {
  map.setMinZoom(minZoom).setMaxZoom(maxZoom);
  if (!L.maplibreGL || !document.createElement("canvas").getContext("webgl2")) return;
  const credit = (name, address) => `<a href="https://${address}">${name}</a>`;
  const customAttribution = [
    credit("OpenFreeMap", "openfreemap.org"),
    credit("&copy; OpenMapTiles", "www.openmaptiles.org"),
    credit("&copy; OpenStreetMap", "www.openstreetmap.org/copyright"),
  ].join(" ");
  const style = "https://tiles.openfreemap.org/styles/positron";
  L.maplibreGL({ style, attributionControl: { customAttribution } }).addTo(map);
}
