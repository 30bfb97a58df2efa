/* What tierd init tells its user: the disks that it found, what to expect, and what to type. */
#pragma once

#include <stdio.h>

#include "cli/init/draft.h"

void advice_describe(FILE *out, const struct draft *draft);
/* `config` is the file that holds the draft, and `program` is how tierd was called. */
void advice_next_steps(FILE *out, const struct draft *draft, const char *config,
                       const char *program);
