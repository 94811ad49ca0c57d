// The package's entry point for Node, whose `fetch` cannot read files.

import { readFile } from "node:fs/promises";

import { compile } from "./instance.js";
import * as radiomap from "./radiomap.js";

let compiled: Promise<WebAssembly.Module> | undefined;

function defaultModule(): Promise<WebAssembly.Module> {
  const load = async () => new Uint8Array(await readFile(new URL("./radiomap.wasm", import.meta.url)));
  return (compiled ??= compile(load));
}

export const openMap: typeof radiomap.openMap = async (bytes, options) =>
  radiomap.openMap(bytes, { wasm: options?.wasm ?? (await defaultModule()) });

export const openAtlas: typeof radiomap.openAtlas = async (read, options) =>
  radiomap.openAtlas(read, { ...options, wasm: options?.wasm ?? (await defaultModule()) });
