/*
 * Names in the other Unicode form. macOS asks for an accented letter as a letter and a mark (NFD),
 * where most systems store one character (NFC). Names stay bytes: nothing here changes the tree.
 */
#include <stdlib.h>
#include <string.h>
#include <utf8proc.h>

#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/namespace/tree.h"
#include "daemon/volumes/store_state.h"

bool path_has_other_form(const char *path)
{
    while (*path && !(*path & 0x80))
        path++;
    return *path;
}

/* Appends the name as `folder` spells it, or as it is. Returns what has the name, or NO_INODE. */
static uint32_t add_name(struct index *index, uint32_t folder, const char *name, struct buffer *out)
{
    uint32_t id = index_find_child(index, folder, name, NULL);

    for (int form = 0; form < 2 && id == NO_INODE && path_has_other_form(name); form++) {
        /* NULL if the name is not UTF-8. */
        char *other = (char *)(form ? utf8proc_NFD : utf8proc_NFC)((const utf8proc_uint8_t *)name);

        if (other && (id = index_find_child(index, folder, other, NULL)) != NO_INODE)
            buffer_add_text(out, other);
        free(other);
        if (id != NO_INODE)
            return id;
    }
    buffer_add_text(out, name);
    return id;
}

void tree_match_form(struct store *store, struct buffer *path)
{
    if (!path_has_other_form(buffer_text(path)) ||
        index_find(store->index, path->data, NULL) != NO_INODE)
        return;

    char *names = xstrdup(path->data), *rest = names;
    struct buffer matched = {0};

    for (uint32_t folder = ROOT_INODE; rest;) {
        folder = add_name(store->index, folder, strsep(&rest, "/"), &matched);
        if (rest)
            buffer_add_char(&matched, '/');
    }
    if (matched.length <= PATH_MAX_BYTES) {
        buffer_truncate(path, 0);
        buffer_add_text(path, matched.data);
    }
    buffer_free(&matched);
    free(names);
}

/* The length of the valid UTF-8 beyond ASCII that the text starts with. */
static size_t wide_length(const char *text)
{
    const utf8proc_uint8_t *start = (const utf8proc_uint8_t *)text, *at = start;
    utf8proc_int32_t character;
    utf8proc_ssize_t length;

    while (*at & 0x80 && (length = utf8proc_iterate(
                              at, (utf8proc_ssize_t)strnlen((const char *)at, 4), &character)) > 0)
        at += length;
    return (size_t)(at - start);
}

/* Letters are taken apart from their marks, so the text can be folded a piece at a time. */
void name_fold(const char *text, struct buffer *folded)
{
    while (*text) {
        size_t length = wide_length(text);
        utf8proc_uint8_t *piece = NULL;

        if (length && utf8proc_map((const utf8proc_uint8_t *)text, (utf8proc_ssize_t)length, &piece,
                                   UTF8PROC_DECOMPOSE | UTF8PROC_CASEFOLD) >= 0) {
            buffer_add_text(folded, (const char *)piece);
            text += length;
        } else { /* ASCII, or a byte that is not UTF-8 */
            buffer_add_char(folded,
                            (char)(*text >= 'A' && *text <= 'Z' ? *text - 'A' + 'a' : *text));
            text++;
        }
        free(piece);
    }
}
