/* Formats moves and placement steps as rows of CSV. */
#include "sim/model/move_log.h"

#include <inttypes.h>

#include "common/base/escape.h"
#include "sim/workload/workload.h"

static const char *path_of(struct move_log *log, uint32_t file)
{
    buffer_truncate(&log->path, 0);
    escape_csv(&log->path, names_text(log->names, file));
    return buffer_text(&log->path);
}

void move_log_move(struct move_log *log, uint32_t file, unsigned to)
{
    const struct inventory *inventory = log->inventory;
    const struct tier_config *tiers = inventory->config->tiers;

    if (log->moves)
        fprintf(log->moves, "%.0f,%s,%s,%s\n", inventory->figures->requests, path_of(log, file),
                tiers[inventory->files[file].tier].name, tiers[to].name);
}

void move_log_step(struct move_log *log, const char *action, uint32_t file, unsigned tier)
{
    const struct inventory *inventory = log->inventory;

    if (log->placements)
        fprintf(log->placements, "%" PRIu64 ",%.6f,%s,%s,%s\n", log->request,
                (double)log->start / MICROS_PER_SECOND + inventory->now, action, path_of(log, file),
                inventory->config->tiers[tier].name);
}
