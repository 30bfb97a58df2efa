/*
 * Allocation that does not return failure. Out of memory, tierd says so and aborts: every step it
 * takes on disk is safe to interrupt, which is not true of a half-tested unwinding path. Sizes
 * that come from input are checked against a stated limit before they get here.
 */
#pragma once

#include <stddef.h>

#include "common/base/error.h"

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
/* These evaluate an argument twice, so give them no call that has an effect. */
#define MIN_OF(a, b) ((a) < (b) ? (a) : (b))
#define MAX_OF(a, b) ((a) > (b) ? (a) : (b))

#define NEVER_NULL __attribute__((returns_nonnull, warn_unused_result))

/* Returns `pointer`, the result of a library's allocation, and aborts if that is NULL. */
void *must(void *pointer) __attribute__((returns_nonnull));

void *xmalloc(size_t size) NEVER_NULL;
void *xcalloc(size_t count, size_t size) NEVER_NULL;
void *xreallocarray(void *old, size_t count, size_t size) NEVER_NULL;
/* For bulk I/O. Some processors copy far more slowly to an address just past a page's start. */
void *xmalloc_pages(size_t size) NEVER_NULL;
char *xstrdup(const char *text) NEVER_NULL;
char *xstrndup(const char *text, size_t length) NEVER_NULL;
char *xasprintf(const char *format, ...) PRINTF_LIKE(1) NEVER_NULL;

/* Returns `array` with room for `needed` elements, updating *capacity. New elements are zero. */
void *xgrow(void *array, size_t *capacity, size_t needed, size_t size) NEVER_NULL;
