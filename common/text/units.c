#include "common/text/units.h"

#include <ctype.h>
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "common/base/memory.h"

#define DIGITS "0123456789"
#define LONGEST_QUANTITY 64

struct unit {
    const char *names; /* separated by spaces */
    long double scale;
};

static const struct unit size_units[] = {
    {"b byte bytes", 1}, {"kb", 1e3},        {"mb", 1e6},        {"gb", 1e9},
    {"tb", 1e12},        {"pb", 1e15},       {"kib ki", 0x1p10}, {"mib mi", 0x1p20},
    {"gib gi", 0x1p30},  {"tib ti", 0x1p40}, {"pib pi", 0x1p50}, {0},
};

static const struct unit duration_units[] = {
    {"ns", 1e-9L},
    {"us \xc2\xb5s \xce\xbcs", 1e-6L},
    {"ms msec", 1e-3L},
    {"s sec secs second seconds", 1},
    {"m min mins minute minutes", 60},
    {"h hr hour hours", 3600},
    {"d day days", 86400},
    {"w week weeks", 7 * 86400},
    {"mo month months", 30 * 86400},
    {"y yr year years", 365 * 86400},
    {0},
};

static const struct unit no_units[] = {{0}};

static bool is_named(const struct unit *unit, const char *name)
{
    for (const char *word = unit->names; *word; word += strspn(word, " ")) {
        size_t length = strcspn(word, " ");

        if (length == strlen(name) && strncasecmp(word, name, length) == 0)
            return true;
        word += length;
    }
    return false;
}

/* Makes a decimal comma a point, unless it could as well separate thousands. */
static int settle_comma(char *number, const char *text, struct error *error)
{
    size_t whole = strspn(number, DIGITS);

    if (number[whole] != ',')
        return 0;
    if (whole >= 1 && whole <= 3 && number[0] != '0' && strspn(number + whole + 1, DIGITS) == 3)
        return error_set(error, ERROR_INVALID,
                         "the comma in \"%s\" could mark thousands or decimals; write the number "
                         "without separators, and decimals with a point",
                         text);
    number[whole] = '.';
    return 0;
}

static int parse(const char *text, const struct unit *units, const char *expected,
                 long double *value, struct error *error)
{
    char copy[LONGEST_QUANTITY], *unit = copy;
    const char *start = text + strspn(text, " \t+");
    size_t length = strlen(start);

    while (length && isspace((unsigned char)start[length - 1]))
        length--;
    if (*start == '-')
        return error_set(error, ERROR_INVALID, "\"%s\" is negative; expected %s", text, expected);
    snprintf(copy, sizeof(copy), "%.*s", (int)MIN_OF(length, sizeof(copy) - 1), start);
    if (settle_comma(copy, text, error) < 0)
        return -1;
    if (length < sizeof(copy) && strspn(copy, DIGITS ".") && !strpbrk(copy, "xX"))
        *value = strtold(copy, &unit);
    if (unit != copy && isfinite((double)*value)) {
        unit += strspn(unit, " \t");
        if (strncmp(unit, "\xc2\xa0", 2) == 0) /* a no-break space */
            unit += 2;
        if (!*unit)
            return 0;
        for (; units->names; units++) {
            if (is_named(units, unit)) {
                *value *= units->scale;
                return 0;
            }
        }
    }
    return error_set(error, ERROR_INVALID, "\"%s\" is not %s", text, expected);
}

static int parse_double(const char *text, const struct unit *units, const char *expected,
                        double *result, struct error *error)
{
    long double value = 0;

    if (parse(text, units, expected, &value, error) < 0)
        return -1;
    if (!isfinite((double)value))
        return error_set(error, ERROR_INVALID, "\"%s\" is too large", text);
    *result = (double)value;
    return 0;
}

int units_parse_number(const char *text, double *number, struct error *error)
{
    const char *start = text + strspn(text, " \t");
    bool negative = *start == '-';

    if (parse_double(negative ? start + 1 : text, no_units, "a number", number, error) < 0)
        return -1;
    if (negative)
        *number = -*number;
    return 0;
}

int units_parse_size(const char *text, uint64_t *bytes, struct error *error)
{
    long double value = 0;

    if (parse(text, size_units, "a size such as 4096, 200GB (10^9) or 200GiB (2^30)", &value,
              error) < 0)
        return -1;
    if (value >= 0x1p63L)
        return error_set(error, ERROR_INVALID, "\"%s\" is too large; sizes end at 8 EiB", text);
    *bytes = (uint64_t)roundl(value);
    return 0;
}

int units_parse_short_size(const char *text, uint64_t *bytes, struct error *error)
{
    char *longer = xasprintf("%sB", text);
    bool is_short = *text && strchr("kmgtp", tolower((unsigned char)text[strlen(text) - 1])) &&
                    units_parse_size(longer, bytes, error) == 0;

    free(longer);
    return is_short ? 0 : units_parse_size(text, bytes, error);
}

bool units_could_mean_months(const char *text)
{
    return strcasecmp(text + strspn(text, DIGITS ".,+ \t\xc2\xa0"), "m") == 0;
}

int units_parse_duration(const char *text, double *seconds, struct error *error)
{
    return parse_double(text, duration_units,
                        "a duration such as 8ms, 5s, 10min, 2h, 30d, 2w, 6mo or 1y", seconds,
                        error);
}

int units_parse_rate(const char *text, double *bytes_per_second, struct error *error)
{
    const char *slash = strchr(text, '/');
    const char *per = slash ? slash + 1 + strspn(slash + 1, " ") : "s";
    char *size = xstrndup(text, slash ? (size_t)(slash - text) : strlen(text));
    int result = parse_double(size, size_units, "a rate such as 150MB/s", bytes_per_second, error);

    free(size);
    if (result == 0 && strcasecmp(per, "s") != 0 && strcasecmp(per, "sec") != 0)
        return error_set(error, ERROR_INVALID, "\"%s\" is not a rate such as 150MB/s", text);
    return result;
}

static struct units_text three_digits(double value, const char *unit)
{
    struct units_text out;
    int decimals = (fabs(value) < 99.95) + (fabs(value) < 9.995);

    snprintf(out.text, sizeof(out.text), "%.*f %s", decimals, value, unit);
    return out;
}

struct units_text units_size(double bytes)
{
    static const char *const names[] = {"B", "kB", "MB", "GB", "TB", "PB", "EB"};
    struct units_text out;
    size_t step = 0;

    for (; fabs(bytes) >= 999.5 && step + 1 < COUNT_OF(names); step++)
        bytes /= 1000;
    if (step)
        return three_digits(bytes, names[step]);
    snprintf(out.text, sizeof(out.text), "%.0f B", bytes);
    return out;
}

struct units_text units_duration(double seconds)
{
    static const struct {
        const char *name;
        double scale, below;
    } steps[] = {{"us", 1e-6, 0.9995e-3},
                 {"ms", 1e-3, 0.9995},
                 {"s", 1, 120},
                 {"min", 60, 7200},
                 {"h", 3600, 172800}};

    if (seconds == 0)
        return (struct units_text){"0 s"};
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        if (fabs(seconds) < steps[i].below)
            return three_digits(seconds / steps[i].scale, steps[i].name);
    }
    return three_digits(seconds / 86400, "d");
}

struct units_text units_count(double count, const char *noun)
{
    struct units_text out;

    snprintf(out.text, sizeof(out.text), "%.0f %s%s", count, noun, count == 1 ? "" : "s");
    return out;
}
