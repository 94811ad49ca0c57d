// Checks a caller's arguments. JSON would silently turn a NaN into null, which means "absent".

import type { Bytes, LevelQuery, Reading, Scan, Step } from "./types.js";

export function toBytes(bytes: Bytes): Uint8Array {
  if (bytes instanceof ArrayBuffer) return new Uint8Array(bytes);
  if (ArrayBuffer.isView(bytes)) return new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  throw new TypeError("a file must be given as a Uint8Array or an ArrayBuffer");
}

function required(value: unknown, name: string): number {
  const number = value instanceof Date ? value.getTime() : value;
  if (typeof number === "number" && Number.isFinite(number)) return number;
  throw new TypeError(`\`${name}\` must be a finite number, but is ${JSON.stringify(String(value))}`);
}

function optional(value: unknown, name: string): number | undefined {
  return value == null ? undefined : required(value, name);
}

function flag(value: unknown, name: string): boolean {
  if (value === true || value === false || value === 1 || value === 0) return Boolean(value);
  throw new TypeError(`\`${name}\` must be true or false`);
}

/** Refuses another API's name for a field, because the field would silently count as absent. */
function refuseSynonyms(object: object, name: string, synonyms: string[]): void {
  const synonym = name in object ? undefined : synonyms.find((other) => other in object);
  if (synonym) throw new TypeError(`write \`${name}\` in place of \`${synonym}\``);
}

function checkedReading(reading: Reading): Reading {
  if (reading.radio == null || reading.emitter == null) {
    throw new TypeError("each reading needs a `radio` and an `emitter`");
  }
  refuseSynonyms(reading, "rss", ["rssi", "signalStrength", "level", "dbm"]);
  return {
    radio: String(reading.radio),
    emitter: String(reading.emitter),
    rss: optional(reading.rss, "rss"),
    serving: flag(reading.serving ?? false, "serving"),
    ageMs: optional(reading.ageMs, "ageMs"),
    rangeM: optional(reading.rangeM, "rangeM"),
    rangeSdM: optional(reading.rangeSdM, "rangeSdM"),
    timingAdvance: optional(reading.timingAdvance, "timingAdvance"),
  };
}

export function checkedScan(scan: Scan): Scan {
  if (!Array.isArray(scan?.readings)) throw new TypeError("a scan needs an array `readings`");
  refuseSynonyms(scan, "time", ["timestamp", "timeMs"]);
  // One positive level may be a placeholder, such as Bluetooth's 127.
  if (scan.readings.length > 1 && scan.readings.every(({ rss }) => (rss ?? 0) > 0)) {
    throw new RangeError("`rss` must be in dBm, which is negative");
  }
  return {
    time: optional(scan.time, "time"),
    complete: flag(scan.complete ?? true, "complete"),
    readings: scan.readings.map(checkedReading),
  };
}

export function checkedStep(step: Step): Step {
  return {
    time: required(step.time, "time"),
    heading: required(step.heading, "heading"),
    lengthM: optional(step.lengthM, "lengthM"),
    bounce: optional(step.bounce, "bounce"),
  };
}

export function checkedQuery({ lat, lon, x, y, floor, radio, operator, emitter }: LevelQuery): LevelQuery {
  return {
    lat: optional(lat, "lat"),
    lon: optional(lon, "lon"),
    x: optional(x, "x"),
    y: optional(y, "y"),
    floor: optional(floor, "floor"),
    radio,
    operator,
    emitter,
  };
}
