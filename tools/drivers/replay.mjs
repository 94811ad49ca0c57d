// Makes the calls that tools/replay.py lists on standard input: node replay.mjs MAP

import { readFileSync, statSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { join } from "node:path";

import { openAtlas, openMap } from "radiomap";

const path = process.argv[2];
const map = statSync(path).isDirectory()
  ? await openAtlas((name) => readFile(join(path, name)), { cacheMb: 1 })
  : await openMap(readFileSync(path));
const number = (text) => (text ? Number(text) : null);
const answers = [];
let [trip, readings, locatingMs] = [null, [], 0];

for (const line of readFileSync(0, "utf8").split("\n").filter(Boolean)) {
  const [call, ...fields] = line.split("\t");
  if (call === "follow") {
    trip?.close();
    trip = map.follow(fields[0]);
  } else if (call === "reading") {
    const [rss, serving, ageMs, rangeM, rangeSdM] = fields.slice(2).map(number);
    readings.push({ radio: fields[0], emitter: fields[1], rss, serving: serving > 0, ageMs, rangeM, rangeSdM });
  } else if (call === "step") {
    const [time, heading, lengthM, bounce] = fields.map(number);
    await trip.step({ time, heading, lengthM, bounce });
  } else if (call === "predict") {
    const [lat, lon, x, y, floor] = fields.map(number);
    const level = await map.predict({ lat, lon, x, y, floor, radio: fields[5] || null, emitter: fields[6] || null });
    answers.push(level ? [level.emitter, level.rss, level.rssSd, level.pHeard] : []);
  } else {
    locatingMs -= performance.now();
    const fix = await (trip ?? map).locate({ time: number(fields[0]), complete: fields[1] === "1", readings });
    locatingMs += performance.now();
    answers.push(fix ? [fix.lat, fix.lon, fix.x, fix.y, fix.floor, fix.r68M, fix.r95M, fix.room] : []);
    readings = [];
  }
}
for (const answer of answers) console.log(answer.join("\t"));
console.error(locatingMs / 1000);
