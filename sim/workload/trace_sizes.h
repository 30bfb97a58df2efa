/* A log tells what was sent, and seldom how large the file is. This works that out. */
#pragma once

#include "common/base/buffer.h"
#include "sim/workload/contents.h"

/*
 * Not a request, and gone once the sizes are settled. It stands right after a read of a part of a
 * file, and has the whole file's size, or SIZE_UNKNOWN.
 */
#define OP_WHOLE_SIZE ((enum op)7)

/*
 * Gives each request of unknown size one from the file's other requests, or from `contents`, which
 * may be NULL. Says in `notes` what stays in doubt. Fails if no size is known at all.
 */
int trace_settle_sizes(struct workload *workload, const struct contents *contents,
                       struct buffer *notes, struct error *error);
