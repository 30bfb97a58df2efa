/*
 * Checks of tierd's own invariants that cost too much, or are too strict, for a daemon in service.
 * The tests turn them on by setting TIERD_CHECKS in the environment.
 */
#pragma once

#include <stdbool.h>

/* Set before main(). Every lock reads it, so it is no call. */
extern bool checks_enabled;
