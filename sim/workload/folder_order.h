/*
 * The natural order of the files in each folder, for prefetching by name. It holds only the files
 * that are listed as existing: the names of a trace's other files would give the future away.
 */
#pragma once

#include <stdbool.h>

#include "sim/workload/workload.h"

struct folder_order;

/* NULL if the workload lists no file. */
struct folder_order *folder_order_new(const struct workload *workload);
void folder_order_free(struct folder_order *order);
/* The listed file after or before this one in its folder, or NAME_NONE. */
uint32_t folder_order_neighbour(const struct folder_order *order, uint32_t file, bool forwards);
