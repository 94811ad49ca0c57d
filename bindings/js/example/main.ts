// The example page: follows each trip of a dropped survey table on a dropped map.

import { openMap, type RadioMap } from "../ts/radiomap.js";
import wasm from "../radiomap.wasm";
import { draw, type Located } from "./drawing.js";
import { readTrips, type LoggedScan } from "./table.js";

/** The page is given time to redraw after this many scans. */
const SCANS_PER_FRAME = 200;

const status = document.querySelector("#status") as HTMLElement;
const figure = document.querySelector("figure") as HTMLElement;
const input = document.querySelector("input") as HTMLInputElement;
let map: RadioMap | undefined;
let trips: LoggedScan[][] | undefined;
let work = Promise.resolve();

async function locate(map: RadioMap, trips: LoggedScan[][]): Promise<Located[][]> {
  const tracks: Located[][] = [];
  let count = 0;
  for (const scans of trips) {
    const trip = map.follow("tracker");
    const track: Located[] = [];
    for (const scan of scans) {
      track.push({ fix: trip.locate(scan), logged: scan.position });
      if (++count % SCANS_PER_FRAME === 0) {
        status.textContent = `Locating scan ${count}…`;
        await new Promise((resume) => setTimeout(resume));
      }
    }
    trip.close();
    tracks.push(track);
  }
  return tracks;
}

async function read(file: File): Promise<void> {
  const start = await file.slice(0, 2).text();
  try {
    // A map is a zip archive.
    if (start === "PK") {
      map = undefined;
      map = await openMap(await file.arrayBuffer(), { wasm });
    } else {
      trips = undefined;
      const isGzipped = file.name.toLowerCase().endsWith(".gz");
      const content = isGzipped ? file.stream().pipeThrough(new DecompressionStream("gzip")) : file;
      trips = readTrips(await new Response(content).text());
    }
  } catch (cause) {
    throw new Error(`${file.name}: ${(cause as Error).message}`, { cause });
  }
}

async function show(files: File[]): Promise<void> {
  figure.hidden = true;
  status.className = "";
  for (const file of files) await read(file);
  if (!map || !trips) {
    status.textContent = map ? "Now add a survey table." : "Now add a map.";
    return;
  }
  const tracks = await locate(map, trips);
  const scans = tracks.flat();
  const fixed = scans.filter(({ fix }) => fix).length;
  status.textContent = `${fixed} of ${scans.length} scans got a fix.`;
  if (fixed > 0) draw(figure, tracks);
}

function enqueue(list: FileList | null | undefined): void {
  const files = [...(list ?? [])];
  work = work.then(() => show(files)).catch((error: Error) => {
    status.className = "error";
    status.textContent = error.message;
  });
}

input.addEventListener("change", () => enqueue(input.files));
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  event.preventDefault();
  enqueue(event.dataTransfer?.files);
});
