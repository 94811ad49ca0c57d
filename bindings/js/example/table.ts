// Reads the survey table of docs/logs.md. `radiomap convert` makes one from any other log.

import Papa from "papaparse";

import type { Reading } from "../ts/radiomap.js";

export interface Position {
  lat: number | null;
  lon: number | null;
  x: number | null;
  y: number | null;
}

export interface LoggedScan {
  time: number | null;
  complete: boolean;
  readings: Reading[];
  position: Position;
}

const REMEDY = "make the table with `radiomap convert LOG -o table.csv`";
/** As in logs, a larger number than this is not in Unix seconds but in milliseconds. */
const MAX_UNIX_S = 1e11;

class Row {
  constructor(
    private header: string[],
    private cells: string[],
    private line: number,
  ) {}

  text(name: string): string {
    return this.cells[this.header.indexOf(name)]?.trim() ?? "";
  }

  number(name: string): number | null {
    const text = this.text(name).replace(",", ".");
    return text === "" ? null : this.checked(Number(text), name);
  }

  flag(name: string): boolean | null {
    const text = this.text(name).toLowerCase();
    return text === "true" || text === "false" ? text === "true" : text ? this.number(name) !== 0 : null;
  }

  timeMs(): number | null {
    const text = this.text("time");
    if (/^\d{4}-/.test(text)) return this.checked(Date.parse(text), "time");
    const time = this.number("time");
    return time !== null && time < MAX_UNIX_S ? 1000 * time : time;
  }

  private checked(number: number, name: string): number {
    if (Number.isFinite(number)) return number;
    throw new Error(`line ${this.line}: cannot read the ${name} "${this.text(name)}"; ${REMEDY}`);
  }
}

function readingOf(row: Row): Reading {
  return {
    radio: row.text("radio"),
    emitter: row.text("emitter"),
    rss: row.number("rss"),
    serving: row.flag("serving"),
    ageMs: row.number("age_ms"),
    rangeM: row.number("range_m"),
    rangeSdM: row.number("range_sd_m"),
    timingAdvance: row.number("timing_advance"),
  };
}

function emptyScanOf(row: Row): LoggedScan {
  const [lat, lon, x, y] = ["lat", "lon", "x", "y"].map((name) => row.number(name));
  return { time: row.timeMs(), complete: row.flag("complete") ?? true, readings: [], position: { lat, lon, x, y } };
}

/** Returns the scans of each trip, in the order of their times. */
export function readTrips(text: string): LoggedScan[][] {
  const start = text.search(/^.*\bemitter\b.*$/im);
  const skippedLines = text.slice(0, start).split("\n").length - 1;
  const [names = [], ...rows] = start < 0 ? [] : Papa.parse<string[]>(text.slice(start).trimEnd()).data;
  const header = names.map((name) => name.trim().toLowerCase());
  if (!["time", "radio", "rss"].every((name) => header.includes(name))) {
    throw new Error(`a table needs the columns time, radio, emitter and rss, in UTF-8; ${REMEDY}`);
  }
  const trips = new Map<string, Map<string, LoggedScan>>();
  for (const [index, cells] of rows.entries()) {
    if (cells.every((cell) => cell.trim() === "")) continue;
    const row = new Row(header, cells, skippedLines + index + 2);
    const [trip, label] = [`${row.text("device")}/${row.text("trip")}`, row.text("scan") || row.text("time")];
    const scans = trips.get(trip) ?? new Map<string, LoggedScan>();
    const scan = scans.get(label) ?? emptyScanOf(row);
    if (row.text("emitter")) scan.readings.push(readingOf(row));
    trips.set(trip, scans.set(label, scan));
  }
  return [...trips.values()].map((scans) => [...scans.values()].sort((a, b) => (a.time ?? 0) - (b.time ?? 0)));
}
