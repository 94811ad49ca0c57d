// Calls the C library with bad arguments, and from several threads: misuse MAP_OF_THE_SAMPLE_TOWN

#include <assert.h>
#include <stdio.h>
#include <string.h>
#include <threads.h>

#include <radiomap.h>

enum { THREADS = 4 };

static const RadiomapReading READINGS[] = {
    {.radio = "wifi", .emitter = "02:52:47:a1:eb:0d", .rss_dbm = -61},
    {.radio = "wifi", .emitter = "02:30:de:b3:a8:22", .rss_dbm = -74},
};
static const RadiomapScan SCAN = {.readings = READINGS, .count = 2};

static void expect(RadiomapStatus found, RadiomapStatus expected, const char *words) {
    if (found != expected || !strstr(radiomap_message(), words)) printf("%d: %s\n", (int)found, radiomap_message());
}

static int locate(void *map) {
    RadiomapFix fix = {0};
    expect(radiomap_locate(map, &SCAN, &fix), RADIOMAP_OK, "");
    return (int)(1e6 * fix.lat);
}

int main(int argc, char **argv) {
    RadiomapMap *map = NULL;
    RadiomapTrip *trip = NULL;
    RadiomapFix fix = {0};
    RadiomapLevel level = {0};
    const RadiomapStatus invalid = RADIOMAP_INVALID_ARGUMENT;
    assert(argc == 2);
    expect(radiomap_open("absent", &map), RADIOMAP_CANNOT_READ, "absent");
    expect(radiomap_open(NULL, &map), invalid, "path is null");
    expect(radiomap_open("\xff", &map), invalid, "UTF-8");
    expect(radiomap_open(argv[1], NULL), invalid, "output is null");
    expect(radiomap_open_bytes((const uint8_t *)"text", 4, &map), RADIOMAP_BAD_MAP, "not a radiomap map");
    expect(radiomap_open_bytes(NULL, 4, &map), invalid, "bytes is null");
    expect(radiomap_open_atlas(NULL, NULL, 1, &map), invalid, "read is null");
    expect(radiomap_locate(map, &SCAN, &fix), invalid, "map is null");
    expect(radiomap_open(argv[1], &map), RADIOMAP_OK, "");

    thrd_t threads[THREADS];
    for (int i = 0; i < THREADS; i++) thrd_create(&threads[i], locate, map);
    for (int i = 0; i < THREADS; i++) {
        int found = 0;
        thrd_join(threads[i], &found);
        if (found != locate(map)) puts("the threads disagree");
    }

    expect(radiomap_locate(map, &(RadiomapScan){0}, &fix), RADIOMAP_NO_ANSWER, "heard nothing");
    expect(radiomap_locate(map, &(RadiomapScan){.count = 1}, &fix), invalid, "readings is null");
    expect(radiomap_locate(map, &(RadiomapScan){&(RadiomapReading){0}, 1, 0, false}, &fix), invalid, "radio is null");
    expect(radiomap_predict(map, &(RadiomapLevelQuery){.lat = 91}, &level), invalid, "out of range");
    expect(radiomap_predict(map, &(RadiomapLevelQuery){.lat = 1}, &level), RADIOMAP_NO_ANSWER, "nearby");

    // A string that one call returned may be an argument of the next.
    expect(radiomap_locate(map, &SCAN, &fix), RADIOMAP_OK, "");
    RadiomapLevelQuery query = {.lat = fix.lat, .lon = fix.lon};
    expect(radiomap_predict(map, &query, &level), RADIOMAP_OK, "");
    query.emitter = level.emitter;
    expect(radiomap_predict(map, &query, &level), RADIOMAP_OK, "");

    expect(radiomap_follow(map, "traker", &trip), invalid, "did you mean `tracker`");
    expect(radiomap_follow(map, "smoother", &trip), invalid, "whole trip");
    expect(radiomap_follow(map, "tracker", &trip), RADIOMAP_OK, "");
    radiomap_free(map);
    expect(radiomap_trip_step(trip, &(RadiomapStep){0}, &fix), RADIOMAP_NO_ANSWER, "");
    expect(radiomap_trip_locate(trip, &SCAN, &fix), RADIOMAP_OK, "");
    radiomap_trip_free(trip);
    radiomap_trip_free(NULL);
    radiomap_free(NULL);
    puts("passed");
    return 0;
}
