/* Applies the [rule] sections to a run's files, and again whenever a file's age passes a bound. */
#pragma once

#include "agent/core/rules.h"
#include "common/base/names.h"
#include "sim/model/inventory.h"

struct rule_keeper;

/* Sets matched[N] once rule N has matched a file. All four must outlive the keeper. */
struct rule_keeper *rule_keeper_new(const struct inventory *inventory, struct placement *placement,
                                    const struct names *names, bool *matched);
void rule_keeper_free(struct rule_keeper *keeper);

/* The ruling for a version of the file that was written at `written`, on the inventory's clock. */
struct ruling rule_keeper_admit(struct rule_keeper *keeper, uint32_t file, uint64_t size,
                                double written);
/* The file, which is present, is being read or written now. */
void rule_keeper_note_use(struct rule_keeper *keeper, uint32_t file);
/* Confines the files that have aged past a bound by now. O(log n) for each. */
void rule_keeper_update(struct rule_keeper *keeper);
