/*
 * When a platform's components fail and are mended, in one run. That depends on the seed and the
 * environment alone, so every policy meets the same faults.
 */
#pragma once

#include "sim/model/platform.h"

struct faults;

struct faults *faults_new(const struct platform *platform, uint64_t seed);
void faults_free(struct faults *faults);

/* When a fault next starts or ends. Infinite if none will. */
double faults_next_time(const struct faults *faults);
/* Lets that happen, and returns the component that it happened to. */
uint32_t faults_step(struct faults *faults);
/* The part of the component's speed that its faults leave. */
double faults_speed(const struct faults *faults, uint32_t component);
/* How many have started, counting each component. */
uint64_t faults_count(const struct faults *faults);
