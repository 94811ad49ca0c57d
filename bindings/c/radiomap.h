// radiomap: locates scans, follows trips and predicts levels on a radio map.
// This file is generated from bindings/c/src. The manual is docs/embedding.md.
//
// Results.   Outputs are written only if a function returns RADIOMAP_OK, and radiomap_message()
//            explains any other status. A null argument gives RADIOMAP_INVALID_ARGUMENT.
// Ownership. Free each map and trip once, in any order. The library keeps none of your pointers,
//            except the context of radiomap_open_atlas. Strings are UTF-8 and end in a zero byte.
//            Those that the library returns are valid until the same thread's next call that
//            returns a status has finished.
// Threads.   Any number of threads may use one map at once, but only one may use a trip at a time.
//            The library starts no threads.
// Structs.   Set all fields to zero first. Zero means that an optional field is absent.

#ifndef RADIOMAP_H
#define RADIOMAP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// How a call ended.
typedef enum RadiomapStatus {
  RADIOMAP_OK = 0,
  // The scan got no fix, or the map does not know the level there. This is not a fault.
  RADIOMAP_NO_ANSWER = 1,
  // An argument is null or out of range, or asks for something that this map cannot do.
  RADIOMAP_INVALID_ARGUMENT = 2,
  // A file cannot be read, or the tile that a scan needs is missing or damaged.
  RADIOMAP_CANNOT_READ = 3,
  // The map is damaged, is newer than this library, or is not a map.
  RADIOMAP_BAD_MAP = 4,
  // A fault in the library. Free the trip, if the call had one.
  RADIOMAP_INTERNAL_ERROR = 5,
} RadiomapStatus;

// An open map or atlas.
typedef struct RadiomapMap RadiomapMap;

// The track of one receiver. It keeps its map's data alive.
typedef struct RadiomapTrip RadiomapTrip;

// Copies the bytes of the atlas's file `name` from `offset` on into `buffer`, up to `length` or to
// the end of the file. Returns the size of the whole file, or -1 if it cannot be read. It is called
// on the threads that use the map, possibly at once, and must not call this library.
typedef int64_t (*RadiomapReadFile)(void *context,
                                    const char *name,
                                    uint64_t offset,
                                    uint8_t *buffer,
                                    size_t length);

// One emitter's reading in a scan.
typedef struct RadiomapReading {
  // The radio type, such as "wifi", "ble" or "lte".
  const char *radio;
  // A MAC address, or a cell as "MCC-MNC-AREA-CELL".
  const char *emitter;
  // The level, or 0 if the receiver gives none.
  double rss_dbm;
  // How long before the scan's time the reading was made.
  int64_t age_ms;
  // A measured distance to the emitter and its standard deviation, each 0 if there is none.
  double range_m;
  double range_sd_m;
  // An LTE or GSM cell's timing advance, as the phone reports it.
  uint32_t timing_advance;
  bool has_timing_advance;
  // Whether this is the serving cell.
  bool is_serving;
} RadiomapReading;

// The readings that a receiver reported at one moment.
typedef struct RadiomapScan {
  const struct RadiomapReading *readings;
  size_t count;
  // The time on any monotonic clock. Only trips use it.
  int64_t time_ms;
  // Whether the scan may omit emitters that the receiver could hear.
  bool is_partial;
} RadiomapScan;

// A position and its uncertainty.
typedef struct RadiomapFix {
  // WGS 84 degrees, or NaN on a site plan that is not tied to the Earth.
  double lat;
  double lon;
  // Metres on the site plan, or east and north of the anchor of the map or tile.
  double x_m;
  double y_m;
  // The height, or NaN if the survey had none.
  double z_m;
  // The radii that should contain the true position with 68% and 95% probability.
  double r68_m;
  double r95_m;
  // The name of the room or corridor, or null.
  const char *room;
  int32_t floor;
  bool has_floor;
  // Whether the radii were measured on held-out scans.
  bool is_calibrated;
} RadiomapFix;

// Asks for the level of one emitter, or of a network's best server.
typedef struct RadiomapLevelQuery {
  double lat;
  double lon;
  // The position instead of `lat` and `lon`, if `is_in_metres`. An atlas needs degrees.
  double x_m;
  double y_m;
  // The radio type, or null for the most surveyed network.
  const char *radio;
  // The best server's operator as "MCC-MNC", or null.
  const char *operator_code;
  // The emitter, or null for the best server.
  const char *emitter;
  // The floor, which is needed if the map has several.
  int32_t floor;
  bool has_floor;
  bool is_in_metres;
} RadiomapLevelQuery;

// A predicted level.
typedef struct RadiomapLevel {
  // The emitter that was asked for, or the best server.
  const char *radio;
  const char *emitter;
  // The mean of the readings, and the standard deviation of one new reading.
  double rss_dbm;
  double rss_sd_db;
  // The share of the network's nearby scans that heard the emitter.
  double p_heard;
} RadiomapLevel;

// One step of a pedestrian.
typedef struct RadiomapStep {
  // The time, on the same clock as that of the scans.
  int64_t time_ms;
  // Degrees clockwise from north, or from the y axis of a site plan.
  double heading_deg;
  // The length, or else the peak acceleration in any unit. Each is 0 if it is not known.
  double length_m;
  double bounce;
} RadiomapStep;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// Opens a map file, or the folder of an atlas.
enum RadiomapStatus radiomap_open(const char *path, struct RadiomapMap **map);

// Opens a map from the bytes of its file, which are not needed after the call.
enum RadiomapStatus radiomap_open_bytes(const uint8_t *bytes,
                                        size_t length,
                                        struct RadiomapMap **map);

// Opens an atlas whose files `read` supplies on demand, and keeps about `cache_mb` megabytes of
// tiles in memory. `context` must stay valid until the map and all its trips are freed.
enum RadiomapStatus radiomap_open_atlas(RadiomapReadFile read,
                                        void *context,
                                        size_t cache_mb,
                                        struct RadiomapMap **map);

// Frees a map. It does nothing if `map` is null.
void radiomap_free(struct RadiomapMap *map);

// Locates one scan on its own.
enum RadiomapStatus radiomap_locate(const struct RadiomapMap *map,
                                    const struct RadiomapScan *scan,
                                    struct RadiomapFix *fix);

// Predicts a level. The first call prepares tables from all the map's readings.
enum RadiomapStatus radiomap_predict(const struct RadiomapMap *map,
                                     const struct RadiomapLevelQuery *query,
                                     struct RadiomapLevel *level);

// Starts a trip with a locator, which is usually "tracker".
enum RadiomapStatus radiomap_follow(const struct RadiomapMap *map,
                                    const char *locator,
                                    struct RadiomapTrip **trip);

// Locates the trip's next scan. After RADIOMAP_CANNOT_READ the trip is unchanged, so the scan can
// be tried again.
enum RadiomapStatus radiomap_trip_locate(struct RadiomapTrip *trip,
                                         const struct RadiomapScan *scan,
                                         struct RadiomapFix *fix);

// Adds a pedestrian's step, and gives the fix after it once a scan has been located.
enum RadiomapStatus radiomap_trip_step(struct RadiomapTrip *trip,
                                       const struct RadiomapStep *step,
                                       struct RadiomapFix *fix);

// Frees a trip. It does nothing if `trip` is null.
void radiomap_trip_free(struct RadiomapTrip *trip);

// Explains the last status that this thread got. It is empty after RADIOMAP_OK, and never null.
const char *radiomap_message(void);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* RADIOMAP_H */
