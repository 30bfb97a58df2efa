/* While it parses, the document is written out again without prefixes. Elements point into that. */
#include "frontend/dav/xml.h"

#include <expat.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

#define SEPARATOR '\n'
#define XML_SPACE "http://www.w3.org/XML/1998/namespace"
/* A long namespace on many elements could make the rewritten text far longer than the request. */
#define MOST_REWRITTEN (8 * XML_MOST_BYTES)

struct node {
    struct element element;
    struct node *parent, *last_child, *made_before;
    size_t start;
    char *language; /* its own, or NULL */
};

struct document {
    struct buffer text;
    struct node *root, *latest;

    XML_Parser parser;
    struct node *open;
    unsigned count, depth;
    const char *refusal;
};

static void refuse(struct document *document, const char *why)
{
    document->refusal = why;
    XML_StopParser(document->parser, XML_FALSE);
}

/* Unlike escape_markup(), this keeps every character: expat has vouched for them. */
static void add_escaped(struct buffer *out, const char *text, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        if (strchr("<>&\"\t\n\r", text[i]))
            buffer_printf(out, "&#%d;", text[i]);
        else
            buffer_add_char(out, text[i]);
    }
}

static void add_value(struct buffer *out, const char *text, size_t length)
{
    buffer_add_text(out, "=\"");
    add_escaped(out, text, length);
    buffer_add_char(out, '"');
}

/* The namespace of "xml:" may not be declared. */
static const char *prefix_for(const char *space)
{
    return strcmp(space, XML_SPACE) == 0 ? "xml:" : "";
}

static void open_tag(struct buffer *out, const char *space, const char *name)
{
    buffer_printf(out, "<%s%s", prefix_for(space), name);
    if (!*prefix_for(space)) {
        buffer_add_text(out, " xmlns");
        add_value(out, space, strlen(space));
    }
}

void xml_add_empty(struct buffer *out, const char *space, const char *name)
{
    open_tag(out, space, name);
    buffer_add_text(out, "/>");
}

static void split_name(const char *full, char **space, char **name)
{
    const char *separator = strrchr(full, SEPARATOR);

    *space = xstrndup(full, separator ? (size_t)(separator - full) : 0);
    *name = xstrdup(separator ? separator + 1 : full);
}

static void add_attribute(struct buffer *out, struct node *node, const char *full,
                          const char *value, size_t *prefixes)
{
    char *space, *name;

    split_name(full, &space, &name);
    if (*prefix_for(space) && strcmp(name, "lang") == 0) {
        node->language = xstrdup(value);
    } else {
        if (*space && !*prefix_for(space)) {
            size_t number = (*prefixes)++;

            buffer_printf(out, " xmlns:a%zu", number);
            add_value(out, space, strlen(space));
            buffer_printf(out, " a%zu:%s", number, name);
        } else {
            buffer_printf(out, " %s%s", prefix_for(space), name);
        }
        add_value(out, value, strlen(value));
    }
    free(space);
    free(name);
}

static void add_language(struct buffer *out, const struct node *node)
{
    while (node && !node->language)
        node = node->parent;
    if (node) {
        buffer_add_text(out, " xml:lang");
        add_value(out, node->language, strlen(node->language));
    }
}

static struct node *new_node(struct document *document, const char *name)
{
    struct node *node = xcalloc(1, sizeof(*node)), *parent = document->open;

    split_name(name, &node->element.space, &node->element.name);
    node->start = document->text.length;
    node->parent = parent;
    node->made_before = document->latest;
    document->latest = document->open = node;
    if (!parent) {
        document->root = node;
        return node;
    }
    *(parent->last_child ? &parent->last_child->element.next : &parent->element.child) =
        &node->element;
    parent->last_child = node;
    return node;
}

static void on_start(void *context, const char *name, const char **attributes)
{
    struct document *document = context;
    struct buffer *out = &document->text;

    if (document->refusal)
        return;

    struct node *node = new_node(document, name);
    size_t prefixes = 0;

    open_tag(out, node->element.space, node->element.name);
    for (size_t i = 0; attributes[i] && out->length <= MOST_REWRITTEN; i += 2)
        add_attribute(out, node, attributes[i], attributes[i + 1], &prefixes);
    add_language(out, node);
    buffer_add_char(out, '>');
    if (++document->depth > XML_MOST_DEPTH)
        refuse(document, "it is nested too deeply");
    else if (++document->count > XML_MOST_ELEMENTS || out->length > MOST_REWRITTEN)
        refuse(document, "it has too many elements; send them in several requests");
}

static void on_end(void *context, const char *name)
{
    struct document *document = context;
    struct node *node = document->open;

    (void)name;
    if (document->refusal)
        return;
    buffer_printf(&document->text, "</%s%s>", prefix_for(node->element.space), node->element.name);
    node->element.length = document->text.length - node->start;
    document->open = node->parent;
    document->depth--;
}

static void on_text(void *context, const char *text, int length)
{
    add_escaped(&((struct document *)context)->text, text, (size_t)length);
}

static void on_doctype(void *context, const char *name, const char *system, const char *public,
                       int has_subset)
{
    (void)name, (void)system, (void)public, (void)has_subset;
    refuse(context, "it has a DOCTYPE; leave that out");
}

/* Expat expands all of a tag's attribute names before on_start() can count them. */
static void on_namespace(void *context, const char *prefix, const char *space)
{
    (void)prefix;
    if (space && strlen(space) > 1024)
        refuse(context, "a namespace is longer than 1024 bytes");
}

static int read_into(struct document *document, const char *text, size_t length,
                     struct error *error)
{
    XML_Parser parser = document->parser;

    if (length > XML_MOST_BYTES)
        return error_set(error, ERROR_INVALID, "the XML is over %d KiB", XML_MOST_BYTES >> 10);
    XML_SetUserData(parser, document);
    XML_SetElementHandler(parser, on_start, on_end);
    XML_SetCharacterDataHandler(parser, on_text);
    XML_SetStartDoctypeDeclHandler(parser, on_doctype);
    XML_SetStartNamespaceDeclHandler(parser, on_namespace);
    if (XML_Parse(parser, text, (int)length, XML_TRUE) != XML_STATUS_OK || document->refusal)
        return error_set(error, ERROR_INVALID, "the XML is refused at line %lu: %s",
                         (unsigned long)XML_GetCurrentLineNumber(parser),
                         document->refusal ? document->refusal
                                           : XML_ErrorString(XML_GetErrorCode(parser)));
    for (struct node *node = document->latest; node; node = node->made_before)
        node->element.text = document->text.data + node->start;
    return 0;
}

struct document *xml_parse(const char *text, size_t length, struct error *error)
{
    struct document *document = xcalloc(1, sizeof(*document));

    document->parser = must(XML_ParserCreateNS(NULL, SEPARATOR));
    int result = read_into(document, text, length, error);
    XML_ParserFree(document->parser);
    if (result == 0)
        return document;
    xml_free(document);
    return NULL;
}

void xml_free(struct document *document)
{
    if (!document)
        return;
    for (struct node *node = document->latest, *next; node; node = next) {
        next = node->made_before;
        free(node->element.space);
        free(node->element.name);
        free(node->language);
        free(node);
    }
    buffer_free(&document->text);
    free(document);
}

const struct element *xml_root(const struct document *document)
{
    return &document->root->element;
}

bool xml_is(const struct element *element, const char *name)
{
    return element && strcmp(element->name, name) == 0 && strcmp(element->space, DAV_SPACE) == 0;
}

const struct element *xml_child(const struct element *element, const char *name)
{
    const struct element *child = element ? element->child : NULL;

    while (child && !xml_is(child, name))
        child = child->next;
    return child;
}
