// Converts between the map's local metres and WGS 84 degrees, in the same way as frame.rs.

const RADIANS = Math.PI / 180;
const EQUATOR_M = 6378137;
const AXIS_RATIO_SQUARED = 1 - 0.006694379990141316;

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const plus = (a, times, b) => a.map((component, i) => component + times * b[i]);

function upAt({ lat, lon }) {
  const cosLat = Math.cos(lat * RADIANS);
  return [cosLat * Math.cos(lon * RADIANS), cosLat * Math.sin(lon * RADIANS), Math.sin(lat * RADIANS)];
}

function earthCentred(place) {
  const [x, y, z] = upAt(place);
  const radiusM = EQUATOR_M / Math.sqrt(1 - (1 - AXIS_RATIO_SQUARED) * z * z);
  return [radiusM * x, radiusM * y, radiusM * AXIS_RATIO_SQUARED * z];
}

function projectionAt(anchor) {
  const [origin, up] = [earthCentred(anchor), upAt(anchor)];
  const east = upAt({ lat: 0, lon: anchor.lon + 90 });
  const north = upAt({ lat: anchor.lat + 90, lon: anchor.lon });
  const towards = (degrees) => plus(north.map((component) => component * Math.cos(degrees * RADIANS)), Math.sin(degrees * RADIANS), east);
  const [xAxis, yAxis] = [towards(anchor.bearing_deg + 90), towards(anchor.bearing_deg)];
  // Stretching z makes the ellipsoid a sphere.
  const stretched = ([x, y, z]) => [x, y, z / Math.sqrt(AXIS_RATIO_SQUARED)];
  return {
    toLocal(place) {
      const offset = plus(earthCentred(place), -1, origin);
      return { x: dot(offset, xAxis), y: dot(offset, yAxis) };
    },
    // Returns null beyond the tangent plane's range, where the map keeps only bearing and distance.
    toDegrees({ x, y }) {
      if (Math.hypot(x, y) > 499000) return null;
      const inPlane = plus(plus(origin, x, xAxis), y, yAxis);
      const [p, u] = [stretched(inPlane), stretched(up)];
      const dropM = (dot(p, u) - Math.sqrt(dot(p, u) ** 2 - dot(u, u) * (dot(p, p) - EQUATOR_M ** 2))) / dot(u, u);
      const [a, b, c] = plus(inPlane, -dropM, up);
      return { lat: Math.atan2(c, AXIS_RATIO_SQUARED * Math.hypot(a, b)) / RADIANS, lon: Math.atan2(b, a) / RADIANS };
    },
  };
}

const earth = summary.frame.anchor ? projectionAt(summary.frame.anchor) : null;

function coordinates(place) {
  if (!earth || summary.frame.site_metres) return `x ${place.x.toFixed(1)}, y ${place.y.toFixed(1)}`;
  const degrees = earth.toDegrees(place);
  return degrees ? `${degrees.lat.toFixed(5)}, ${degrees.lon.toFixed(5)}` : "";
}

function openStreetMapLink(place, zoom, text) {
  const degrees = earth?.toDegrees(place);
  if (!degrees) return null;
  const [lat, lon] = [degrees.lat.toFixed(6), degrees.lon.toFixed(6)];
  const href = `https://www.openstreetmap.org/?mlat=${lat}&mlon=${lon}#map=${zoom}/${lat}/${lon}`;
  return element("a", { href, target: "_blank", rel: "noreferrer" }, text);
}
