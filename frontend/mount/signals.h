/*
 * Whether a signal will end the thread that waits for a request. The kernel reports any signal as
 * an interrupt, and only the first. It does not restart a call that is answered with EINTR.
 */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

/* `is_interrupted`: the kernel has reported a signal. That decides if /proc does not show it. */
bool signals_are_fatal(pid_t thread, bool is_interrupted);
