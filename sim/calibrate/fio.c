/* Reads fio's JSON output into settings for a tier. */
#include "sim/calibrate/fio.h"

#include <gsl/gsl_fit.h>
#include <gsl/gsl_statistics_double.h>
#include <jansson.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/text/text_reader.h"

#define LARGEST_FILE (64 << 20)
/* By Little's law: the requests in flight, on average, up to which a job counts as having one. */
#define ONE_AT_A_TIME 1.2

/* fio may print notes before the JSON. */
static json_t *load(const char *path, struct error *error)
{
    struct text_reader *reader = text_reader_open(path, error);
    struct buffer text = {0};
    json_error_t problem;
    json_t *document = NULL;
    int got = reader ? 1 : -1;

    for (char *line; got > 0 && text.length <= LARGEST_FILE &&
                     (got = text_reader_next(reader, &line, error)) > 0;) {
        if (text.length || line[strspn(line, " \t")] == '{')
            buffer_printf(&text, "%s\n", line);
    }
    if (got > 0)
        error_set(error, ERROR_INVALID, "it is over 64 MiB; use --output-format=json, not json+");
    if (got == 0 && !(document = json_loads(buffer_text(&text), JSON_DISABLE_EOF_CHECK, &problem)))
        error_set(error, ERROR_INVALID, "it is not JSON; run fio with --output-format=json");
    text_reader_close(reader);
    buffer_free(&text);
    return document;
}

static double number_at(const json_t *object, const char *key)
{
    return json_number_value(json_object_get(object, key));
}

static void add_number(struct word_list *settings, const char *prefix, const char *key,
                       double value, const char *unit)
{
    char *setting = xasprintf("%s%s=%.5g%s", prefix, key, value, unit);

    word_list_add(settings, setting);
    free(setting);
}

/* Returns false if no job went in this direction. */
static bool add_direction(const json_t *jobs, const char *direction, const char *prefix,
                          struct word_list *settings)
{
    size_t most = json_array_size(jobs) + 1, count = 0;
    double *sizes = xcalloc(3 * most, sizeof *sizes), *times = sizes + most,
           *weights = times + most;
    double bandwidth = 0, latency = 0, slope = 0, unused;

    for (size_t i = 0; i < json_array_size(jobs); i++) {
        const json_t *totals = json_object_get(json_array_get(jobs, i), direction);
        double requests = number_at(totals, "total_ios");
        double seconds = number_at(json_object_get(totals, "lat_ns"), "mean") / 1e9;

        bandwidth =
            fmax(bandwidth, number_at(totals, "bw_bytes") ?: 1024 * number_at(totals, "bw"));
        if (requests <= 0 || seconds <= 0 || seconds * number_at(totals, "iops") > ONE_AT_A_TIME)
            continue;
        sizes[count] = number_at(totals, "io_bytes") / requests;
        times[count] = seconds;
        weights[count++] = 1 / (seconds * seconds);
    }
    if (count && gsl_stats_max(sizes, 1, count) >= 2 * gsl_stats_min(sizes, 1, count))
        gsl_fit_wlinear(sizes, 1, weights, 1, times, 1, count, &latency, &slope, &unused, &unused,
                        &unused, &unused);
    if (slope > 0 && latency > 0) {
        add_number(settings, prefix, "latency", latency * 1e3, "ms");
        bandwidth = 1 / slope;
    }
    if (bandwidth > 0)
        add_number(settings, prefix, "bandwidth", bandwidth / 1e6, "MB/s");
    free(sizes);
    return bandwidth > 0;
}

int fio_add_settings(const char *argument, struct word_list *settings, struct error *error)
{
    const char *path = strchr(argument, '=');

    if (!path++)
        return error_set(error, ERROR_INVALID, "--fio takes TIER=FILE, such as hdd=fio.json");

    json_t *document = load(path, error);
    bool any = false;

    for (int write = 0; document && write < 2; write++) {
        char *prefix =
            xasprintf("tier.%.*s.%s", (int)(path - 1 - argument), argument, write ? "write_" : "");

        any |= add_direction(json_object_get(document, "jobs"), write ? "write" : "read", prefix,
                             settings);
        free(prefix);
    }
    if (document && !any)
        error_set(error, ERROR_INVALID, "it has no fio job that read or wrote anything");
    json_decref(document);
    if (any)
        return 0;
    error->code = ERROR_INVALID;
    return error_wrap(error, "--fio %s", argument);
}
