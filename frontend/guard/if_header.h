/* The If header (RFC 4918, section 10.4). Works on memory alone. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "common/base/error.h"

#define IF_MOST_TERMS 256

struct if_term {
    const char *resource; /* a URL, or NULL for that of the request */
    const char *text;     /* a lock token, or an ETag with its quotes */
    bool is_etag, negated;
    bool ends_list;
};

struct if_header {
    char *text; /* what the terms point into */
    struct if_term terms[IF_MOST_TERMS];
    size_t count;
};

/* `text` may be NULL, which gives no terms. Fails with ERROR_INVALID. Free it in either case. */
int if_header_parse(const char *text, struct if_header *header, struct error *error);
void if_header_free(struct if_header *header);
/* True if it has no terms, or all of one list hold. `matches` pays no heed to `negated`. */
bool if_header_holds(const struct if_header *header,
                     bool (*matches)(void *context, const struct if_term *term), void *context);
