/* The INI file that serves both the daemon and the simulator. */
#pragma once

#include <stdio.h>

#include "common/base/buffer.h"
#include "common/config/cluster.h"

#include "common/config/device.h"
#include "common/config/policy.h"
#include "common/config/server.h"
#include "common/config/sim.h"
#include "common/config/tier.h"

struct config {
    struct server_config server;
    struct policy_config policy;
    struct sim_config simulation;
    struct workload_config workload;
    struct tier_config tiers[MAX_TIERS]; /* fastest first */
    size_t tier_count;
    struct rule_config rules[MAX_RULES];
    size_t rule_count;
    struct passage_config links[MAX_PASSAGES], controllers[MAX_PASSAGES];
    struct fault_config faults[MAX_FAULTS];
    size_t link_count, controller_count, fault_count;
    struct jobs_config jobs;
    struct cluster_config cluster;
    struct buffer kafka; /* the [kafka] section: key, NUL, value, NUL */
};

/* All defaults, and no tiers. */
struct config *config_new(void);
void config_free(struct config *config);

/* Both lay a file over what `config` holds. Errors are ERROR_INVALID, with file and line. */
int config_read(struct config *config, const char *path, struct error *error);
int config_read_text(struct config *config, const char *name, const char *text, size_t length,
                     struct error *error);
/* The same as config_read(), for a file whose text has been read already. */
int config_read_copy(struct config *config, const char *path, const char *text, size_t length,
                     struct error *error);
/* The row of a key as config_set() takes it, and in `*settings` the struct that holds its field. */
const struct option_row *config_locate(struct config *config, const char *key, void **settings,
                                       struct error *error);
/* Sets "policy.move_cost" or "tier.ssd.capacity". The tier or rule must exist. */
int config_set(struct config *config, const char *key, const char *value, struct error *error);

/* Checks what no single line shows. Call it once the config is complete. */
int config_check(const struct config *config, struct error *error);

/* The tier's position, or -1 with an error that lists the tiers. Letter case is ignored. */
int config_find_tier(const struct config *config, const char *name, struct error *error);
/* Volumes are counted through all the tiers, from zero. -1 if there are not so many. */
int config_tier_of_volume(const struct config *config, unsigned volume);

/* Prints the daemon's keys, or those that only the simulator reads, as commented INI. */
void config_print_reference(FILE *out, bool simulator_only);
