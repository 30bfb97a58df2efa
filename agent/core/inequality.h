/*
 * The complete cost inequality, for policies that know a file's demand. A file moves when
 *
 *     its expected cost there + the move + the loss on the files it displaces < its expected cost
 * here
 */
#pragma once

#include "agent/core/placement.h"

/* What each byte freed by demoting the file would cost. For struct policy's `worth`. */
double inequality_worth(const struct placement *placement, uint32_t file);
/* ledger_rerank(), for a caller that knows the file's demand already. */
void inequality_rerank(struct placement *placement, uint32_t file, double demand);
/* Makes the file's best move, up or down, if any satisfies the inequality. */
void inequality_decide(struct placement *placement, uint32_t file, double demand);
/* The same, for a file that is expected soon: its promotion is a prefetch. True if it was made. */
bool inequality_prefetch(struct placement *placement, uint32_t file, double demand);
/* The same, but only upwards, and only into a tier that stays half empty. */
void inequality_fill(struct placement *placement, uint32_t file, double demand);
/* Looks again at the next few files of each tier, whose demand has drifted since the last look. */
void inequality_review(struct placement *placement);
