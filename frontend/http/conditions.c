#include "frontend/http/conditions.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "common/base/clock.h"
#include "common/base/memory.h"

#define DATE_FORMAT "%a, %d %b %Y %H:%M:%S GMT"

static char *put_hex(char *at, uint64_t number)
{
    for (int shift = (63 - __builtin_clzll(number | 1)) / 4 * 4; shift >= 0; shift -= 4)
        *at++ = "0123456789abcdef"[number >> shift & 15];
    return at;
}

struct header_text etag_of(const struct inode *file)
{
    struct header_text out = {"\""};
    char *at = put_hex(out.text + 1, (uint64_t)file->mtime);

    *at = '-';
    *put_hex(at + 1, file->version.size) = '"';
    return out;
}

static void put_digits(char *at, int count, int number)
{
    for (; count--; number /= 10)
        at[count] = (char)('0' + number % 10);
}

/* Every reply with a file has one, and strftime() is slow. */
struct header_text http_date(int64_t nanos)
{
    static const char days[][4] = {"Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"};
    static const char months[][4] = {"Jan", "Feb", "Mar", "Apr", "May", "Jun",
                                     "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"};
    struct header_text out = {"Thu, 01 Jan 1970 00:00:00 GMT"};
    time_t seconds = clock_from_nanos(nanos).tv_sec;
    struct tm utc;

    if (!gmtime_r(&seconds, &utc))
        return out;
    memcpy(out.text, days[utc.tm_wday], 3);
    put_digits(out.text + 5, 2, utc.tm_mday);
    memcpy(out.text + 8, months[utc.tm_mon], 3);
    put_digits(out.text + 12, 4, utc.tm_year + 1900);
    put_digits(out.text + 17, 2, utc.tm_hour);
    put_digits(out.text + 20, 2, utc.tm_min);
    put_digits(out.text + 23, 2, utc.tm_sec);
    return out;
}

bool http_date_parse(const char *text, int64_t *seconds)
{
    static const char *const formats[] = {DATE_FORMAT, "%A, %d-%b-%y %H:%M:%S GMT",
                                          "%a %b %e %H:%M:%S %Y"};

    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        struct tm utc = {0};
        const char *rest = strptime(text, formats[i], &utc);

        if (rest && !*rest) {
            *seconds = timegm(&utc);
            return true;
        }
    }
    return false;
}

/* Compares the file's time with a date, in whole seconds. False if the date cannot be read. */
static bool compare_date(const char *text, const struct inode *file, int *order)
{
    int64_t given;

    if (!text || !file || !http_date_parse(text, &given))
        return false;

    int64_t modified = clock_from_nanos(file->mtime).tv_sec;

    *order = (modified > given) - (modified < given);
    return true;
}

static bool list_has(const char *list, const struct inode *file, bool weak_too)
{
    if (!file)
        return false;

    struct header_text etag = etag_of(file);

    while (*(list += strspn(list, " \t,"))) {
        size_t length = strcspn(list, " \t,");
        size_t skip = weak_too && strncmp(list, "W/", 2) == 0 ? 2 : 0;

        if ((length == 1 && *list == '*') ||
            (length - skip == strlen(etag.text) && !strncmp(list + skip, etag.text, length - skip)))
            return true;
        list += length;
    }
    return false;
}

unsigned conditions_judge(const struct conditions *conditions, const struct inode *file,
                          bool reading)
{
    int order;

    if (conditions->if_match
            ? !list_has(conditions->if_match, file, false)
            : compare_date(conditions->if_unmodified_since, file, &order) && order > 0)
        return 412;
    if (conditions->if_none_match)
        return !list_has(conditions->if_none_match, file, true) ? 0 : reading ? 304 : 412;
    return reading && compare_date(conditions->if_modified_since, file, &order) && order <= 0 ? 304
                                                                                              : 0;
}

/* False if there are no digits. Too many give the largest number. */
static bool scan_number(const char **text, uint64_t *number)
{
    size_t digits = strspn(*text, "0123456789");

    if (digits)
        *number = strtoull(*text, NULL, 10);
    *text += digits;
    return digits > 0;
}

static bool range_applies(const struct conditions *conditions, const struct inode *file)
{
    int order;

    if (!conditions->range || strncasecmp(conditions->range, "bytes=", strlen("bytes=")) != 0)
        return false;
    return !conditions->if_range || strcmp(conditions->if_range, etag_of(file).text) == 0 ||
           (compare_date(conditions->if_range, file, &order) && order == 0);
}

unsigned conditions_range(const struct conditions *conditions, const struct inode *file,
                          struct span *span)
{
    uint64_t size = file->version.size, first = 0, last = UINT64_MAX;

    *span = (struct span){0, size};
    if (!range_applies(conditions, file))
        return 200;

    const char *at = conditions->range + strlen("bytes=");

    at += strspn(at, " ");
    bool has_first = scan_number(&at, &first);
    if (*at++ != '-')
        return 200;
    bool has_last = scan_number(&at, &last);
    if (at[strspn(at, " ")] || (!has_first && !has_last) || first > last)
        return 200;
    if (!has_first) {
        if (last && !size)
            return 200;
        first = size - MIN_OF(last, size);
        last = UINT64_MAX;
    }
    if (first >= size)
        return 416;
    *span = (struct span){first, MIN_OF(last, size - 1) - first + 1};
    return 206;
}
