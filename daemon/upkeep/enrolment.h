/* The config's volumes and the catalog's, while they are being matched. */
#pragma once

#include "daemon/upkeep/enrol.h"

/* A volume in the catalog. */
struct member {
    struct volume_row row; /* it owns the strings */
    bool claimed;
    bool is_barred; /* a reload has retired it, so no volume in the config is this one */
};

/* A volume in the config. */
struct candidate {
    bool marked, replaced;
    bool got_marker;      /* from this enrolment */
    struct error problem; /* if it is not marked */
    struct member *member;
};

struct enrolment {
    struct store *store;
    struct volume *const *volumes; /* all of them at a start, and the added ones at a reload */
    struct member *members;
    size_t member_count, member_capacity;
    struct candidate *candidates; /* by position */
};

/* attach.c */

/* How long a volume may take to answer, unless its watchdog has a say. */
#define ATTACH_SECONDS 10.0

/* Reads every marker that can be reached, and opens the catalog that they belong to. */
int enrolment_attach(struct enrolment *enrolment, struct error *error);
/* The same while tierd serves. It fails if a volume cannot be reached. */
int enrolment_attach_added(struct enrolment *enrolment, struct error *error);

/* enrol.c: the steps of enrol_volumes(), for a reload */

/* The list ends in NULL, and is borrowed. */
struct enrolment enrolment_new(struct store *store, struct volume *const *volumes);
void enrolment_free(struct enrolment *enrolment);
/* Refuses what looks like a mix-up. It writes nothing. */
int enrolment_match(struct enrolment *enrolment, struct error *error);
/* Marks the volumes, records them, and brings them online. */
int enrolment_admit(struct enrolment *enrolment, struct error *error);
/* Takes back what that has done, also if it has failed. */
void enrolment_revoke(struct enrolment *enrolment);
