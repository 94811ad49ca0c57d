// One instance of the WebAssembly module, which holds one map. `src/lib.rs` has the other side.

import { toBytes } from "./arguments.js";
import type { ReadFile } from "./types.js";

interface Exports {
  memory: WebAssembly.Memory;
  reserve(length: number): number;
  supply(): void;
  call(): number;
  address(): number;
}

export interface Reply<Value> {
  value?: Value;
  noFix?: string;
  /** The file that the request needs before it can be answered. */
  needs?: string;
  error?: string;
}

const encoder = new TextEncoder();
const decoder = new TextDecoder();

/** Compiles the module that lies beside this package's files. */
export async function compile(load: () => Promise<BufferSource>): Promise<WebAssembly.Module> {
  try {
    return await WebAssembly.compile(await load());
  } catch (cause) {
    throw new Error("radiomap.wasm is not beside the bundled code; pass its bytes as the option `wasm`", { cause });
  }
}

export class Instance {
  /** Null after a trap, which leaves the memory in an unknown state. */
  #exports: Exports | null;
  #lastInQueue: Promise<unknown> = Promise.resolve();

  constructor(instance: WebAssembly.Instance) {
    this.#exports = instance.exports as unknown as Exports;
  }

  /** Answers a request at once. */
  ask<Value>(request: object): Reply<Value> {
    const text = this.#pass(encoder.encode(JSON.stringify(request)), ({ call, address, memory }) => {
      const length = call();
      const start = address() >>> 0;
      return decoder.decode(new Uint8Array(memory.buffer, start, length));
    });
    const reply: Reply<Value> = JSON.parse(text);
    if (reply.error !== undefined) throw new Error(reply.error);
    return reply;
  }

  /** Answers a request after the earlier ones, and reads the files that it needs. */
  askWithFiles<Value>(request: object, read: ReadFile): Promise<Reply<Value>> {
    const answer = async (): Promise<Reply<Value>> => {
      let reply = this.ask<Value>(request);
      while (reply.needs !== undefined) {
        const bytes = toBytes(await read(reply.needs));
        this.#pass(bytes, ({ supply }) => supply());
        reply = this.ask<Value>(request);
      }
      return reply;
    };
    const reply = this.#lastInQueue.then(answer);
    this.#lastInQueue = reply.catch(() => null);
    return reply;
  }

  #pass<Result>(input: Uint8Array, use: (exports: Exports) => Result): Result {
    const exports = this.#exports;
    if (!exports) throw new Error("this map failed earlier, and cannot be used");
    try {
      // Addresses are unsigned, and reserving may replace the memory's buffer.
      const start = exports.reserve(input.length) >>> 0;
      new Uint8Array(exports.memory.buffer).set(input, start);
      return use(exports);
    } catch (cause) {
      this.#exports = null;
      throw new Error("the map is damaged, or too large for the memory here", { cause });
    }
  }
}
