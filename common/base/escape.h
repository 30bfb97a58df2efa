/* Keeps users' text as text, wherever it is written. File names are bytes, not always UTF-8. */
#pragma once

#include <stdbool.h>

#include "common/base/buffer.h"

/* The length of the valid UTF-8 character at `text`, or 0. */
size_t utf8_length(const char *text);
bool utf8_valid(const char *text);

/* Percent-encodes all but unreserved characters and, if asked, slashes. */
void escape_url(struct buffer *out, const char *text, bool keep_slash);
/* Decodes in place. False for a malformed escape or an encoded NUL. `+` stays `+`. */
bool unescape_url(char *text);

/* For logs and terminals: controls, direction overrides and invalid bytes become \xNN. */
void escape_terminal(struct buffer *out, const char *text);
/* For HTML and XML, content or attribute. Controls and invalid bytes become U+FFFD. */
void escape_markup(struct buffer *out, const char *text);
/* For JSON strings, which must be UTF-8: invalid bytes become U+FFFD. */
void escape_to_utf8(struct buffer *out, const char *text);
/* One RFC 4180 field, quoted when it has to be. */
void escape_csv(struct buffer *out, const char *text);

/* Writes 2 * length digits and a NUL. */
void hex_encode(char *out, const void *data, size_t length);
/* False unless `text` is exactly 2 * length hex digits. */
bool hex_decode(void *out, const char *text, size_t length);
