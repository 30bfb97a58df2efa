/* Applies the [rule] sections to a run's files, and again whenever a file's age passes a bound. */
#pragma once

#include "agent/core/rules.h"
#include "common/base/names.h"
#include "sim/model/inventory.h"

struct rule_enforcer;

/* Sets matched[N] once rule N has matched a file. All four must outlive the enforcer. */
struct rule_enforcer *rule_enforcer_new(const struct inventory *inventory,
                                        struct placement *placement, const struct names *names,
                                        bool *matched);
void rule_enforcer_free(struct rule_enforcer *enforcer);

/* The ruling for a version of the file that was written at `written`, on the inventory's clock. */
struct ruling rule_enforcer_admit(struct rule_enforcer *enforcer, uint32_t file, uint64_t size,
                                  double written);
/* The file, which is present, is being read or written now. */
void rule_enforcer_note_use(struct rule_enforcer *enforcer, uint32_t file);
/* Confines the files that have aged past a bound by now. O(log n) for each. */
void rule_enforcer_update(struct rule_enforcer *enforcer);
