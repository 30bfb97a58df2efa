/* Rewrites a config's text line by line, with new values for some of its keys. */
#include "sim/calibrate/config_edit.h"

#include <ctype.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/config/sections.h"

/* Lower case, without spaces at the ends, and with `joint` for each run of `separators`. */
static char *normalise(const char *text, size_t length, const char *separators, char joint)
{
    struct buffer plain = {0};
    bool gap = false;

    for (size_t i = 0; i < length; i++) {
        bool separator = strchr(separators, text[i]);

        if (!separator && gap && plain.length)
            buffer_add_char(&plain, joint);
        if (!separator)
            buffer_add_char(&plain, (char)tolower((unsigned char)text[i]));
        gap = separator;
    }
    return plain.data ? buffer_take(&plain) : xstrdup("");
}

static char *title_of(const char *text, size_t length)
{
    return normalise(text, length, " \t.", ' ');
}

static char *key_of(const char *text, size_t length)
{
    return normalise(text, length, " \t-_", '_');
}

static bool take_equal(char *found, const char *wanted)
{
    bool equal = strcmp(found, wanted) == 0;

    free(found);
    return equal;
}

/* The bytes to replace: the key's line, or else none, at the end of its section. */
struct place {
    size_t from, until;
    bool has_section;
};

static struct place find_place(const char *text, const char *title, const char *key)
{
    struct place place = {strlen(text), strlen(text), false};
    bool inside = false;

    for (const char *line = text, *next; *line; line = next) {
        const char *start = line + strspn(line, " \t");

        next = line + strcspn(line, "\n");
        next += *next == '\n';
        if (*start == '[')
            inside = take_equal(title_of(start + 1, strcspn(start + 1, "]\n")), title);
        if (!inside || strchr("#;\n", *start))
            continue;
        place = (struct place){(size_t)(next - text), (size_t)(next - text), true};
        if (*start != '[' && take_equal(key_of(start, strcspn(start, "=:\n")), key)) {
            place.from = (size_t)(line - text);
            break;
        }
    }
    return place;
}

static void splice(struct buffer *text, struct place place, const char *lines)
{
    struct buffer edited = {0};

    buffer_add(&edited, buffer_text(text), place.from);
    buffer_printf(&edited, "%s%s", lines, buffer_text(text) + place.until);
    buffer_free(text);
    *text = edited;
}

/* Replaces all of the key's lines with one for each value, where the last of them stood. */
static void set_values(struct buffer *text, const char *key, const char *const *values,
                       size_t count)
{
    const char *dot = strrchr(key, '.');
    char *title = dot ? title_of(key, (size_t)(dot - key)) : xstrdup("policy");
    char *name = dot ? key_of(dot + 1, strlen(dot + 1)) : key_of(key, strlen(key));
    struct place place = find_place(buffer_text(text), title, name);
    struct buffer lines = {0};

    for (struct place next = place; next.from < next.until;) {
        splice(text, next, "");
        place.from = place.until = next.from;
        next = find_place(buffer_text(text), title, name);
    }
    if (!place.has_section)
        buffer_printf(&lines, "\n[%s]\n", title);
    for (size_t i = 0; i < count; i++) {
        const char *quote = strpbrk(values[i], "#;") ? "\"" : "";

        buffer_printf(&lines, "%s = %s%s%s\n", name, quote, values[i] + strspn(values[i], " "),
                      quote);
    }
    splice(text, place, buffer_text(&lines));
    buffer_free(&lines);
    free(title);
    free(name);
}

void config_edit_set(struct buffer *text, const char *key, const char *value)
{
    set_values(text, key, &value, 1);
}

/* The path as a config in `folder` must write it. `folder` is NULL if it is not known. */
static char *path_from(const char *folder, const char *path)
{
    char *here = *path == '/' ? NULL : get_current_dir_name();
    char *whole = here ? xasprintf("%s/%s", here, path) : xstrdup(path);
    size_t length = folder ? strlen(folder) : 0;
    bool within = folder && strncmp(whole, folder, length) == 0 && whole[length] == '/';
    char *written = xstrdup(within ? whole + length + 1 : whole);

    free(here);
    free(whole);
    return written;
}

static struct path_list paths_in(const struct option_row *row, const char *settings)
{
    const void *field = settings + row->offset;

    if (row->type == OPTION_PATHS)
        return *(const struct path_list *)field;

    char *path = row->type == OPTION_PATH ? *(char *const *)field : NULL;

    return (struct path_list){{path}, path != NULL};
}

static void set_paths_of(struct buffer *text, const struct section_kind *kind, const char *settings,
                         const char *folder)
{
    for (const struct option_row *row = kind->options; row->key; row++) {
        struct path_list paths = paths_in(row, settings);

        if (!paths.count)
            continue;

        char *key =
            xasprintf("%s.%s.%s", kind->name, kind->most ? *(char *const *)settings : "", row->key);

        for (unsigned i = 0; i < paths.count; i++)
            paths.items[i] = path_from(folder, paths.items[i]);
        set_values(text, key, (const char *const *)paths.items, paths.count);
        for (unsigned i = 0; i < paths.count; i++)
            free(paths.items[i]);
        free(key);
    }
}

void config_edit_paths(struct buffer *text, const struct config *config, const char *path)
{
    char *copy = xstrdup(path), *folder = strcmp(path, "-") ? realpath(dirname(copy), NULL) : NULL;
    const char *base = (const char *)config;

    for (const struct section_kind *kind = section_kinds; kind->name; kind++) {
        size_t count = kind->most ? *(const size_t *)(base + kind->count_offset) : 1;

        for (size_t i = 0; i < count; i++)
            set_paths_of(text, kind, base + kind->offset + i * kind->size, folder);
    }
    free(copy);
    free(folder);
}
