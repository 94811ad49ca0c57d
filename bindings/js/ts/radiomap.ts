// The package's entry point for browsers and bundlers.

import { checkedQuery, checkedScan, checkedStep } from "./arguments.js";
import { compile, Instance, type Reply } from "./instance.js";
import type * as api from "./types.js";

export type * from "./types.js";

const DEFAULT_CACHE_MB = 200;

let defaultModule: WebAssembly.Module | undefined;
let tripCount = 0;
const unreachableTrips = new FinalizationRegistry<() => void>((end) => end());

function fetchModule(): Promise<WebAssembly.Module> {
  return compile(async () => (await fetch(new URL("./radiomap.wasm", import.meta.url))).arrayBuffer());
}

async function instantiate({ wasm }: api.Options): Promise<Instance> {
  const given = wasm ?? (defaultModule ??= await fetchModule());
  const module = given instanceof WebAssembly.Module ? given : await WebAssembly.compile(given as BufferSource);
  // A dependency declares imports for random numbers, which reading a map never calls.
  const imports: WebAssembly.Imports = {};
  for (const { module: group, name } of WebAssembly.Module.imports(module)) (imports[group] ??= {})[name] = () => 0;
  return new Instance(await WebAssembly.instantiate(module, imports));
}

function valueOf<Value>(reply: Reply<Value>): Value | null {
  return reply.value ?? null;
}

/** Sends a request, and passes its reply through `take`: at once on a map, and later on an atlas. */
type Send<Answer> = (request: object, take: (reply: Reply<api.Fix>) => api.Fix | null) => Answer;

/** This is a separate function so that the closure which it returns does not keep the trip alive. */
function ender(instance: Instance, trip: number): () => void {
  return () => void instance.askWithFiles({ end: { trip } }, () => new Uint8Array()).catch(() => null);
}

function follow<Answer>(instance: Instance, locator: api.Locator, send: Send<Answer>): api.Trip<Answer> {
  const id = tripCount++;
  instance.ask({ follow: { trip: id, locator } });
  const take = (reply: Reply<api.Fix>): api.Fix | null => {
    trip.whyNoFix = reply.noFix ?? null;
    return valueOf(reply);
  };
  const trip = {
    whyNoFix: null as string | null,
    locate: (scan: api.Scan) => send({ next: { trip: id, scan: checkedScan(scan) } }, take),
    step: (step: api.Step) => send({ step: { trip: id, step: checkedStep(step) } }, take),
    close: () => void Promise.resolve(send({ end: { trip: id } }, valueOf)).catch(() => null),
  };
  unreachableTrips.register(trip, ender(instance, id));
  return trip;
}

/** Opens a map from the bytes of its file. */
export async function openMap(bytes: api.Bytes, options: api.Options = {}): Promise<api.RadioMap> {
  const instance = await instantiate(options);
  await instance.askWithFiles({ openMap: {} }, () => bytes);
  return mapOn(instance);
}

/** This is a separate function so that the map does not keep the file's bytes alive. */
function mapOn(instance: Instance): api.RadioMap {
  return {
    locate: (scan) => valueOf(instance.ask<api.Fix>({ locate: { scan: checkedScan(scan) } })),
    predict: (query) => valueOf(instance.ask<api.Level>({ predict: { query: checkedQuery(query) } })),
    follow: (locator = "tracker") => follow(instance, locator, (request, take) => take(instance.ask(request))),
  };
}

/** Opens an atlas. Each tile is read when a scan first needs it. */
export async function openAtlas(read: api.ReadFile, options: api.AtlasOptions = {}): Promise<api.Atlas> {
  if (typeof read !== "function") throw new TypeError("`openAtlas` takes a function that reads a file by its name");
  const instance = await instantiate(options);
  const ask = <Value>(request: object): Promise<Reply<Value>> => instance.askWithFiles(request, read);
  await ask({ openAtlas: { cacheMb: options.cacheMb ?? DEFAULT_CACHE_MB } });
  return {
    locate: (scan) => ask<api.Fix>({ locate: { scan: checkedScan(scan) } }).then(valueOf),
    predict: (query) => ask<api.Level>({ predict: { query: checkedQuery(query) } }).then(valueOf),
    follow: (locator = "tracker") => follow(instance, locator, (request, take) => ask<api.Fix>(request).then(take)),
  };
}
