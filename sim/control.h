/* Lets another program drive runs of the fluid model, by one line of JSON each way at a time. */
#pragma once

#include "sim/study/study.h"

/*
 * Answers commands until `in` ends or says to close. A bad command gets an error as its answer;
 * this fails only if a stream does. Each reset reads the request's config and workload afresh.
 */
int control_serve(const struct study_request *request, FILE *in, FILE *out, struct error *error);
