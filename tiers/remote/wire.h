/* The tier's types as fields. Readers trust nothing: check the cursor's `overrun` afterwards. */
#pragma once

#include "tiers/tier.h"

/* NULL stands for success. */
void wire_add_outcome(struct buffer *out, const struct error *error);
int wire_take_outcome(struct cursor *in, struct error *error);

void wire_add_checksum(struct buffer *out, struct checksum checksum);
struct checksum wire_take_checksum(struct cursor *in);
void wire_add_version(struct buffer *out, struct version version);
struct version wire_take_version(struct cursor *in);
void wire_add_stored(struct buffer *out, const struct stored *stored);
struct stored wire_take_stored(struct cursor *in);
void wire_add_path_attrs(struct buffer *out, const struct path_attrs *path_attrs);
void wire_take_path_attrs(struct cursor *in, struct path_attrs *path_attrs);
/* A path that fails path_check() counts as an overrun (invariant 6). */
const char *wire_take_path(struct cursor *in);

/* ERROR_INVALID if anything was missing. What is left over is for later releases. */
int wire_check(const struct cursor *in, struct error *error);
