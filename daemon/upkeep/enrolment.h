/* The config's volumes and the catalog's, while they are being matched. */
#pragma once

#include "daemon/upkeep/enrol.h"

/* A volume in the catalog. */
struct member {
    struct volume_row row; /* it owns the strings */
    bool claimed;
};

/* A volume in the config. */
struct candidate {
    bool marked, replaced;
    struct error problem; /* if it is not marked */
    struct member *member;
};

struct enrolment {
    struct store *store;
    struct member *members;
    size_t member_count, member_capacity;
    struct candidate *candidates; /* one for each volume */
};

/* attach.c. Reads every marker that can be reached, and opens the catalog that they belong to. */
int enrolment_attach(struct enrolment *enrolment, struct error *error);
