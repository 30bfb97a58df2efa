/* Validators, conditional requests and ranges (RFC 9110, sections 13 and 14). */
#pragma once

#include "daemon/catalog/records.h"

struct header_text {
    char text[48];
};

/* With its quotes. It stays the same as the file moves. */
struct header_text etag_of(const struct inode *file);
struct header_text http_date(int64_t nanos);
/* Reads any of HTTP's three forms of date, as seconds since 1970. */
bool http_date_parse(const char *text, int64_t *seconds);

/* Each is a header's value, or NULL. */
struct conditions {
    const char *if_match, *if_none_match, *if_modified_since, *if_unmodified_since;
    const char *range, *if_range;
};

/* 0 to go ahead, 304 or 412. `file` is NULL if there is none; `reading` means GET or HEAD. */
unsigned conditions_judge(const struct conditions *conditions, const struct inode *file,
                          bool reading);

struct span {
    uint64_t start, length;
};

/* 200 with the whole file, 206 with a part, or 416. Several ranges at once get the whole file. */
unsigned conditions_range(const struct conditions *conditions, const struct inode *file,
                          struct span *span);
