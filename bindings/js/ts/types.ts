// The package's public types.

/** One emitter's reading in a scan. */
export interface Reading {
  /** The radio type, such as "wifi", "ble" or "lte". */
  radio: string;
  /** A MAC address, or a cell as "MCC-MNC-AREA-CELL". */
  emitter: string;
  /** The level in dBm. */
  rss?: number | null;
  /** Whether this is the serving cell. */
  serving?: boolean | null;
  /** How long before the scan's time the reading was made. */
  ageMs?: number | null;
  /** A measured distance to the emitter, and its standard deviation. */
  rangeM?: number | null;
  rangeSdM?: number | null;
  /** An LTE or GSM cell's timing advance, as the phone reports it. */
  timingAdvance?: number | null;
}

/** The readings that a receiver reported at one moment. */
export interface Scan {
  /** Milliseconds on any monotonic clock. Without it, a trip assumes evenly spaced scans. */
  time?: number | Date | null;
  readings: readonly Reading[];
  /** False if the scan may omit emitters that the receiver could hear. */
  complete?: boolean | null;
}

/** One step of a pedestrian. */
export interface Step {
  /** Milliseconds on the same clock as that of the scans. */
  time: number | Date;
  /** Degrees clockwise from north, or from the y axis of a site plan. */
  heading: number;
  lengthM?: number | null;
  /** The peak acceleration, in any unit. Without a length, it shows which steps are longer. */
  bounce?: number | null;
}

/** A position and its uncertainty. */
export interface Fix {
  /** WGS 84 degrees, or null on a site plan that is not tied to the Earth. */
  lat: number | null;
  lon: number | null;
  /** Metres on the site plan, or east and north of the anchor of the map or tile. */
  x: number;
  y: number;
  z: number | null;
  floor: number | null;
  /** The radii, in metres, that should contain the true position with 68% and 95% probability. */
  r68M: number;
  r95M: number;
  /** Whether the radii were measured on held-out scans. */
  isCalibrated: boolean;
  /** The name of the room or corridor, if the map has a floor plan. */
  room: string | null;
}

/** Asks for a level at `lat` and `lon`, or else at `x` and `y`. A `Fix` is a valid query. */
export interface LevelQuery {
  lat?: number | null;
  lon?: number | null;
  x?: number | null;
  y?: number | null;
  /** It is needed if the map has several floors. */
  floor?: number | null;
  /** The default is the radio of the most surveyed network. */
  radio?: string | null;
  /** The best server's operator, as "MCC-MNC". */
  operator?: string | null;
  /** The default is the network's best server. */
  emitter?: string | null;
}

/** A predicted level. */
export interface Level {
  radio: string;
  emitter: string;
  /** The mean of the readings in dBm, and the standard deviation of one new reading. */
  rss: number;
  rssSd: number;
  /** The share of the network's nearby scans that heard the emitter. */
  pHeard: number;
}

export type Locator = "tracker" | "posterior" | "auto" | "centroid" | "cell-id";

/** The track of one receiver. `Answer` is a promise on an atlas. */
export interface Trip<Answer = Fix | null> {
  /** Locates the trip's next scan. */
  locate(scan: Scan): Answer;
  /** Adds a step, and gives the fix after it once a scan has been located. */
  step(step: Step): Answer;
  /** Why the last scan or step got no fix, or null if it got one. */
  readonly whyNoFix: string | null;
  /** Frees the trip now. Otherwise the garbage collector does. */
  close(): void;
}

export interface RadioMap {
  /** Locates one scan on its own. */
  locate(scan: Scan): Fix | null;
  /** Starts a trip. The default locator is "tracker". */
  follow(locator?: Locator): Trip;
  /** Predicts a level, or gives null if the survey has no such reading nearby. */
  predict(query: LevelQuery): Level | null;
}

/** Like `RadioMap`, but a call may have to wait for a tile. Calls are answered in order. */
export interface Atlas {
  locate(scan: Scan): Promise<Fix | null>;
  follow(locator?: Locator): Trip<Promise<Fix | null>>;
  predict(query: LevelQuery): Promise<Level | null>;
}

export type Bytes = Uint8Array | ArrayBuffer;

/** Gives one file of an atlas by its name, such as "atlas.json" or "tiles/HASH.radiomap". */
export type ReadFile = (name: string) => Bytes | Promise<Bytes>;

export interface Options {
  /** The content of `radiomap.wasm`. By default it is loaded from beside this module. */
  wasm?: Bytes | WebAssembly.Module;
}

export interface AtlasOptions extends Options {
  /** The memory for tiles, in megabytes. The default is 200. */
  cacheMb?: number;
}
