/* A cap on bytes a second, shared by any number of threads in turn. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>

#include "common/base/error.h"

struct store;

/* All zeros is ready for use. */
struct throttle {
    _Atomic double free_at; /* on the steady clock */
};

/* How long the caller must wait before it may transfer `bytes`. A `rate` of zero is no cap. */
double throttle_claim(struct throttle *throttle, double rate, size_t bytes);
/* Sleeps, unless the store is interrupted. */
int throttle_sleep(struct store *store, double seconds, struct error *error);
