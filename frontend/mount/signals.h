/*
 * Whether a signal will end the thread that waits for a request. The kernel reports any signal as
 * an interrupt, and only the first. It does not restart a call that is answered with EINTR.
 */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

/* True if the thread will survive its pending signals. False too if /proc does not show it. */
bool signals_are_harmless(pid_t thread);
