/*
 * The files that were found missing. tierd has forgotten them, so nothing else would show the loss.
 * It is kept over restarts, until an administrator dismisses it. Calls are safe from any thread.
 */
#pragma once

#include "daemon/problems/entry.h"
#include "daemon/volumes/store.h"

struct losses;

/* Blocks, to read what earlier runs found. */
struct losses *losses_open(struct store *store, struct error *error);
/* Blocks, to save. `losses` may be NULL. */
void losses_close(struct losses *losses);
void losses_survey(struct losses *losses, json_t *list);
/* Blocks if there is news. A failure leaves it for the next call. */
void losses_save(struct losses *losses);
/* Blocks. `*count` is how many there were. */
int losses_dismiss(struct losses *losses, uint64_t *count, struct error *error);
