#include "sim/workload/timestamp.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

#include "sim/workload/workload.h"

#define SECONDS_PER_DAY 86400

struct date_part {
    int value, digits; /* no digits: a month's name */
    char separator;    /* what follows it */
};

struct date {
    int year, month, day;
};

static bool is_digit(char byte)
{
    return byte >= '0' && byte <= '9';
}

static int scan_digits(const char **at, int most, int *value)
{
    int digits = 0;

    for (*value = 0; digits < most && is_digit(**at); digits++)
        *value = *value * 10 + (*(*at)++ - '0');
    return digits;
}

static void skip_any(const char **at, const char *bytes)
{
    while (**at && strchr(bytes, **at))
        (*at)++;
}

static bool scan_word(const char **at, const char *word)
{
    size_t length = strlen(word);
    bool found = strncasecmp(*at, word, length) == 0;

    *at += found ? length : 0;
    return found;
}

/* `names` holds three letters for each. Returns the position from 1, or 0. */
static int scan_name(const char **at, const char *names)
{
    if (!isalpha((unsigned char)**at))
        return 0;
    for (const char *name = names; *name; name += 3) {
        if (tolower((unsigned char)**at) == *name && strncasecmp(*at, name, 3) == 0) {
            while (isalpha((unsigned char)**at))
                (*at)++;
            return (int)(name - names) / 3 + 1;
        }
    }
    return 0;
}

static bool scan_date_parts(const char **at, struct date_part *parts)
{
    if (scan_name(at, "montuewedthufrisatsun"))
        skip_any(at, ", ");
    if (strspn(*at, "0123456789") == 8) {
        for (int i = 0; i < 3; i++)
            parts[i].digits = scan_digits(at, i ? 2 : 4, &parts[i].value);
        return true;
    }
    for (int i = 0; i < 3; i++) {
        parts[i].digits = scan_digits(at, 4, &parts[i].value);
        if (!parts[i].digits)
            parts[i].value = scan_name(at, "janfebmaraprmayjunjulaugsepoctnovdec");
        if (!parts[i].digits && !parts[i].value)
            return false;
        parts[i].separator = **at;
        if (i < 2)
            skip_any(at, "-/., ");
    }
    return true;
}

/* False if the day and the month cannot be told apart. */
static bool arrange_date(const struct date_part *parts, enum date_order *order, struct date *date)
{
    int first = parts[0].value, second = parts[1].value, year = parts[2].value;
    bool day_first = !parts[1].digits || first == second;

    if (parts[0].digits == 4) {
        *date = (struct date){first, second, parts[2].value};
        return true;
    }
    if (parts[0].digits && !day_first) {
        if (*order == DATES_AUTO && (first > 12 || parts[0].separator == '.'))
            *order = DATES_DAY_FIRST;
        else if (*order == DATES_AUTO && second > 12)
            *order = DATES_MONTH_FIRST;
        else if (*order == DATES_AUTO)
            return false;
        day_first = *order == DATES_DAY_FIRST;
    }
    if (parts[2].digits == 2)
        year += year < 69 ? 2000 : 1900;
    *date = day_first ? (struct date){year, second, first} : (struct date){year, first, second};
    return true;
}

/* Not timegm(), which takes a lock, and would make 30 February into March. */
static bool count_days(struct date date, int64_t *days)
{
    static const int before[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
    bool leap = date.year % 4 == 0 && (date.year % 100 != 0 || date.year % 400 == 0);
    int past = date.year - 1, leap_days = past / 4 - past / 100 + past / 400;
    int leap_days_before_1970 = 477;

    if (date.year < 1 || date.month < 1 || date.month > 12 || date.day < 1 ||
        date.day > before[date.month] - before[date.month - 1] + (leap && date.month == 2))
        return false;
    *days = (date.year - 1970) * 365 + leap_days - leap_days_before_1970 + before[date.month - 1] +
            (leap && date.month > 2) + date.day - 1;
    return true;
}

static int64_t scan_fraction(const char **at)
{
    int64_t micros = 0;

    if ((**at != '.' && **at != ',') || !is_digit((*at)[1]))
        return 0;
    (*at)++;
    for (int64_t worth = MICROS_PER_SECOND / 10; is_digit(**at); worth /= 10)
        micros += (*(*at)++ - '0') * worth;
    return micros;
}

static bool scan_time_of_day(const char **at, int64_t *micros)
{
    int hour, minute, second = 0;

    if (!scan_digits(at, 2, &hour))
        return false;
    *at += **at == ':';
    if (scan_digits(at, 2, &minute) != 2)
        return false;
    *at += **at == ':';
    *micros = scan_digits(at, 2, &second) ? scan_fraction(at) : 0;
    skip_any(at, " \xc2\xa0\xe2\x80\xaf"); /* no-break spaces stand before AM and PM */
    if (isalpha((unsigned char)**at) && hour <= 12) {
        if (scan_word(at, "am"))
            hour %= 12;
        else if (scan_word(at, "pm"))
            hour = hour % 12 + 12;
    }
    *micros += ((hour * 60 + minute) * 60 + second) * MICROS_PER_SECOND;
    return hour <= 24 && minute < 60 && second <= 60;
}

static bool scan_zone(const char **at, struct timestamp *timestamp)
{
    int hours, minutes;

    skip_any(at, " ");
    if (isalpha((unsigned char)**at))
        timestamp->has_zone = scan_word(at, "z") || scan_word(at, "utc") || scan_word(at, "gmt");
    if (**at != '+' && **at != '-')
        return true;

    int sign = *(*at)++ == '-' ? -1 : 1;

    if (!scan_digits(at, 2, &hours))
        return false;
    *at += **at == ':';
    scan_digits(at, 2, &minutes);
    timestamp->has_zone = true;
    timestamp->utc_offset = sign * (hours * 60 + minutes) * 60;
    return hours <= 24 && minutes < 60;
}

int timestamp_parse(const char *text, enum date_order *order, struct timestamp *timestamp,
                    struct error *error)
{
    const char *at = text + (*text == '[');
    struct date_part parts[3] = {0};
    struct date date = {1970, 1, 1};
    int64_t days = 0, micros = 0;
    bool dated = !(is_digit(at[0]) && (at[1] == ':' || (is_digit(at[1]) && at[2] == ':')));
    bool valid = !dated || scan_date_parts(&at, parts);

    *timestamp = (struct timestamp){0};
    if (valid && dated && !arrange_date(parts, order, &date))
        return error_set(error, ERROR_INVALID,
                         "\"%.60s\" could have the day or the month first; add "
                         "--set simulation.trace_dates=dmy (or mdy)",
                         text);
    skip_any(&at, "Tt :,_");
    valid = valid && count_days(date, &days) && (!*at || scan_time_of_day(&at, &micros)) &&
            scan_zone(&at, timestamp);
    if (!valid || at[*at == ']'])
        return error_set(error, ERROR_INVALID,
                         "\"%.60s\" is not a time; write seconds, or a date such as "
                         "2025-12-31T23:59:00Z",
                         text);
    timestamp->micros =
        (days * SECONDS_PER_DAY - timestamp->utc_offset) * MICROS_PER_SECOND + micros;
    return 0;
}
