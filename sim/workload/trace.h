/* Reads recorded requests: CSV traces and web servers' access logs. */
#pragma once

#include "common/base/buffer.h"
#include "common/config/sim.h"
#include "sim/workload/contents.h"
#include "sim/workload/meter.h"
#include "sim/workload/workload.h"

/*
 * Reads the files one after another; "-" is standard input. Whatever was skipped, sorted or assumed
 * goes to `notes`, a line each. Errors name the file and the line. `contents`, which may be NULL,
 * gives the sizes that a log leaves out.
 */
struct workload *trace_read(const char *const *paths, size_t count, const struct sim_config *config,
                            const struct contents *contents, struct buffer *notes,
                            struct meter *meter, struct error *error);
