/* A tier's speeds, from what `fio --output-format=json` printed. */
#pragma once

#include "sim/study/study.h"

/*
 * Takes TIER=FILE, and adds settings such as tier.TIER.bandwidth=... A direction needs jobs of two
 * block sizes, each with one request at a time, to tell latency from bandwidth; otherwise it gets
 * the best job's bandwidth alone.
 */
int fio_add_settings(const char *argument, struct word_list *settings, struct error *error);
