/*
 * Whether the calling thread can do without the storage that it is about to use. If so, it is in a
 * hurry: a call that is not answered promptly fails with ERROR_UNAVAILABLE, and the work is left
 * for later. Otherwise the call waits until the storage answers or counts as hung.
 *
 * This is the thread's and not an argument, since it must reach a tier through every layer between.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

/* The rest of the block is in a hurry, if the condition holds. */
#define HURRY_IF(condition) \
    __attribute__((cleanup(hurry_end), unused)) const bool hurry_scope = hurry_begin(condition)
#define HURRY HURRY_IF(true)

bool hurry_begin(bool condition);
void hurry_end(const bool *begun);

/* Nobody awaits this thread's work, so from now on it is in a hurry while it holds others up. */
void hurry_for_others(void);
/* The flag is set once another thread waits for what this one holds. NULL when it holds nothing. */
void hurry_watch(const atomic_bool *wanted);

/* Until it is called with NULL, the thread is in a hurry whenever `holds` says so. That must not
 * block. */
void hurry_while(bool (*holds)(void *context), void *context);

bool is_in_a_hurry(void);
