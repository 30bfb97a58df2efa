/* Parses the parameters of a calibration, and maps their ranges to values in a config. */
#include "sim/calibrate/parameter.h"

#include <gsl/gsl_statistics_double.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

/* How far beyond the best that was recorded an idle tier might be. */
#define HIDDEN_FACTOR 20

static bool is_whole(const struct option_row *row)
{
    return row->type == OPTION_COUNT || row->type == OPTION_SIZE;
}

static void *field_of(const struct parameter *parameter)
{
    return (char *)parameter->settings + parameter->row->offset;
}

double parameter_get(const struct parameter *parameter)
{
    return is_whole(parameter->row) ? (double)*(uint64_t *)field_of(parameter)
                                    : *(double *)field_of(parameter);
}

struct units_text parameter_text(const struct parameter *parameter, double value)
{
    enum option_type type = parameter->row->type;
    struct units_text out;

    if (is_whole(parameter->row))
        snprintf(out.text, sizeof out.text, "%.0f", value);
    else if (type == OPTION_RATE)
        snprintf(out.text, sizeof out.text, "%.5g%s/s", value / (value < 1e9 ? 1e6 : 1e9),
                 value < 1e9 ? "MB" : "GB");
    else if (type == OPTION_DURATION)
        snprintf(out.text, sizeof out.text, "%.5g%s", value * (value < 1 ? 1e3 : 1),
                 value < 1 ? "ms" : "s");
    else
        snprintf(out.text, sizeof out.text, "%.5g", value);
    return out;
}

int parameter_set(const struct parameter *parameter, double value, struct error *error)
{
    if (option_parse(parameter->row, parameter->settings, parameter_text(parameter, value).text,
                     NULL, error) < 0)
        return error_wrap(error, "%s", parameter->key);
    return 0;
}

double parameter_from_unit(const struct parameter *parameter, double unit)
{
    if (parameter->low > 0)
        return parameter->low * pow(parameter->high / parameter->low, unit);
    return parameter->low + unit * (parameter->high - parameter->low);
}

double parameter_to_unit(const struct parameter *parameter, double value)
{
    value = fmax(value, parameter->low);
    if (parameter->low > 0)
        return log(value / parameter->low) / log(parameter->high / parameter->low);
    return (value - parameter->low) / (parameter->high - parameter->low);
}

/* Takes over `key`. */
static struct parameter *add_key(struct parameters *parameters, struct config *config, char *key,
                                 struct error *error)
{
    struct parameter parameter = {.key = key};
    const struct option_row *row = parameter.row =
        config_locate(config, key, &parameter.settings, error);
    const char *problem = NULL;

    for (size_t i = 0; row && i < parameters->count; i++) {
        if (field_of(&parameters->at[i]) == field_of(&parameter))
            problem = "it is fitted twice";
    }
    if (row && !is_whole(row) && row->type != OPTION_NUMBER && row->type != OPTION_DURATION &&
        row->type != OPTION_RATE)
        problem = "only a number, size, time or rate can be fitted";
    if (parameters->count == SEARCH_MAX_DIMENSIONS)
        problem = "at most 32 settings can be fitted at once; choose fewer with --fit";
    if (row && !problem) {
        parameters->at[parameters->count] = parameter;
        return &parameters->at[parameters->count++];
    }
    if (row)
        error_set(error, ERROR_INVALID, "%s: %s", key, problem);
    free(key);
    return NULL;
}

/* Reads a value as the config would, and leaves the config as it was. */
static int parse_bound(const struct parameter *parameter, const char *text, size_t length,
                       double *value, struct error *error)
{
    char *copy = xstrndup(text, length);
    uint64_t saved;

    memcpy(&saved, field_of(parameter), sizeof saved);

    int status = option_parse(parameter->row, parameter->settings, copy, NULL, error);

    *value = parameter_get(parameter);
    memcpy(field_of(parameter), &saved, sizeof saved);
    free(copy);
    return status < 0 ? error_wrap(error, "%s", parameter->key) : 0;
}

int parameters_add(struct parameters *parameters, struct config *config, const char *text,
                   struct error *error)
{
    const char *low = strchr(text, '='), *high = low ? strstr(low, "..") : NULL;

    if (!high)
        return error_set(error, ERROR_INVALID,
                         "\"%s\" has no range; write it as tier.hdd.bandwidth=50MB/s..300MB/s",
                         text);

    struct parameter *parameter =
        add_key(parameters, config, xstrndup(text, (size_t)(low - text)), error);

    if (!parameter ||
        parse_bound(parameter, low + 1, (size_t)(high - low - 1), &parameter->low, error) < 0 ||
        parse_bound(parameter, high + 2, strlen(high + 2), &parameter->high, error) < 0)
        return -1;
    if (parameter->low >= parameter->high)
        return error_set(error, ERROR_INVALID, "%s: give the lower end of the range first",
                         parameter->key);
    return 0;
}

static int suggest(struct parameters *parameters, struct config *config, char *key, double low,
                   double high, struct error *error)
{
    struct parameter *parameter = add_key(parameters, config, key, error);

    if (!parameter)
        return -1;
    parameter->high = fmin(fmax(high, 2 * parameter->row->min), parameter->row->max);
    parameter->low = fmax(fmin(low, parameter->high / 2), parameter->row->min);
    return 0;
}

static int suggest_for(struct parameters *parameters, struct config *config,
                       const struct recording *recording, unsigned tier, bool write,
                       struct error *error)
{
    double *seconds = xcalloc(recording->count, sizeof *seconds), quickest = INFINITY, widest = 0;
    const struct tier_config *settings = &config->tiers[tier];
    const char *prefix = write ? "write_" : "";
    size_t count = 0;
    int status = 0;

    for (const struct recorded *row = recording->rows; row < recording->rows + recording->count;
         row++) {
        if (row->seconds == 0 || row->outlier || row->held_out || row->tier != tier ||
            row->write != write)
            continue;
        seconds[count++] = row->seconds;
        quickest = fmin(quickest, row->seconds);
        widest = fmax(widest, row->bytes / row->seconds);
    }
    if (count)
        status = suggest(parameters, config, xasprintf("tier.%s.%slatency", settings->name, prefix),
                         quickest / HIDDEN_FACTOR, gsl_stats_median(seconds, 1, count), error);
    if (widest > 0 && status == 0)
        status =
            suggest(parameters, config, xasprintf("tier.%s.%sbandwidth", settings->name, prefix),
                    widest / 2 / (double)settings->stripe_count, widest * HIDDEN_FACTOR, error);
    free(seconds);
    return status;
}

int parameters_suggest(struct parameters *parameters, struct config *config,
                       const struct recording *recording, struct error *error)
{
    for (unsigned i = 0; i < 2 * config->tier_count; i++) {
        if (suggest_for(parameters, config, recording, i / 2, i % 2, error) < 0)
            return -1;
    }
    if (!parameters->count)
        return error_set(
            error, ERROR_INVALID,
            "the recording names no tiers, so say what to fit with --fit KEY=LOW..HIGH");
    return 0;
}

void parameters_free(struct parameters *parameters)
{
    for (size_t i = 0; i < parameters->count; i++)
        free(parameters->at[i].key);
}
