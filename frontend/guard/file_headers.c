#include "frontend/guard/file_headers.h"

#include <stdlib.h>
#include <string.h>

#include "frontend/auth/context.h"

#define DIGITS "0123456789"
/* Times are kept in nanoseconds, which reach from 1677 to 2262. */
#define MOST_SECONDS (INT64_MAX / 1000000000 - 1)

struct conditions request_conditions(const struct request *request)
{
    return (struct conditions){
        .if_match = request_header(request, "If-Match"),
        .if_none_match = request_header(request, "If-None-Match"),
        .if_modified_since = request_header(request, "If-Modified-Since"),
        .if_unmodified_since = request_header(request, "If-Unmodified-Since"),
        .range = request_header(request, "Range"),
        .if_range = request_header(request, "If-Range"),
    };
}

void reply_validators(struct request *request, const struct inode *file)
{
    reply_text_header(request, "ETag", etag_of(file).text);
    reply_text_header(request, "Last-Modified", http_date(file->mtime).text);
    reply_text_header(request, "X-Tierd-Tier", request_tier_name(request, file->tier));
    if (checksum_known(file->checksum))
        reply_text_header(request, "X-Tierd-Checksum", checksum_text(file->checksum).text);
}

bool mtime_from_seconds(int64_t seconds, int64_t *nanos)
{
    if (seconds < -MOST_SECONDS || seconds > MOST_SECONDS)
        return false;
    *nanos = seconds * 1000000000;
    return true;
}

/* Reads the digits as they stand, since a double cannot hold a time to the nanosecond. */
static bool parse_mtime(const char *text, int64_t *nanos)
{
    bool negative = *text == '-';
    const char *at = text + negative;
    size_t whole = strspn(at, DIGITS);

    if (!whole || !mtime_from_seconds(strtoll(at, NULL, 10), nanos))
        return false;
    at += whole;
    if (*at == '.') {
        for (int64_t unit = 100000000; *++at >= '0' && *at <= '9'; unit /= 10)
            *nanos += unit * (*at - '0');
    }
    if (negative)
        *nanos = -*nanos;
    return !*at;
}

int request_mtime(const struct request *request, int64_t *nanos, struct error *error)
{
    const char *text = request_header(request, MTIME_HEADER);

    if (text && !parse_mtime(text, nanos))
        return error_set(error, ERROR_INVALID,
                         MTIME_HEADER " must be seconds since 1970, such as 1700000000.25, of a "
                                      "time before the year 2262");
    return text != NULL;
}
