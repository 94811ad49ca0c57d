// Draws the tracks as SVG, in metres and with north or the site's y axis upwards.

import type { Fix } from "../ts/radiomap.js";
import type { Position } from "./table.js";

export interface Located {
  fix: Fix | null;
  /** The position that the table gives for the scan. */
  logged: Position;
}

interface Point {
  x: number;
  y: number;
}

const METRES_PER_DEGREE = 111_195;
const SVG = "http://www.w3.org/2000/svg";

/** Returns a function that gives a position's place in the drawing, whose y axis points down. */
function projection(origin: Fix, isInDegrees: boolean): (position: Position | null) => Point | null {
  const [originLat, originLon] = [origin.lat ?? 0, origin.lon ?? 0];
  return (position) => {
    if (!position) return null;
    const { lat, lon, x, y } = position;
    if (!isInDegrees) return x === null || y === null ? null : { x: x - origin.x, y: origin.y - y };
    if (lat === null || lon === null) return null;
    const eastDeg = ((lon - originLon + 540) % 360) - 180;
    const eastM = eastDeg * METRES_PER_DEGREE * Math.cos((originLat * Math.PI) / 180);
    return { x: eastM, y: (originLat - lat) * METRES_PER_DEGREE };
  };
}

/** Returns a path through each trip's points, with a gap wherever one is missing. */
function pathOf(trips: (Point | null)[][]): string {
  const command = (at: Point | null, index: number, points: (Point | null)[]): string =>
    at ? `${points[index - 1] ? "L" : "M"}${at.x.toFixed(2)} ${at.y.toFixed(2)}` : "";
  return trips.flatMap((points) => points.map(command)).join("");
}

function dotOf(fix: Fix, at: Point, radiusM: number): Element {
  const dot = document.createElementNS(SVG, "circle");
  for (const [name, value] of Object.entries({ cx: at.x, cy: at.y, r: radiusM })) dot.setAttribute(name, `${value}`);
  const parts = [fix.room, fix.floor === null ? null : `floor ${fix.floor}`, `within ${fix.r95M.toFixed(1)} m`];
  dot.appendChild(document.createElementNS(SVG, "title")).textContent = parts.filter(Boolean).join(", ");
  return dot;
}

/** At least one scan must have a fix. */
export function draw(figure: HTMLElement, tracks: Located[][]): void {
  const fixes = tracks.flat().flatMap(({ fix }) => fix ?? []);
  const isOnSite = tracks.some((track) => track.some(({ logged }) => logged.x !== null));
  const project = projection(fixes[0], fixes[0].lat !== null && !isOnSite);
  const points = fixes.map((fix) => project(fix) as Point);
  const extreme = (axis: keyof Point, pick: (a: number, b: number) => number): number =>
    points.reduce((value, at) => pick(value, at[axis]), 0);
  const [left, top] = [extreme("x", Math.min), extreme("y", Math.min)];
  const [widthM, heightM] = [extreme("x", Math.max) - left, extreme("y", Math.max) - top];
  const marginM = Math.max(widthM, heightM, 10) / 20;

  const part = (selector: string): Element => figure.querySelector(selector) as Element;
  const box = [left - marginM, top - marginM, widthM + 2 * marginM, heightM + 2 * marginM];
  part("svg").setAttribute("viewBox", box.join(" "));
  part("#logged").setAttribute("d", pathOf(tracks.map((track) => track.map(({ logged }) => project(logged)))));
  part("#track").setAttribute("d", pathOf(tracks.map((track) => track.map(({ fix }) => project(fix)))));
  part("#fixes").replaceChildren();
  fixes.forEach((fix, index) => part("#fixes").append(dotOf(fix, points[index], marginM / 12)));
  const radiiM = fixes.map((fix) => fix.r95M).sort((a, b) => a - b);
  part("figcaption").textContent =
    `The track is blue and spans ${widthM.toFixed(0)} by ${heightM.toFixed(0)} m. The table's own positions are grey. ` +
    `Half of the fixes have a 95% radius above ${radiiM[radiiM.length >> 1].toFixed(1)} m; point at one to see its own.`;
  figure.hidden = false;
}
