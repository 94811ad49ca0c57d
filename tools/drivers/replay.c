// Makes the calls that tools/replay.py lists on standard input: replay path|bytes|callback MAP

#define _POSIX_C_SOURCE 200809L

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <radiomap.h>

enum { MAX_READINGS = 4096, MAX_FIELDS = 9, MAX_LINE = 512 };

static int64_t read_file(void *folder, const char *name, uint64_t offset, uint8_t *buffer, size_t length) {
    char path[4096];
    snprintf(path, sizeof path, "%s%s%s", (const char *)folder, *name ? "/" : "", name);
    FILE *file = fopen(path, "rb");
    if (!file) return -1;
    fseek(file, (long)offset, SEEK_SET);
    if (length > 0) fread(buffer, 1, length, file);
    fseek(file, 0, SEEK_END);
    int64_t size = ferror(file) ? -1 : ftell(file);
    fclose(file);
    return size;
}

static RadiomapStatus open_map(const char *way, char *path, RadiomapMap **map) {
    if (!strcmp(way, "path")) return radiomap_open(path, map);
    if (!strcmp(way, "callback")) return radiomap_open_atlas(read_file, path, 1, map);
    int64_t size = read_file(path, "", 0, NULL, 0);
    uint8_t *bytes = size < 0 ? NULL : malloc((size_t)size + 1);
    if (bytes) read_file(path, "", 0, bytes, (size_t)size);
    RadiomapStatus status = radiomap_open_bytes(bytes, (size_t)size, map);
    free(bytes);
    return status;
}

static double now_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

// Points `fields` at the tab-separated parts of `line`. Those that it lacks are empty.
static void split(char *line, char **fields) {
    for (int i = 0; i < MAX_FIELDS; i++) {
        fields[i] = line;
        line += strcspn(line, "\t\n");
        if (*line) *line++ = '\0';
    }
}

static RadiomapStatus predict(const RadiomapMap *map, char *const *fields) {
    RadiomapLevelQuery query = {
        .lat = atof(fields[1]), .lon = atof(fields[2]), .x_m = atof(fields[3]), .y_m = atof(fields[4]),
        .is_in_metres = !*fields[1], .floor = atoi(fields[5]), .has_floor = *fields[5] != '\0',
        .radio = *fields[6] ? fields[6] : NULL, .emitter = *fields[7] ? fields[7] : NULL,
    };
    RadiomapLevel level;
    RadiomapStatus status = radiomap_predict(map, &query, &level);
    if (status == RADIOMAP_OK) printf("%s\t%f\t%f\t%f\n", level.emitter, level.rss_dbm, level.rss_sd_db, level.p_heard);
    return status;
}

static void print_fix(const RadiomapFix *fix) {
    printf("%.9f\t%.9f\t%f\t%f\t%f\t%f\t%f\t%s\n", fix->lat, fix->lon, fix->x_m, fix->y_m,
           fix->has_floor ? (double)fix->floor : NAN, fix->r68_m, fix->r95_m, fix->room ? fix->room : "");
}

int main(int argc, char **argv) {
    // A reading points into its line, so each line is kept until the scan is complete.
    static char lines[MAX_READINGS + 1][MAX_LINE];
    static RadiomapReading readings[MAX_READINGS];
    RadiomapMap *map = NULL;
    RadiomapTrip *trip = NULL;
    size_t count = 0;
    double locating_s = 0;
    if (argc != 3) return 2;
    RadiomapStatus status = open_map(argv[1], argv[2], &map);
    while (status <= RADIOMAP_NO_ANSWER && count < MAX_READINGS && fgets(lines[count], MAX_LINE, stdin)) {
        char *fields[MAX_FIELDS];
        RadiomapFix fix;
        split(lines[count], fields);
        if (!strcmp(fields[0], "follow")) {
            radiomap_trip_free(trip);
            trip = NULL;
            status = radiomap_follow(map, fields[1], &trip);
        } else if (!strcmp(fields[0], "reading")) {
            readings[count++] = (RadiomapReading){
                .radio = fields[1], .emitter = fields[2], .rss_dbm = atof(fields[3]), .is_serving = atof(fields[4]) > 0,
                .age_ms = (int64_t)atof(fields[5]), .range_m = atof(fields[6]), .range_sd_m = atof(fields[7]),
            };
        } else if (!strcmp(fields[0], "step")) {
            RadiomapStep step = {atoll(fields[1]), atof(fields[2]), atof(fields[3]), atof(fields[4])};
            status = radiomap_trip_step(trip, &step, &fix);
        } else if (!strcmp(fields[0], "predict")) {
            if ((status = predict(map, fields)) == RADIOMAP_NO_ANSWER) puts("");
        } else {
            RadiomapScan scan = {readings, count, atoll(fields[1]), .is_partial = !atoi(fields[2])};
            locating_s -= now_s();
            status = trip ? radiomap_trip_locate(trip, &scan, &fix) : radiomap_locate(map, &scan, &fix);
            locating_s += now_s();
            if (status == RADIOMAP_OK) print_fix(&fix);
            if (status == RADIOMAP_NO_ANSWER) puts("");
            count = 0;
        }
    }
    if (status > RADIOMAP_NO_ANSWER) fprintf(stderr, "status %d: %s\n", (int)status, radiomap_message());
    else fprintf(stderr, "%f\n", locating_s);
    radiomap_free(map);
    radiomap_trip_free(trip);
    return status > RADIOMAP_NO_ANSWER;
}
