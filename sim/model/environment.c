/* Reads the CSV of environmental readings, and finds the one in force at a time. */
#include "sim/model/environment.h"

#include <math.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "sim/workload/sheet.h"

#define MAX_READINGS 10000000
#define COLUMN_TIME 0
#define FIRST_CONDITION 1

const char *const condition_names[CONDITIONS] = {"temperature", "humidity", "pressure",
                                                 "vibration"};

static const struct sheet_column columns[] = {
    {"time timestamp date", true},    {"temperature temp", false}, {"humidity", false},
    {"pressure atm_pressure", false}, {"vibration", false},        {0},
};

static const struct climate unmeasured = {0, {NAN, NAN, NAN, NAN}};

struct loading {
    struct environment *environment;
    int64_t start;
};

static void add_reading(struct environment *environment, struct climate climate)
{
    environment->readings = xgrow(environment->readings, &environment->capacity,
                                  environment->count + 1, sizeof climate);
    environment->readings[environment->count++] = climate;
}

static int take_row(void *context, struct sheet *row, struct error *error)
{
    struct loading *loading = context;
    struct environment *environment = loading->environment;
    struct climate climate =
        environment->count ? environment->readings[environment->count - 1] : unmeasured;
    double previous = climate.time;
    int64_t micros = 0;

    if (environment->count == MAX_READINGS)
        return error_set(error, ERROR_INVALID, "there can be at most %d rows", MAX_READINGS);
    if (sheet_require(row, COLUMN_TIME, error) < 0 ||
        sheet_time(row, COLUMN_TIME, &micros, error) < 0)
        return -1;
    if (!environment->count)
        loading->start = micros;
    climate.time = (double)(micros - loading->start) / 1e6;
    if (climate.time < previous)
        return error_set(error, ERROR_INVALID, "the time goes back; sort the rows");
    for (size_t i = 0; i < CONDITIONS; i++) {
        if (sheet_number(row, FIRST_CONDITION + i, &climate.values[i], error) < 0)
            return -1;
    }
    if (climate.values[CONDITION_TEMPERATURE] < -100 || climate.values[CONDITION_TEMPERATURE] > 200)
        return error_set(error, ERROR_INVALID, "give the temperature in Celsius, from -100 to 200");
    add_reading(environment, climate);
    return 0;
}

int environment_read(struct environment *environment, const char *path, struct error *error)
{
    if (path)
        return sheet_read(path, columns, take_row, &(struct loading){environment, 0}, error);
    add_reading(environment, unmeasured);
    return 0;
}

void environment_free(struct environment *environment)
{
    free(environment->readings);
}

size_t environment_find(const struct environment *environment, double time)
{
    size_t low = 0, high = environment->count;

    while (high - low > 1) {
        size_t middle = low + (high - low) / 2;

        *(environment->readings[middle].time <= time ? &low : &high) = middle;
    }
    return low;
}
