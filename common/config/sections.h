/* The kinds of section, for the files that make up the config module. */
#pragma once

#include "common/config/config.h"

struct section_kind {
    const char *name; /* NULL ends the table */
    const struct option_row *options;
    size_t offset;
    /* Only for a kind that repeats under names. Each of its structs starts with `char *name`. */
    size_t size, most, count_offset;
    bool simulator_only;
};

extern const struct section_kind section_kinds[];
