/* Makes up the requests that a [workload] section describes. */
#pragma once

#include "common/config/sim.h"
#include "sim/workload/workload.h"

/* Checks the settings against each other, and the size of the run against the limits. */
int synthetic_check(const struct workload_config *config, struct error *error);
/* The same settings and seed give the same requests. */
struct workload *synthetic_generate(const struct workload_config *config, uint64_t seed,
                                    struct error *error);
