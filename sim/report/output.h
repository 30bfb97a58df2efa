/* The forms that a finished study is written in. The caller checks `out` for errors. */
#pragma once

#include <jansson.h>

#include "sim/run/json_values.h"
#include "sim/study/study.h"

/* For people. `details` adds tier fill and transfers by direction. */
void output_table(const struct study *study, bool details, FILE *out);
void output_json(const struct study *study, FILE *out);
/* The series. The study must have been requested `with_samples`. */
void output_csv(const struct study *study, FILE *out);
/* One HTML page. The study must have been requested `with_samples` and `with_pictures`. */
void output_report(const struct study *study, FILE *out);

/* What output_json() prints, for the report to build on. */
json_t *output_document(const struct study *study);
/* Adds the figures that are single numbers, and returns `object`. */
json_t *output_figures(json_t *object, const struct figures *figures);
/* Takes over `document`. */
void output_print(json_t *document, FILE *out);
