// Stand-ins for the two libraries that folium's own markers and popups would fetch from the network.

// A folium.Popup asks jQuery only to parse its HTML, and keep_in_front only to wait for the page.
window.$ ??= (html) => {
  if (html === document) return { ready: (then) => setTimeout(then) };
  return [...Object.assign(document.createElement("template"), { innerHTML: html }).content.children];
};

// A folium.Icon becomes a pin of its colour, without its picture.
L.AwesomeMarkers ??= {
  Icon: L.DivIcon.extend({
    options: { className: "pin", iconSize: [24, 34], iconAnchor: [12, 34], popupAnchor: [0, -30] },
    createIcon() {
      const pin = L.DivIcon.prototype.createIcon.call(this), name = this.options.markerColor;
      const colour = { lightred: "salmon", darkpurple: "indigo" }[name] ?? name;
      pin.style.color = CSS.supports("color", colour) ? colour : `#${colour}`;
      return pin;
    },
  }),
  icon: (options) => new L.AwesomeMarkers.Icon(options),
};
