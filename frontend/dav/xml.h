/* The XML of a WebDAV request, as a tree. Works on memory alone, and trusts nothing that it reads.
 */
#pragma once

#include "common/base/buffer.h"

#define XML_MOST_BYTES (256 << 10)
#define XML_MOST_ELEMENTS 4096
#define XML_MOST_DEPTH 32

#define DAV_SPACE "DAV:"

struct element {
    char *space, *name; /* `space` is "" for no namespace */
    /* The whole element, with the namespaces and the language that it needs to stand alone. */
    const char *text;
    size_t length;
    const struct element *child, *next;
};

struct document;

/* ERROR_INVALID if it is malformed or past a limit, or has a DOCTYPE: so there are no entities. */
struct document *xml_parse(const char *text, size_t length, struct error *error);
void xml_free(struct document *document);
const struct element *xml_root(const struct document *document);

/* True for the element of this name in DAV:. `element` may be NULL, here and in the next. */
bool xml_is(const struct element *element, const char *name);
/* The first such child, or NULL. */
const struct element *xml_child(const struct element *element, const char *name);

/* Appends an empty element. */
void xml_add_empty(struct buffer *out, const char *space, const char *name);
