/* Tells whether a local file is the same as one in tierd, for --skip-unchanged. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

#include "common/base/checksum.h"

/* What a listing says of a file. */
struct likeness {
    uint64_t size;
    double mtime;
    struct checksum checksum;
};

struct likeness likeness_of(const json_t *entry);
/*
 * True if the file has that size, and either that time or that checksum. Only in the last case is
 * it read, and its offset stays where it is.
 */
bool likeness_fits(const struct likeness *likeness, int fd);
