// Locates one scan, and predicts the strongest emitter's level there.
//
//     export PKG_CONFIG_PATH=target/runtime/lib/pkgconfig LD_LIBRARY_PATH=target/runtime/lib
//     cc bindings/c/example.c $(pkg-config --cflags --libs radiomap) -o example
//     ./example phone.radiomap wifi 02:52:47:a1:eb:0d -61 wifi 02:30:de:b3:a8:22 -74

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include <radiomap.h>

static void print_fix(const RadiomapFix *fix) {
    if (isnan(fix->lat)) {
        printf("x %.1f, y %.1f", fix->x_m, fix->y_m);
    } else {
        printf("%.6f, %.6f", fix->lat, fix->lon);
    }
    if (fix->has_floor) printf(", floor %d", (int)fix->floor);
    if (fix->room) printf(", %s", fix->room);
    printf(", within %.0f m\n", fix->r95_m);
}

static void print_best_server(const RadiomapMap *map, const RadiomapFix *fix) {
    RadiomapLevelQuery query = {
        .lat = fix->lat,
        .lon = fix->lon,
        .x_m = fix->x_m,
        .y_m = fix->y_m,
        .is_in_metres = isnan(fix->lat),
        .floor = fix->floor,
        .has_floor = fix->has_floor,
    };
    RadiomapLevel level;
    if (radiomap_predict(map, &query, &level) == RADIOMAP_OK) {
        printf("best server: %s %s at %.0f dBm\n", level.radio, level.emitter, level.rss_dbm);
    } else {
        printf("no level: %s\n", radiomap_message());
    }
}

int main(int argc, char **argv) {
    if (argc < 5 || (argc - 2) % 3 != 0) {
        fprintf(stderr, "usage: %s MAP RADIO EMITTER RSS [RADIO EMITTER RSS]...\n", argv[0]);
        return 2;
    }
    size_t count = (size_t)(argc - 2) / 3;
    RadiomapReading *readings = calloc(count, sizeof *readings);
    if (!readings) return 1;
    for (size_t i = 0; i < count; i++) {
        readings[i].radio = argv[2 + 3 * i];
        readings[i].emitter = argv[3 + 3 * i];
        readings[i].rss_dbm = atof(argv[4 + 3 * i]);
    }
    RadiomapScan scan = {.readings = readings, .count = count, .time_ms = 1000};

    RadiomapMap *map = NULL;
    RadiomapTrip *trip = NULL;
    RadiomapFix fix;
    RadiomapStatus status = radiomap_open(argv[1], &map);
    if (status == RADIOMAP_OK) status = radiomap_follow(map, "tracker", &trip);
    // An app calls this for each new scan, and radiomap_trip_step for each step in between.
    if (status == RADIOMAP_OK) status = radiomap_trip_locate(trip, &scan, &fix);
    if (status == RADIOMAP_OK) {
        print_fix(&fix);
        print_best_server(map, &fix);
    } else {
        fprintf(stderr, "no fix: %s\n", radiomap_message());
    }
    radiomap_trip_free(trip);
    radiomap_free(map);
    free(readings);
    return status == RADIOMAP_OK ? 0 : 1;
}
