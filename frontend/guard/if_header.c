#include "frontend/guard/if_header.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "common/base/memory.h"

static char skip_space(char **at)
{
    *at += strspn(*at, " \t");
    return **at;
}

/* *at is on an opening bracket. Cuts out what is in it, or returns NULL. */
static char *take_enclosed(char **at, char closer)
{
    char *start = *at + 1, *end = start;

    for (bool quoted = false; *end && (quoted || *end != closer); end++)
        quoted ^= closer == ']' && *end == '"';
    if (!*end || end == start)
        return NULL;
    *end = '\0';
    *at = end + 1;
    return start;
}

static bool take_term(char **at, struct if_term *term)
{
    term->negated = strncasecmp(*at, "Not", strlen("Not")) == 0;
    if (term->negated)
        *at += strlen("Not");

    char opener = skip_space(at);

    term->is_etag = opener == '[';
    if (opener == '[' || opener == '<')
        term->text = take_enclosed(at, term->is_etag ? ']' : '>');
    return term->text != NULL;
}

static bool take_list(char **at, const char *resource, struct if_header *header)
{
    if (skip_space(at) != '(')
        return false;
    ++*at;
    skip_space(at);
    while (header->count < IF_MOST_TERMS) {
        struct if_term *term = &header->terms[header->count++];

        *term = (struct if_term){.resource = resource};
        if (!take_term(at, term))
            return false;
        if (skip_space(at) == ')') {
            ++*at;
            return term->ends_list = true;
        }
    }
    return false;
}

int if_header_parse(const char *text, struct if_header *header, struct error *error)
{
    const char *resource = NULL;
    char *at = header->text = text ? xstrdup(text) : NULL;

    header->count = 0;
    while (at && (skip_space(&at) || !header->count)) {
        if ((*at == '<' && !(resource = take_enclosed(&at, '>'))) ||
            !take_list(&at, resource, header))
            return error_set(error, ERROR_INVALID,
                             "the If header is malformed, or has over %d conditions; write a lock "
                             "token as (<TOKEN>)",
                             IF_MOST_TERMS);
    }
    return 0;
}

void if_header_free(struct if_header *header)
{
    free(header->text);
}

bool if_header_holds(const struct if_header *header,
                     bool (*matches)(void *context, const struct if_term *term), void *context)
{
    bool holds = true;

    for (size_t i = 0; i < header->count; i++) {
        const struct if_term *term = &header->terms[i];

        holds = holds && matches(context, term) != term->negated;
        if (term->ends_list && holds)
            return true;
        holds |= term->ends_list;
    }
    return !header->count;
}
